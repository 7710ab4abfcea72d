"""Inputs that a logger renews less often than the outputs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import framework
from ddc_plugins.linear._process.input_tests import interpolated
from framework.identification import ScreenedLog, identify
from framework.identification._models.actuator import input_renewals
from tests.support import seeds


def logged(seed, period, pole=0.9, is_held=False, rows=1500):
    """The plant has a gain of 2, a lag of 20 samples and no dead time."""
    rng = np.random.default_rng(seed)
    u = lfilter([1], [1, -pole], rng.normal(size=rows))
    held, lag = np.repeat(u[::period], period)[:rows], np.exp(-1 / 20)
    y = lfilter([0, 2 * (1 - lag)], [1, -lag], held if is_held else u)
    return framework.Recording(held, y + 0.01 * y.std() * rng.normal(size=rows)), u


@pytest.mark.parametrize(("period", "error"), [(4, 0.06), (10, 0.25)])
def test_the_model_is_that_of_an_input_which_moves_in_between(period, error):
    """The unseen moves scatter the estimates by half this error. Held, the gain would be 0.3."""
    found = identify(logged(0, period)[0])
    assert found.slow_inputs == {0: period}
    assert found.first_order()[:2] == pytest.approx((2, 20), rel=error)


def test_an_input_that_really_is_held_stays_so():
    found = identify(logged(0, 10, is_held=True)[0])
    assert found.slow_inputs == {}
    assert found.first_order()[:3] == pytest.approx((2, 20, 0), rel=0.02, abs=0.1)


@given(seeds, st.integers(2, 20))
def test_interpolation_keeps_the_renewals_and_comes_nearer_to_the_truth(seed, period):
    recording, truth = logged(seed, period, pole=0.95)
    log = ScreenedLog([recording], [np.ones((1500, 1), dtype=bool)])
    assert input_renewals(log) == {0: period}
    u = interpolated(log, {0: period}).recordings[0].u[:, 0]
    assert u[::period] == pytest.approx(truth[::period])
    assert np.std(u - truth) < 0.85 * np.std(recording.u[:, 0] - truth)


def test_a_binary_test_signal_is_not_a_slowly_logged_one():
    u = np.repeat(np.random.default_rng(0).choice([0.0, 1.0], 100), 5)
    assert input_renewals(ScreenedLog.of([framework.Recording(u, np.cumsum(u))])) == {}
