"""Reference models with a given peak and settling time."""

from collections.abc import Callable

import numpy as np

import framework
from framework.lti import TransferFunction
from framework.lti.polynomials import DIFFERENCE, ONE, delayed, from_roots

_LONGEST_SETTLING = 50_000


def mismatch(response: TransferFunction, model: TransferFunction) -> float:
    """The distance between two step responses, relative to the model's transient."""
    samples = model.transient_samples()
    wanted = model.step_response(samples)
    distance = np.linalg.norm(response.step_response(samples) - wanted)
    return float(distance / np.linalg.norm(wanted - wanted[-1]))


def load_model(settling: float, peak: float, delay: int) -> TransferFunction:
    """k q^-delay (1 - q^-1) / (1 - p q^-1)^2: a PI's critically damped answer to a load."""

    def with_pole(pole: float) -> TransferFunction:
        return TransferFunction(delayed(DIFFERENCE, delay), from_roots([pole, pole]))

    model = _settling_in(with_pole, settling, delay)
    return TransferFunction(model.num * peak / model.peak_and_settling()[0], model.den)


def tracking_model(settling: float, delay: int) -> TransferFunction:
    """(1 - p) q^-delay / (1 - p q^-1): a first-order lag after the delay."""

    def with_pole(pole: float) -> TransferFunction:
        return TransferFunction(delayed((1 - pole) * ONE, delay), from_roots([pole]))

    return _settling_in(with_pole, settling, delay)


def _settling_in(
    with_pole: Callable[[float], TransferFunction], samples: float, delay: int
) -> TransferFunction:
    """The slowest of the models that have settled after so many samples."""
    if not delay + 2 <= samples <= _LONGEST_SETTLING:
        raise framework.Error(
            f"settling_time is {samples:.4g} samples. With a dead time of {delay - 1} it must lie "
            f"between {delay + 2} and {_LONGEST_SETTLING} samples. Both options are in seconds."
        )
    fast, slow = 0.0, 1 - 1 / samples
    for _ in range(30):
        pole = (fast + slow) / 2
        fast, slow = (
            (pole, slow) if with_pole(pole).peak_and_settling()[1] <= samples else (fast, pole)
        )
    return with_pole(fast)
