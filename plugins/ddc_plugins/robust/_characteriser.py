"""The curves that undo how a plant's gain varies with its input and with its output."""

import math
from collections.abc import Callable

import numpy as np

from framework.arrays import Array
from framework.deployment import Curve

STRAIGHT = Curve(np.array([0.0, 1.0]), np.array([0.0, 1.0]))
_INTERVALS = 60
# A gain that varies by less than this factor needs no curve.
_LEAST_VARIATION = 1.2
# A log does not show exactly where a kink lies. So the gain that is assumed falls from the steeper
# side by at most a factor e over this share of the range.
_BLUR = 1 / 15


def characteriser(
    gain_at: Callable[[float], float], values: Array, middle: float, inverts: bool
) -> Curve:
    """Return a fine curve over these values whose slope follows the gain, or ``inverts`` it.

    Its slope is 1 at the middle.
    """
    x = np.linspace(values.min(), values.max(), _INTERVALS + 1)
    if not np.all(np.diff(x) > 0):
        return STRAIGHT
    centres = (x[1:] + x[:-1]) / 2
    gains = np.log(np.abs([gain_at(each) for each in centres]) + 1e-300)
    distances = np.abs(centres - centres[:, np.newaxis]) / np.ptp(x)
    gains = np.max(gains - distances / _BLUR, axis=1)
    if np.ptp(gains) < math.log(_LEAST_VARIATION):
        return STRAIGHT
    slopes = np.exp((gains - np.interp(middle, centres, gains)) * (-1 if inverts else 1))
    y = np.append(0.0, np.cumsum(slopes * np.diff(x)))
    return Curve(x, y + (middle - np.interp(middle, x, y)))


def variation_of(curve: Curve) -> float:
    """Return the ratio of its steepest slope to its flattest."""
    slopes = np.diff(curve.y) / np.diff(curve.x)
    return float(slopes.max() / slopes.min())


def coarser(curve: Curve, breakpoints: int) -> Curve:
    """Return the curve through so many of its breakpoints, rounded to be typed into a PLC."""
    if curve.is_straight:
        return curve
    slopes = np.log(np.diff(curve.y) / np.diff(curve.x))[:, np.newaxis]
    kept = nodes_of(slopes, 0.04, breakpoints, overlapping=False)
    return Curve(*(rounded(each[kept]) for each in (curve.x, curve.y)))


def nodes_of(features: Array, tolerance: float, most: int, overlapping: bool = True) -> list[int]:
    """Return positions between which no column varies by more than the tolerance, if need be more.

    Unless ``overlapping``, a row stands for the interval from its position to the next.
    """
    last = len(features) - overlapping
    while True:
        nodes = [0]
        for i in range(2, last + 1):
            if (
                i - nodes[-1] > 1
                and np.ptp(features[nodes[-1] : i + overlapping], axis=0).max() > tolerance
            ):
                nodes.append(i - 1)
        if len(nodes) < most:
            return [*nodes, last]
        tolerance *= 1.05


def rounded(values: Array) -> Array:
    """Return rising values with so few digits that their steps are right to about 1 %."""
    return np.round(values, 2 - math.floor(math.log10(np.diff(values).min())))
