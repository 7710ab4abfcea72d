"""How the law of a single loop follows a nonlinear plant: two characterisers, and a table."""

import bisect
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from framework._errors import Error
from framework.arrays import Array

# A region lasts this share of the way from its border to the next point, so noise does not switch.
_HYSTERESIS = 0.25
_SAVED = ("input_curve", "output_curve", "signal", "points")


@dataclass(frozen=True, eq=False)
class Curve:
    """A characteriser: straight lines through rising breakpoints, which go on beyond the ends.

    Example:
        >>> curve = Curve([0, 50, 100], [0, 10, 100])
        >>> curve(75), curve.inverse(5), curve.slope(120)
        (55.0, 25.0, 1.8)
    """

    x: Array
    y: Array

    def __post_init__(self) -> None:
        x, y = np.array(self.x, np.float64), np.array(self.y, np.float64)
        if not (x.shape == y.shape and x.size > 1 and np.all(np.diff([x, y]) > 0)):
            raise Error("A curve needs two or more breakpoints, whose x and y both rise.")
        slopes = np.diff(y) / np.diff(x)
        lines = list(zip(x.tolist(), y.tolist(), slopes.tolist(), strict=False))
        self._slopes: Array
        self._corners: list[float]
        self._lines: list[tuple[float, float, float]]
        vars(self).update(x=x, y=y, _corners=x[1:-1].tolist(), _lines=lines, _slopes=slopes)

    def __call__(self, value: float) -> float:
        x, y, slope = self._lines[bisect.bisect(self._corners, value)]
        return y + slope * (value - x)

    def at(self, values: Array) -> Array:
        """Return the curve at each of many values."""
        line = np.searchsorted(self.x[1:-1], values, side="right")
        return np.asarray(self.y[line] + self._slopes[line] * (values - self.x[line]))

    def slope(self, value: float) -> float:
        """Return the slope at this x."""
        return self._lines[bisect.bisect(self._corners, value)][2]

    @functools.cached_property
    def inverse(self) -> "Curve":
        """The curve from y back to x."""
        return Curve(self.y, self.x)

    @property
    def is_straight(self) -> bool:
        """Whether it has no corner."""
        return len(self.x) == 2


@dataclass(frozen=True, eq=False)
class Schedule:
    """A linear law acts on the characterised signals, with a tuning for each of some points.

    It reads ``output_curve`` of y and of the set point, and gives ``input_curve`` of u. Beyond the
    first and the last point, their tunings hold.
    """

    input_curve: Curve
    output_curve: Curve
    signal: int
    """What the tuning follows: 0 for u(k-1), 1 for y(k), and from 2 on a measured disturbance."""
    points: Array
    """The rising values of that signal, in its own units."""

    def through(self, u: float, y: float) -> Self:
        """Return it with the curves shifted, so that they leave this operating point as it is."""
        curves = (self.input_curve, u), (self.output_curve, y)
        into, out_of = (Curve(each.x, each.y + (at - each(at))) for each, at in curves)
        return replace(self, input_curve=into, output_curve=out_of)

    def region_of(self, value: float) -> int:
        """Return the position of the point that is nearest to this value of the signal."""
        return int(np.searchsorted((self.points[1:] + self.points[:-1]) / 2, value))

    @functools.cached_property
    def limits(self) -> Array:
        """For each region, the lowest and the highest value of the signal for which it lasts."""
        reach = (1 + _HYSTERESIS) * np.diff(self.points, prepend=-np.inf, append=np.inf) / 2
        return np.column_stack([self.points - reach[:-1], self.points + reach[1:]])

    def as_arrays(self) -> dict[str, Array]:
        """Return entries for a controller's ``get_state``."""
        curves = (np.array([each.x, each.y]) for each in (self.input_curve, self.output_curve))
        values = (*curves, np.array(float(self.signal)), self.points.copy())
        return {f"schedule.{name}": each for name, each in zip(_SAVED, values, strict=True)}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self | None:
        """Return None if the state holds no schedule."""
        if "schedule.points" not in state:
            return None
        into, out_of, signal, points = (state[f"schedule.{name}"] for name in _SAVED)
        return cls(Curve(*into), Curve(*out_of), int(signal), points)
