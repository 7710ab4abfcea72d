"""The conformance checks of metrics, tasks and the reports of sweeps."""

import dataclasses
import io
import math
import numbers
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from framework._experiment.report import Report
from framework._experiment.statistics import is_timing
from framework._tasks.assembly import LiveJob
from framework.sweeps import JobResult, Sweep
from framework.testing._near_misses import warn_of_near_misses
from framework.testing._rules import built, experiment_with, job_with, require, rule

_SIGNALS = ("u", "y", "reference", "step_seconds")


def check_metric(metric: object, **choices: Any) -> None:
    """Check a metric's scores of a whole run, and of runs that diverged."""
    experiment = experiment_with({"metric": metric, **choices})
    (it,) = experiment.metrics
    warn_of_near_misses("metric", it)
    run = experiment.run(*experiment.fit(experiment.record()))
    before = [getattr(run, name).copy() for name in _SIGNALS]
    with rule("measure returns names with numbers, none of them NaN"):
        first = _scores(it.measure(run))
        require(first, "There are none.")
    with rule("measure leaves the run as it is"):
        require(all(map(np.array_equal, before, (getattr(run, name) for name in _SIGNALS))))
    with rule("the same run gives the same scores"):
        require(_scores(it.measure(run)) == first)
    with rule("a run that diverged is scored too, even at its first sample"):
        for samples in (3, 0):
            signals = {name: getattr(run, name)[:samples] for name in _SIGNALS}
            signals["d"] = None if run.d is None else run.d[:samples]
            _scores(it.measure(dataclasses.replace(run, divergence="a test", **signals)))


def check_task(task: object, **choices: Any) -> None:
    """Check a task's report, and that the seed fixes it. The task is run twice.

    A task with ``run_live`` needs a simulated ``link``, and is refused any other.
    """

    def on_a_new_plant() -> Report:
        live = job_with({"task": task, **choices})
        assert isinstance(live, LiveJob)
        with tempfile.TemporaryDirectory() as folder:
            live.study.folder = Path(folder)
            return live.run()

    job = job_with({"task": task, **choices})
    warn_of_near_misses("task", job.task)
    _check_report("run", on_a_new_plant if isinstance(job, LiveJob) else job.run)


def check_sweep_report(report: object) -> None:
    """Check what it makes of a sweep in which one job has diverged and one has failed."""
    it = built("sweep_report", report)
    warn_of_near_misses("sweep_report", it)
    job = JobResult(folder="", configuration={}, status="FINISHED", objective="rms/y")
    ends: list[dict[str, Any]] = [
        {"metrics": {"rms/y": each, "diverged": each > 9}} for each in (1, 2, math.inf)
    ]
    jobs = [
        dataclasses.replace(job, number=i, varied={"controller": f"c{i}"}, **end)
        for i, end in enumerate([*ends, {"status": "FAILED"}])
    ]
    _check_report("report", lambda: it.report(Sweep(jobs)))


def _check_report(method: str, make: Callable[[], Report]) -> None:
    with rule(f"{method} returns a framework.Report"):
        report = make()
        require(isinstance(report, Report))
    with rule("the metrics are names with numbers"):
        first = _scores(report.metrics, nan=True)
    with rule("the summary is a list of lines"):
        lines = report.summary
        require(not isinstance(lines, str) and all(isinstance(each, str) for each in lines))
    with rule("the columns of a table are equally long"):
        for name, columns in report.tables.items():
            require(len({np.shape(each)[0] for each in columns.values()}) == 1, f"See '{name}'.")
    with rule("each figure is a function that returns a matplotlib figure"):
        for draw in report.figures.values():
            draw().savefig(io.BytesIO(), format="png", dpi=20)
    with rule("the seed fixes every metric whose name has no part that ends in _ms"):
        again = _scores(make().metrics, nan=True)
        for name in filter(lambda each: not is_timing(each), first):
            require(np.array_equal(first[name], again[name], equal_nan=True), f"See '{name}'.")


def _scores(found: Mapping[str, float], nan: bool = False) -> dict[str, float]:
    for name, value in found.items():
        is_number = isinstance(value, numbers.Real | np.bool_) and (nan or not math.isnan(value))
        require(isinstance(name, str) and is_number, f"{name!r} is {value!r}.")
    return {name: float(value) for name, value in found.items()}
