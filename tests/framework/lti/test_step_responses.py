import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from framework.lti import StepResponses, TransferFunction
from tests.support import seeds


@given(seeds)
def test_a_short_response_is_that_of_the_difference_equation(seed):
    rng = np.random.default_rng(seed)
    num = np.r_[np.zeros(rng.integers(60)), rng.normal(size=3)]
    den = np.poly(rng.uniform(-0.9, 0.995, 3))
    steps = StepResponses(rng.integers(70, 1000))
    expected = lfilter(num, den, np.ones(len(steps.times)))
    found = steps.of(TransferFunction(num, den).at(1 / steps.z))
    assert_allclose(found, expected, atol=1e-4 * np.abs(lfilter(num, den, np.ones(5000))).max())


def test_a_long_response_is_thinned_and_follows_the_closed_form():
    steps, pole = StepResponses(200_000), np.exp(-1 / 20_000)
    found = steps.of((1 - pole) / (steps.z - pole) * steps.z**-30_000)
    assert len(found) == 1024
    assert_allclose(found, -np.expm1(-np.maximum(steps.times - 30_000, 0) / 20_000), atol=3e-3)
