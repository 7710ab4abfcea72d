"""The backlash, and the bend of the gain, that suit a given model of any kind best."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from framework.arrays import Array
from framework.identification import Backlash
from framework.identification.prediction_error import NoisyRegression

# The half widths of backlash that are tried, in standard deviations of the input.
WIDTHS = np.geomspace(0.03, 0.9, 8)
# A width is refined if it lowers the deviance by half of what makes an explanation significant.
_PROMISING = 12.5
_STRONGEST_BEND = 0.8

Refits: TypeAlias = Callable[[Sequence[Callable[[Array], Array]]], list[NoisyRegression]]


def best_backlash(fits: Refits, j: int, spread: float) -> Backlash:
    from scipy.optimize import minimize_scalar

    linear = _deviance(fits([_unchanged]))

    def tried(width: float, start: float) -> Backlash:
        play = Backlash(j, float(width * spread), start)
        return play._replace(improvement=linear - _deviance(fits([play.applied])))

    width = max(WIDTHS, key=lambda each: tried(each, 0.0).improvement)
    if (best := tried(width, 0.0)).improvement < _PROMISING:
        return best
    widths = {
        start: minimize_scalar(
            lambda each, start=start: -tried(each, start).improvement,
            bounds=(width / 2.5, 2.5 * width),
            options={"xatol": 0.01 * width},
        ).x
        for start in (-1.0, 0.0, 1.0)
    }
    return max(
        (tried(float(each), start) for start, each in widths.items()),
        key=lambda each: each.improvement,
    )


def best_bend(fits: Refits, values: Array) -> tuple[float, float]:
    """Return the change of the gain from the range's middle to its top, and the improvement."""
    middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
    # An input with two levels cannot show a bend.
    if not np.any(np.abs(values - middle) < 0.8 * half):
        return 0.0, 0.0
    bent = fits([_unchanged, lambda u: (u - middle) ** 2 / (2 * half)])
    linear, square = min(
        bent, key=lambda each: each.inverse_information[0, 0] * each.variance
    ).gains
    change = float(np.clip(square / (linear or 1.0), -_STRONGEST_BEND, _STRONGEST_BEND))
    return change, _deviance(fits([_unchanged])) - _deviance(bent)


def _unchanged(u: Array) -> Array:
    return u


def _deviance(fits: Sequence[NoisyRegression]) -> float:
    return sum(each.deviance for each in fits)
