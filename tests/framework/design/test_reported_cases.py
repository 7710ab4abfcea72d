"""Small logs that imitate users' reports. The project does not hold them."""

import numpy as np
import pytest

import framework
from tests.processes import Process
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "cases"
pytestmark = pytest.mark.skipif(not FOLDER.exists(), reason="the logs are not here")


def designed(name, controller=None):
    data = {"path": FOLDER / f"{name}.csv", "inputs": "u", "outputs": "y", "time": "time"}
    report = framework.run(task="design", data=data, controller=controller)
    return report, " ".join(str(report).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "truth", "findings", "words"),
    [
        ("dead_time_60", ([2], [20, 1], 60, 1), 0, "dead time 60"),
        ("oversampled", ([2], [3, 4, 1], 50, 0.01), 0, "two lags"),
        ("sticky_valve", ([2], [10, 1], 2, 1), 1, "backlash"),
        ("mild_drift", ([0.5], [20, 1], 3, 1), 0, "drifts by +5"),
        ("drift", ([0.5], [20, 1], 3, 1), 0, "drifts by +25"),
        ("bump", ([2], [35, 1], 50, 0.1), 0, "single step"),
        ("idle_tail", ([3], [0.3, 1], 0, 0.1), 0, "still move"),
        ("spikes", ([0.5], [30, 1], 3, 1), 0, "spikes in 4"),
        ("frozen", ([2], [20, 1], 3, 1), 0, "frozen"),
        ("clipped_sensor", ([2], [20, 1], 3, 1), 0, "clipped at 43"),
        ("held_sensor", ([2], [30, 1], 3, 1), 0, "every 10 samples"),
        ("one_late_sample", ([1], [0.003, 1], 0, 0.001), 0, "was shifted"),
        ("level", ([0.01], [1, 0], 3, 1), 0, "integrator"),
    ],
)
def test_the_default_design_holds_the_true_plant(name, truth, findings, words):
    report, said = designed(name)
    assert (report.metrics["supported"], report.metrics["findings"], words in said) == (
        1,
        findings,
        True,
    )
    y = Process(*truth).control(report.controller, 2000, set_point=1.0)[1]
    assert np.abs(y[-200:] - 1).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "supported", "cause"),
    [
        ("rate_output", 1, "no significant static gain"),
        ("automatic_no_steps", 0, "nothing excites"),
    ],
)
def test_a_log_that_leaves_a_doubt_gets_its_cause(name, supported, cause):
    report, said = designed(name)
    assert (report.metrics["supported"], cause in said) == (supported, True)
