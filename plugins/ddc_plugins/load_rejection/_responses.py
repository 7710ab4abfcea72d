"""Peak and settling time of a step response, and reference models that have given ones."""

import math
from collections.abc import Callable

import numpy as np

import framework
from ddc_plugins.load_rejection._ratio import DIFFERENCE, ONE, Ratio, delayed, from_roots, radius

# A response has settled once it stays this near its final value, relative to its peak.
BAND = 0.02
_LONGEST = 100_000


def lifetime(model: Ratio) -> int:
    """Samples after which little is left of a stable model's transient."""
    decay = -math.log(min(max(radius(model.den), 0.9), 1 - 1e-12))
    return min(len(model.num) + len(model.den) + math.ceil(9 / decay), _LONGEST)


def peak_and_settling(model: Ratio) -> tuple[float, int]:
    """The largest size of the step response, and the samples until it has settled."""
    response = model.step_response(lifetime(model))
    peak = float(np.abs(response).max())
    outside = np.abs(response - model.num.sum() / model.den.sum()) > BAND * peak
    return peak, 1 + int(np.flatnonzero(outside).max(initial=-1))


def mismatch(response: Ratio, model: Ratio) -> float:
    """The distance between two step responses, relative to the model's transient."""
    samples = lifetime(model)
    wanted = model.step_response(samples)
    distance = np.linalg.norm(response.step_response(samples) - wanted)
    return float(distance / np.linalg.norm(wanted - wanted[-1]))


def load_model(settling: float, peak: float, delay: int) -> Ratio:
    """k q^-delay (1 - q^-1) / (1 - p q^-1)^2: a PI's critically damped answer to a load."""

    def with_pole(pole: float) -> Ratio:
        return Ratio(delayed(DIFFERENCE, delay), from_roots([pole, pole]))

    model = _settling_in(with_pole, settling, delay)
    return Ratio(model.num * peak / peak_and_settling(model)[0], model.den)


def tracking_model(settling: float, delay: int) -> Ratio:
    """(1 - p) q^-delay / (1 - p q^-1): a first-order lag after the delay."""

    def with_pole(pole: float) -> Ratio:
        return Ratio(delayed((1 - pole) * ONE, delay), from_roots([pole]))

    return _settling_in(with_pole, settling, delay)


def _settling_in(with_pole: Callable[[float], Ratio], samples: float, delay: int) -> Ratio:
    """The slowest of the models that have settled after so many samples."""
    if not delay + 2 <= samples <= _LONGEST / 2:
        raise framework.Error(
            f"settling_time is {samples:.4g} samples. With a dead time of {delay - 1} it must lie "
            f"between {delay + 2} and {_LONGEST // 2} samples. Both options are in seconds."
        )
    fast, slow = 0.0, 1 - 1 / samples
    for _ in range(30):
        pole = (fast + slow) / 2
        fast, slow = (
            (pole, slow) if peak_and_settling(with_pole(pole))[1] <= samples else (fast, pole)
        )
    return with_pole(fast)
