"""OSQP, through its update interface."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

import framework
from framework.arrays import Array
from framework.options import Component

# OSQP's own initial step size. It adapts this while it iterates.
_RHO = 0.1


@dataclass(kw_only=True)
class OSQP(Component):
    """Operator splitting: factorised once, then warm-started at every step."""

    tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-8
    """Absolute and relative tolerance on the residuals of the scaled problem."""
    max_iterations: Annotated[int, Field(ge=1, le=10**9)] = 20_000
    """A solve that needs more counts as failed."""

    def setup(self, problem: framework.QuadraticProgram) -> framework.Workspace:
        return _Workspace(problem, self)


class _Workspace:
    def __init__(self, problem: framework.QuadraticProgram, options: OSQP) -> None:
        import osqp
        from scipy import sparse

        self._size = len(problem.hessian)
        self._lower, self._upper = problem.lower, problem.upper
        rows = np.eye(self._size)
        if problem.constraints is not None:
            rows = np.vstack([rows, problem.constraints])
        if not np.all(self._lower <= self._upper):
            raise framework.Error("A lower bound of the quadratic program exceeds its upper bound.")
        self._osqp = osqp.OSQP()
        self._osqp.setup(
            sparse.csc_matrix(np.triu(problem.hessian)),
            np.zeros(self._size),
            sparse.csc_matrix(rows),
            self._lower,
            self._upper,
            eps_abs=options.tolerance,
            eps_rel=options.tolerance,
            max_iter=options.max_iterations,
            rho=_RHO,
            verbose=False,
        )

    def solve(
        self, gradient: Array, lower: Array | None = None, upper: Array | None = None
    ) -> framework.Solution:
        # Given bad vectors, OSQP keeps its old problem and then reports that one as solved.
        if gradient.shape != (self._size,) or not np.isfinite(gradient).all():
            return framework.Solution(None, "the gradient is not finite, or has the wrong length")
        if lower is not None or upper is not None:
            lower = self._lower if lower is None else lower
            upper = self._upper if upper is None else upper
            if not (lower.shape == upper.shape == self._lower.shape and np.all(lower <= upper)):
                return framework.Solution(None, "the bounds are crossed, or have the wrong length")
            self._lower, self._upper = lower, upper
            self._osqp.update(l=lower, u=upper)
        self._osqp.update(q=gradient)
        result = self._osqp.solve(raise_error=False)
        status: str = result.info.status
        if status == "solved" and np.isfinite(result.x).all():
            return framework.Solution(np.array(result.x), status)
        # What a failed solve leaves behind would spoil the next one.
        self.reset()
        return framework.Solution(None, "not finite" if status == "solved" else status)

    def reset(self) -> None:
        self._osqp.update(q=np.zeros(self._size))
        self._osqp.update_settings(rho=_RHO)
        self._osqp.warm_start(x=np.zeros(self._size), y=np.zeros(len(self._lower)))
