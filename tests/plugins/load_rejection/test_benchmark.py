"""The paper's plant, cost and table, from the command line."""

import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from tests.loops import INITIAL, PLANT, Tf, cost, law_of
from tests.support import read_metrics, read_rows, read_table


def metrics_of(command, line):
    result = command(f"{line} hydra.run.dir=run")
    assert result.error is None
    return read_metrics("run")


def test_the_home_benchmark(command):
    metrics = metrics_of(command, "controller=vdft")
    assert metrics["disturbance_cost"] == pytest.approx(cost(framework.load("run/controller.npz")))
    assert metrics["disturbance_cost"] < 1e-6
    assert metrics["gains/ti"] == pytest.approx(107 / 3, rel=0.02)
    assert metrics["margin/modulus"] == pytest.approx(0.95, abs=0.02)
    assert Path("run/design.png").exists()
    data = read_table("run/recording.csv")
    assert np.std(data["y"] - lfilter(*PLANT, data["u"])) == pytest.approx(0.05, rel=0.05)


def test_the_cost_of_the_papers_best_pi(command):
    line = "controller=pid controller.coefficients={num:[4.1381,-4.05052],den:[1,-1]} plant.load=-3"
    assert metrics_of(command, line)["disturbance_cost"] == pytest.approx(2.8318e-4, rel=1e-4)


def test_closed_loop_data_come_from_the_papers_first_controller(command):
    metrics_of(command, "controller=pid initial_controller=pid")
    assert_allclose(law_of(framework.load("run/controller.npz")), INITIAL)
    data = read_table("run/recording.csv")
    assert_allclose(data["u"], lfilter(*INITIAL, data["reference/y"] - data["y"]), atol=1e-9)
    assert set(data["reference/y"]) == {-1, 1}


def test_limits_take_the_place_of_the_benchmarks_reference_model(command):
    line = "controller=vdft controller.settling_time=100 controller.peak=0.1"
    found = metrics_of(command, line)["disturbance_cost"]
    tuned = framework.load("run/controller.npz")
    assert found == pytest.approx(cost(tuned, wanted=Tf(**tuned.wanted_response)))
    assert 0.09 < read_table("run/trajectory.csv")["y"].max() < 0.102


def test_a_diverged_run_costs_the_most(command):
    with pytest.warns(UserWarning, match="unstable"):
        metrics = metrics_of(command, "controller=pid controller.kp=500")
    assert metrics["disturbance_cost"] == sys.float_info.max


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plant=transfer_function", "no step of load"),
        ("plant=transfer_function plant.load=1 metric.samples=50", "metric.reference_model"),
        ("duration=100", "Raise duration"),
    ],
)
def test_a_cost_that_cannot_be_taken_loses_no_other_result(command, line, message):
    with pytest.warns(UserWarning, match=message):
        metrics = metrics_of(command, f"controller=pid metric=disturbance_cost {line}")
    assert "disturbance_cost" not in metrics
    assert metrics["diverged"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vdft", "vrft"])
def test_a_tuner_needs_no_options_on_another_plant(command, name):
    line = f"controller={name} experiment=heater reference.shape=step plant.load=5"
    assert metrics_of(command, line)["tail_rms/temperature"] < 0.1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("controller=vdft plant=four_area", "single loop"),
        ("task=vdft_table", "experiment=load_rejection"),
        ("experiment=load_rejection controller.settling_time=9 controller.peak=1", "model"),
    ],
)
def test_what_cannot_work_is_refused_at_once(command, line, message):
    assert message in command(line).error
    assert not Path("outputs").exists()


@pytest.mark.slow
def test_table_1_of_the_paper(command):
    metrics = metrics_of(command, "experiment=load_rejection")
    cells = read_rows("run/table.csv")
    assert len(cells) == 20
    assert len(read_rows("run/costs.csv")) == 2000
    assert len(list(Path("run").glob("pi*.png"))) == 5
    for cell in cells:
        mean, spread, paper, paper_spread = map(float, list(cell.values())[2:])
        assert metrics[f"cost/{cell['row']}/{cell['column'].replace(' ', '_')}"] == mean
        if cell["row"] == "pi_refined":
            assert 2.8318e-4 < mean < 1.01 * 2.8318e-4
        elif cell["row"].startswith("pi_"):
            assert 2.8318e-4 < mean < paper
        else:
            assert abs(mean - paper) < 3 * np.hypot(spread, paper_spread) / 10
