"""What a run prints and writes."""

import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.studies._simulate.task import Simulate
from framework._tasks.assembly import assemble
from tests.support import PROPORTIONAL, python, read_metrics, read_table

SMALL = "plant=transfer_function plant.noise=0.05 samples=400 duration=60"


def test_the_files_agree_with_each_other(command):
    assert command(f"{SMALL} hydra.run.dir=run").error is None
    trajectory, recording = read_table("run/trajectory.csv"), read_table("run/recording.csv")
    assert trajectory.dtype.names == ("time", "u1", "y1", "reference/y1")
    assert (len(trajectory), len(recording)) == (60, 400)
    reference = trajectory["reference/y1"]
    rms = np.sqrt(np.mean((trajectory["y1"] - reference) ** 2))
    assert read_metrics("run")["rms/y1"] == pytest.approx(rms, rel=1e-12)

    controller = framework.load("run/controller.npz")
    replayed = [controller.step(y, reference[k:])[0] for k, y in enumerate(trajectory["y1"])]
    assert_allclose(replayed, trajectory["u1"], atol=1e-9)


@pytest.mark.slow
def test_repeats_are_the_single_runs_of_successive_seeds(command):
    assert "+-" in command(f"{SMALL} seed=5 repeats=3 hydra.run.dir=all").out
    assert command(f"-m {SMALL} seed=5,6,7 hydra.sweep.dir=each").error is None
    single = [read_metrics(f"each/{job}")["rms/y1"] for job in range(3)]
    assert len(set(single)) == 3
    assert read_table("all/repeats.csv")["rms/y1"].tolist() == single
    assert read_metrics("all")["rms/y1"] == pytest.approx(np.mean(single))
    assert read_metrics("all")["std/rms/y1"] == pytest.approx(np.std(single, ddof=1))


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["", "repeats=2"])
def test_a_diverged_run_succeeds_and_ranks_last(command, extra):
    result = command(f"controller=none plant.scenario=generator_1_trip hydra.run.dir=run {extra}")
    assert result.error is None
    assert "DIVERGED" in result.out
    metrics = read_metrics("run")
    assert metrics["diverged"] == 1
    assert metrics["rms/P"] == metrics["tail_rms/P"] == sys.float_info.max


def test_a_controller_that_fails_at_once_still_gives_a_run_folder(command, install_plugin):
    install_plugin("stranger", PROPORTIONAL)
    result = command(f"{SMALL} controller=proportional controller.gain=nan hydra.run.dir=run")
    assert "not finite at 0 s" in result.out
    assert Path("run/response.png").exists()


@pytest.mark.slow
def test_a_chosen_predictor_is_scored_on_fresh_data(command):
    command("plant=state_space predictor=transient hydra.run.dir=clean")
    command("plant=state_space predictor=transient plant.noise=0.3 hydra.run.dir=noisy")
    assert read_metrics("clean")["fit/y1"] == pytest.approx(100)
    assert 20 < read_metrics("noisy")["fit/y1"] < 80


def test_a_failing_figure_loses_no_numbers(command, monkeypatch):
    monkeypatch.setattr("ddc_plugins.studies._simulate.task.draw_response", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        command(f"{SMALL} hydra.run.dir=run")
    assert read_metrics("run")["diverged"] == 0
    assert Path("run/controller.npz").exists()


def test_the_figure_shows_units_bounds_the_event_and_the_uncontrolled_run():
    experiment = assemble({"controller": {"_name_": "tpc"}, "duration": 10}).experiment
    figure = Simulate().run(experiment).figures["response"]()
    lines = {each.get_ylabel(): each.get_lines() for each in figure.axes}
    assert list(lines) == [f"{name} [pu]" for name in ("V", "P", "Q", "dVref2", "dVref1", "dPref1")]
    power = {line.get_label(): line for line in lines["P [pu]"]}
    assert power["line 16-17 trips"].get_xdata()[0] == 5
    assert np.ptp(power["uncontrolled"].get_ydata()[80:]) > np.ptp(power["tpc"].get_ydata()[80:])
    bounds = [x.get_ydata()[0] for x in lines["dPref1 [pu]"] if x.get_label() == "bounds"]
    assert bounds == [-0.1, 0.1]


def test_a_stranger_can_bring_every_kind_of_component(command, install_plugin):
    install_plugin(
        "stranger",
        """
        @dataclass
        class Tank:
            name: str = "not the plugin's name"
            dt = 2.0
            inputs = [framework.Channel("pump", low=0, high=9, nominal=5)]
            outputs = ["level"]

            def reset(self, seed):
                self.level = np.array([10.0])
                return self.level

            def step(self, u):
                self.level = 0.5 * self.level + u
                return self.level

        @dataclass
        class Dice:
            def generate(self, samples, channels, dt, seed):
                return np.random.default_rng(seed).integers(-3, 4, (samples, channels))

        @dataclass
        class Peak:
            times: float = 1.0

            def measure(self, run):
                return {"peak": self.times * run.y.max()}

        @dataclass
        class Count:
            def run(self, experiment):
                return framework.Report(metrics={"rows": len(experiment.record())})

        ddc_plants = framework.hookimpl(lambda: {"tank": Tank})
        ddc_excitations = framework.hookimpl(lambda: {"dice": Dice})
        ddc_metrics = framework.hookimpl(lambda: {"peak": Peak})
        ddc_tasks = framework.hookimpl(lambda: {"count": Count})
        """,
    )
    line = "plant=tank excitation=dice metric=peak metric.times=2 reference.shape=step"
    assert command(f"{line} controller.r=1e-4 hydra.run.dir=run").error is None
    assert read_metrics("run")["peak"] == pytest.approx(22, abs=0.01)
    assert read_metrics("run")["tail_rms/level"] < 0.01
    assert command("plant=tank task=count samples=77 hydra.run.dir=count").error is None
    assert read_metrics("count") == {"rows": 77}


@pytest.mark.slow
def test_a_strangers_controller_runs_beside_a_broken_plugin(install_plugin, tmp_path):
    install_plugin("stranger", PROPORTIONAL)
    install_plugin("broken", "import no_such_module")
    line = "plant=transfer_function controller=proportional controller.gain=3 hydra.run.dir=run"
    done = python("-m", "framework", *line.split(), "tracking.enabled=false", cwd=tmp_path)
    assert done.returncode == 0
    assert done.stderr.count("Warning: Skipped the plugin 'broken'") == 1
    assert read_metrics(tmp_path / "run")["tail_rms/y1"] == pytest.approx(1 / (1 + 3))


@pytest.mark.slow
def test_an_error_during_the_work_has_no_traceback(tmp_path):
    done = python("-m", "framework", "plant=state_space", "samples=50", cwd=tmp_path)
    assert done.returncode == 1
    assert "Error: Too few samples" in done.stderr
    assert "Traceback" not in done.stderr
