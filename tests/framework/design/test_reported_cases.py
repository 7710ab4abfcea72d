"""Small logs that imitate users' reports. The project does not hold them."""

import numpy as np
import pytest

from tests.design import codes_of, designed
from tests.processes import Process
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "cases"
pytestmark = pytest.mark.skipif(not FOLDER.exists(), reason="the logs are not here")


def design_from(name):
    data = {"path": FOLDER / f"{name}.csv", "inputs": "u", "outputs": "y", "time": "time"}
    report = designed(data)
    return report, " ".join(str(report).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "codes", "words"),
    [
        ("dead_time_60", ([2], [20, 1], 60, 1), set(), "dead time 60"),
        ("oversampled", ([2], [3, 4, 1], 50, 0.01), set(), "two lags"),
        ("sticky_valve", ([2], [10, 1], 2, 1), {"backlash"}, ""),
        ("mild_drift", ([0.5], [20, 1], 3, 1), set(), "drifts by +5"),
        ("drift", ([0.5], [20, 1], 3, 1), set(), "drifts by +25"),
        ("bump", ([2], [35, 1], 50, 0.1), {"single_step"}, ""),
        ("idle_tail", ([3], [0.3, 1], 0, 0.1), set(), "still move"),
        ("spikes", ([0.5], [30, 1], 3, 1), set(), "spikes in 4"),
        ("frozen", ([2], [20, 1], 3, 1), set(), "frozen"),
        ("clipped_sensor", ([2], [20, 1], 3, 1), set(), "clipped at 43"),
        ("held_sensor", ([2], [30, 1], 3, 1), set(), "every 10 samples"),
        ("one_late_sample", ([1], [0.003, 1], 0, 0.001), {"failed_residual_tests"}, "was shifted"),
        ("level", ([0.01], [1, 0], 3, 1), set(), "integrator"),
    ],
)
def test_the_default_design_holds_the_true_plant(name, truth, codes, words):
    report, said = design_from(name)
    assert (report.metrics["supported"], codes_of(report), words in said) == (1, codes, True)
    assert report.metrics["findings"] == (name == "sticky_valve")  # The other codes are notes.
    y = Process(*truth).control(report.controller, 2000, set_point=1.0)[1]
    assert np.abs(y[-200:] - 1).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "supported", "code"),
    [
        ("rate_output", 1, "controller_warning"),
        ("automatic_no_steps", 0, "unexcited_closed_loop"),
    ],
)
def test_a_log_that_leaves_a_doubt_gets_its_cause(name, supported, code):
    report, _ = design_from(name)
    assert (report.metrics["supported"], code in codes_of(report)) == (supported, True)
    assert report.metrics["tuned/offset_free"] == 0 or name != "rate_output"


@pytest.mark.slow
def test_a_sluggish_loop_that_hides_a_lead_gives_a_design_that_holds():
    path = FOLDER.with_name("faults") / "lead_in_closed_loop.csv"
    data = {"path": path, "inputs": "u", "outputs": "y", "time": "time", "reference": "sp"}
    report = designed(data, controller={"u_min": 0, "u_max": 100})
    lags = np.polymul(np.polymul([1.2, 1], [0.8, 1]), [0.24, 1])
    truth = Process([0.075 * 2.35, 0.075], list(lags), 4, 0.1)
    assert np.abs(truth.control(report.controller, 600, set_point=0.1)[1][-100:] - 0.1).max() < 1e-6
    assert truth.peak_sensitivity(report.controller) < 2
