"""Logs whose timing is a guess are fitted both ways."""

import numpy as np
import pytest
from scipy.signal import lfilter

import framework
from framework._data.logs.shift import Link, shifted
from framework.identification import identify
from framework.logs import Log
from framework.verdict import Evidence, verdict_on

CHECKS = {"row_timing": framework.create("check", "row_timing")}
U = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 60), 5)
NOISE = 0.01 * np.random.default_rng(1).normal(size=len(U))
SLOW = framework.Recording(U, lfilter([0, 0, 0, 0.05], [1, -0.95], U) + NOISE)
# Its whole response comes in the input's own row, so without the shift next to none is left.
STATIC = framework.Recording(U, U + NOISE)


def severities(recording, link=Link.UNCLEAR, **gains):
    late = shifted(recording)
    controller = framework.create("controller", "pid", **gains) if gains else None
    if controller:
        controller.fit(late)
    evidence = Evidence(log=Log([late], True, link), models=identify(late), controller=controller)
    return [(each.code, each.severity) for each in verdict_on(evidence, CHECKS).findings]


def test_a_timing_that_the_data_show_is_not_questioned():
    assert severities(STATIC, Link.RESPONSE) == []


@pytest.mark.parametrize(("recording", "severity"), [(SLOW, "note"), (STATIC, "doubt")])
def test_a_model_is_doubtful_only_if_the_other_timing_gives_another(recording, severity):
    assert severities(recording) == [("unclear_timing", severity)]


@pytest.mark.parametrize(("recording", "severity"), [(SLOW, "note"), (STATIC, "doubt")])
def test_a_design_is_doubtful_only_if_it_does_not_hold_with_the_other_timing(recording, severity):
    assert severities(recording, kp=0.3, ti=15) == [("unclear_timing", severity)]


def test_the_other_timing_of_the_other_timing_is_the_first():
    (other,) = Log([SLOW]).with_other_timing()
    (again,) = Log([other], shifted=True).with_other_timing()
    assert (again.u.tolist(), again.y.tolist()) == (SLOW.u[1:-1].tolist(), SLOW.y[1:-1].tolist())
