"""The model that the default controller plans with, on the logs of docs/process-loops.md."""

import math

import pytest

from framework import read_recording
from tests.benchmarks.measured_logs import LOGS, measured
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "logs"
# For each log: the fit of the controller's model that the manual states, and the gravest finding.
# The tanks' controller learns from all samples, so none are left for that fit.
STATED = [
    (90.4, None),
    (78.3, "doubt"),
    (58.4, "fatal"),
    (math.nan, "doubt"),
    (math.nan, "doubt"),
    (55.8, "doubt"),
]


def test_on_the_sample_log_the_controllers_model_is_near_the_baseline():
    _, _, baseline, own = measured(ROOT / "docs/rig.csv", "c2", "c3")
    assert own >= baseline - 2 > 90


@pytest.mark.slow
@pytest.mark.skipif(not FOLDER.exists(), reason="the measured logs are not here")
@pytest.mark.parametrize(
    ("log", "stated"), list(zip(LOGS, STATED, strict=True)), ids=[x[0] for x in LOGS]
)
def test_the_controllers_model_is_near_the_baseline_or_the_design_is_doubted(log, stated):
    report, predictor, baseline, own = measured(FOLDER / log[0], *log[1:])
    severities = {each.severity for each in report.findings}
    gravest = next((each for each in ("fatal", "doubt") if each in severities), None)
    assert (own, gravest) == (pytest.approx(stated[0], abs=2, nan_ok=True), stated[1])
    assert own >= baseline - 2 or gravest
    assert predictor >= baseline - 2


@pytest.mark.skipif(not FOLDER.exists(), reason="the measured logs are not here")
def test_the_winding_rig_is_an_open_loop_test_that_needs_the_shift():
    with pytest.warns(UserWarning, match="shifted"):
        log = read_recording(FOLDER / "winding.dat", [f"c{i}" for i in range(1, 6)], ["c6", "c7"])
    assert len(log) == 2499
