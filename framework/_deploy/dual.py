"""A predictive controller's quadratic program, in the form that its active-set method works on."""

from dataclasses import dataclass
from typing import Protocol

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


class Constrained(Protocol):
    """A controller whose C file can solve its quadratic program."""

    def _constrained_law(self, caveat: str) -> tuple[DualProgram, str]:
        """Return the program on [x; y; r; 1; D] of its explicit law, and that law's new caveat."""
