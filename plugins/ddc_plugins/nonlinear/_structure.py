"""The form of one output's model, and where each parameter lies in a vector.

Each input passes a curve, a dead time, a lag, and perhaps a pair of poles with a zero. The sum of
these paths passes a curve or an integrator, and then the sensor's lag. Signals are scaled so that
the log spans -1 to 1, and time is counted in the rows of the fit.
"""

import functools
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from framework.arrays import Array

# The parameters of the whole output come first, and then those of each path. The lags, the pair's
# time constant and its damping are logarithms, and the zero is a multiple of that time constant.
BIAS, SENSOR, SHARED = 0, 1, 2
GAIN, LAG, DEAD_TIME, PAIR, DAMPING, ZERO, PER_PATH = range(7)
# A profile is tabulated at these values of its signal, and keeps its last value beyond them.
GRID = np.linspace(-1, 1, 121)
# A profile's first coefficients are those of a line and a parabola. The others are local steps.
SMOOTH = 2
_STEPS_OF_A_CURVE, _STEPS_OF_A_FACTOR = 20, 8


class Kind(IntEnum):
    """What a profile is the logarithm of."""

    SLOPE = 0
    """The slope of the curve on its signal."""
    DEAD_TIME = 1
    """A factor on every dead time."""
    LAG = 2
    """A factor on every time constant but the sensor's."""
    GAIN = 3
    """A factor on the gains from the other inputs."""


class Profile(NamedTuple):
    """Something that varies with a signal. The output's number follows those of the inputs."""

    kind: Kind
    signal: int

    @property
    def basis(self) -> Array:
        """Shaped (coefficients, grid)."""
        return _basis(_STEPS_OF_A_CURVE if self.kind == Kind.SLOPE else _STEPS_OF_A_FACTOR)


@functools.cache
def _basis(steps: int) -> Array:
    starts = np.linspace(-1, 1, steps + 1)[:-1, np.newaxis]
    rows = np.vstack([GRID, GRID**2, np.clip((GRID - starts) * steps / 2, 0, 1)])
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class Structure:
    inputs: int
    profiles: tuple[Profile, ...] = ()
    integrates: bool = False
    has_pair: bool = False
    is_transport: bool = False
    """Whether a dead time is that of a flow through a pipe, which remembers the earlier flow."""
    may_reverse: bool = False
    """Whether the profile of an input's curve is the slope itself, which may change its sign."""

    @property
    def basics(self) -> int:
        """The number of parameters before the profiles."""
        return SHARED + PER_PATH * self.inputs

    @functools.cached_property
    def places(self) -> dict[Profile, slice]:
        ends = self.basics + np.cumsum([0, *(len(each.basis) for each in self.profiles)])
        return dict(zip(self.profiles, map(slice, ends[:-1], ends[1:]), strict=True))

    @property
    def size(self) -> int:
        return self.basics + sum(len(each.basis) for each in self.profiles)

    def paths(self, values: Array) -> Array:
        """Return a view of the paths' parameters, with the last axes (inputs, parameters)."""
        return values[..., SHARED : self.basics].reshape(*values.shape[:-1], self.inputs, PER_PATH)

    def plus(self, *profiles: Profile) -> Self:
        return replace(self, profiles=tuple(dict.fromkeys((*self.profiles, *profiles))))

    def minus(self, profile: Profile) -> Self:
        return replace(self, profiles=tuple(each for each in self.profiles if each != profile))

    def carried(self, values: Array, to: "Structure", otherwise: Array) -> Array:
        """Return the values as another structure holds them. New profiles are ``otherwise``."""
        result = otherwise.copy()
        result[: self.basics] = values[: self.basics]
        for profile in set(self.profiles) & set(to.profiles):
            result[to.places[profile]] = values[self.places[profile]]
        return result
