"""A predictive controller's quadratic program as plain data."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class DualProgram:
    """The dual of a quadratic program: all that is left to find are the multipliers of its bounds.

    The values are the planned inputs and then the predicted outputs that have a bound, each in its
    typical size. Bound i keeps values[plus[i]] - values[minus[i]] between low[i] and high[i], where
    the place after the last value stands for zero. The first bounds are those of the values
    themselves, and the others are rate bounds.

    With B as the matrix of those differences, values = free known + coupling B' multipliers. A
    multiplier is positive at a lower bound and negative at an upper one. A soft bound holds while
    the size of its multiplier is below its threshold, and gives way by as much as it is beyond.
    """

    free: Array
    """Gives the values that are best without bounds, from all that a step knows."""
    coupling: Array
    """The inverse of the Hessian, as the values see it."""
    plus: NDArray[np.intp]
    minus: NDArray[np.intp]
    low: Array
    high: Array
    threshold: Array
    """It is infinite for a hard bound."""
    priority: Array
    """For each predicted output, the root of its penalty over the largest one. Its value is so many
    times its typical size, and its threshold is half of this."""
    channel: NDArray[np.intp]
    scale: Array
    """Each bound is its scale times the limit of its channel, as a deviation. The channels are the
    inputs, their rates, and the outputs."""
    successor: NDArray[np.intp]
    """For each bound, the one of the last step that is the best guess of whether it is active."""
    unit: Array
    """The size of each input that counts as one."""
    plan: NDArray[np.intp]
    """For each sample and each input, its place among the values. The last sample is held."""
    most_active: int
    """No more bounds than these are independent."""
    condition: float
    """The condition number of the scaled Hessian."""
    softening: float | None = None
    """Set if the output bounds are hard. Where they cannot be kept, solve the program with this
    many times the coupling, and with thresholds of half their ``priority``."""
    clips_set_points: NDArray[np.bool_] | bool = False
    """For each output, whether the program is solved for the nearest set point within its bounds.
    While solves fail, the free inputs for such set points keep any loop without a target closed."""
    target: "TargetProgram | None" = None


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetProgram:
    """The program that finds the steady-state target within the limits, before each plan.

    Its free values gain by_aim aim + by_u_target (change of u_target). The plan's free values then
    gain ``effect`` times the distance of its solution from its free values without those two, and
    ``relief`` times its excess over its bounds. If it has no solution, the free values stand for
    one, without an excess. Here a u_target counts as clipped to its input's bounds.

    The aim is [shift; resting inputs], as deviations. An input that is reported unchanged, although
    it was asked to move, adds the difference to both.
    """

    program: DualProgram
    by_aim: Array
    rests: bool
    """Whether the resting inputs count. They are those of the start, and then of each solution."""
    by_u_target: Array
    effect: Array
    relief: Array
    misses: int
    """Its last values are so many misses of the set points, whose limits are zero. A miss holds for
    one set point only, so while a previewed reference moves, it counts as no solution."""

    MET: ClassVar = 1e-7
    """A smaller miss is none."""
    FOLLOWED: ClassVar = 1e-12
    """An input that is within so many typical sizes of what it was asked for has followed."""
    FADING: ClassVar = 0.9
    """Each step multiplies the shift by this, unless its input has just added to it."""


class ConstrainedLaw(NamedTuple):
    """A predictive controller's quadratic program, which takes the place of a clipped optimum."""

    program: DualProgram
    """What it knows at a step is [x; y; r; 1; D] of the explicit law."""
    caveat: str
    """How solving it differs from the controller's ``step``."""
    y_min: Array
    y_max: Array
    u_target: Array
    """In the user's units. A bound that is not set is infinite, and such a target is NaN."""
