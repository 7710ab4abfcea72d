"""A primal-dual active-set method for bounds on the variables alone.

Each iteration holds some variables at their bounds, solves for the others, and then changes every
guess that the result contradicts (Hintermüller, Ito and Kunisch, SIAM J. Optim. 13, 2002). If none
is contradicted, the optimality conditions hold. The iteration may cycle, and then gives up.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array

Mask: TypeAlias = NDArray[np.bool_]

_MOST_ITERATIONS = 20
# In scaled units: how far a bound may be overstepped.
_SLACK = 1e-11


class BoxSolver:
    def __init__(self, hessian: Array, inverse: Array) -> None:
        from scipy.linalg.lapack import dposv

        self._hessian, self._inverse = np.ascontiguousarray(hessian), inverse
        self._dposv = dposv

    def solve_from(
        self, at_lower: Mask, at_upper: Mask, gradient: Array, lower: Array, upper: Array
    ) -> Array | None:
        free_optimum = -self._inverse.dot(gradient)
        below, above = lower - _SLACK, upper + _SLACK
        tried = set()
        for _ in range(_MOST_ITERATIONS):
            guess = at_lower.tobytes() + at_upper.tobytes()
            if guess in tried:
                break
            tried.add(guess)
            held = at_lower | at_upper
            bounds = np.where(at_lower, lower, upper)
            x, slope = self._holding(held, bounds, gradient, free_optimum)
            at_lower = (at_lower & (slope >= 0)) | (x < below)
            at_upper = (at_upper & (slope <= 0)) | (x > above)
            if at_lower.tobytes() + at_upper.tobytes() == guess:
                return x
        return None

    def _holding(
        self, held: Mask, bounds: Array, gradient: Array, free_optimum: Array
    ) -> tuple[Array, Array]:
        """The minimiser with those variables at their bounds, and the cost's slope along them.

        Either the multipliers or the free variables are solved for, whichever are fewer.
        """
        fixed = held.nonzero()[0]
        if not len(fixed):
            return free_optimum, np.zeros(len(held))
        if 2 * len(fixed) <= len(held):
            rows, slope = self._inverse.take(fixed, 0), np.zeros(len(held))
            slope[fixed] = force = self._solved(rows, fixed, (bounds - free_optimum)[fixed])
            return np.where(held, bounds, free_optimum + force.dot(rows)), slope
        x, free = np.where(held, bounds, 0.0), (~held).nonzero()[0]
        if len(free):
            rows = self._hessian.take(free, 0)
            x[free] = -self._solved(rows, free, gradient[free] + rows.dot(x))
        return x, self._hessian.dot(x) + gradient

    def _solved(self, rows: Array, columns: NDArray[np.intp], target: Array) -> Array:
        # The block is symmetric, and its transpose is in the order that LAPACK needs.
        solution: Array = self._dposv(rows.take(columns, 1).T, target, 1, 1, 1)[1]
        return solution
