"""A predictive controller's quadratic program as plain data."""

from dataclasses import dataclass
from typing import NamedTuple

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
    many times the coupling, and with a threshold of 1/2 for those bounds."""
    set_points: Array | None = None
    """The lowest and the highest set points within any output bounds, as two rows of deviations.
    While solves fail, the free inputs for the nearest such set point keep the loop closed."""
    clips_set_points: bool = False
    """Whether the program itself is solved for the nearest such set point."""


class ConstrainedLaw(NamedTuple):
    """A predictive controller's quadratic program, which takes the place of a clipped optimum."""

    program: DualProgram
    """What it knows at a step is [x; y; r; 1; D] of the explicit law."""
    caveat: str
    """How solving it differs from the controller's ``step``."""
