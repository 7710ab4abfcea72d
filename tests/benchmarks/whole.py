"""Fitting, the grid, and whole commands."""

import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np

import framework
from framework._tasks.assembly import assemble
from tests.benchmarks.bench import Row, fitted, record, timed

IMPORTS = ["-c", "import mlflow, numba, matplotlib.pyplot"]
HEADLINE = ["-m", "framework", "controller=tpc", "solver=osqp"]
ROUNDS, MORE_JOBS = 5, 10


def fitting():
    records = {samples: record(samples) for samples in (2000, 20_000, 200_000)}
    seconds = {
        samples: np.array([timed(fitted, "tpc", data, 30, 1)[0] for _ in range(3)])
        for samples, data in records.items()
    }
    for samples in (20_000, 200_000):
        tracemalloc.start()
        fitted("tpc", records[samples], 30, 1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        note = f"peak {peak / 1e6:.0f} MB; the Hankel matrix has {samples * 540 * 8 / 1e6:.0f} MB"
        linear = seconds[2000] * samples / 2000
        yield Row(
            f"Fitting TPC to {samples} samples",
            "2000 samples, scaled",
            seconds[samples],
            linear,
            "1",
            note,
        )


def grid():
    for noise, target in ((0.0, "1000"), (0.01, "500")):
        plant = {"_name_": "four_area", "load_noise": noise}
        experiment = assemble({"plant": plant, "controller": {"_name_": "tpc"}}).experiment
        controller = experiment.fit(experiment.record())[0]
        seconds = np.array([timed(experiment.run, controller)[0] for _ in range(30)])
        work = f"The grid's line trip under TPC, load noise {noise:g}"
        yield Row(work, "Real time", seconds, np.array([experiment.duration]), target)


def in_python():
    """The mean time of the sweep's further jobs, without Hydra, MLflow or files."""
    seeds = range(2, 2 + MORE_JOBS)
    return np.mean(
        [timed(framework.run, controller="tpc", solver="osqp", seed=n)[0] for n in seeds]
    )


def commands():
    sweep = [*HEADLINE, "-m"]
    lines = {
        "imports": IMPORTS,
        "headline": HEADLINE,
        "help": ["-m", "framework", "--help"],
        "typo": ["-m", "framework", "controller.pats=3"],
        "short": [*sweep, "seed=range(2)"],
        "long": [*sweep, f"seed=range({2 + MORE_JOBS})"],
    }
    with tempfile.TemporaryDirectory() as folder:

        def run(name):
            line = [sys.executable, *lines[name]]
            seconds, done = timed(subprocess.run, line, cwd=folder, capture_output=True)
            assert done.returncode == (name == "typo"), done.stderr
            return seconds

        run("headline")
        in_python()
        table = np.array([[*map(run, lines), in_python()] for _ in range(ROUNDS)])
    imports, headline, usage, typo, short, long, alone = table.T
    yield Row("The headline command", "The imports", headline, imports, "0.4")
    yield Row("`--help`", "The imports", usage, imports, "2")
    yield Row("A misspelt option", "The imports", typo, imports, "2")
    further = (long - short) / MORE_JOBS
    yield Row("A further job of a tracked sweep", "`framework.run`", further, alone, "0.67")
