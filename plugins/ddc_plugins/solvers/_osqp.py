"""OSQP, through its update interface."""

from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.solvers._box import BoxSolver
from ddc_plugins.solvers._interrupts import InterruptShield
from ddc_plugins.solvers._workspace import (
    CheckedWorkspace,
    Iterations,
    Tolerance,
    inverse_of,
    one_sample_on,
)
from framework.arrays import Array
from framework.options import Component

# OSQP's own initial step size. It adapts this while it iterates.
_RHO = 0.1
# Iterations between two tests for convergence. The first is OSQP's own; a good start needs fewer.
_USUAL_CHECK, _EARLY_CHECK = 25, 5
# Enough to tell, all but a few, which bounds are active.
_ROUGH = 1e-3


@dataclass(kw_only=True)
class OSQP(Component):
    """Operator splitting: factorised once, then warm-started at every step."""

    tolerance: Tolerance = 1e-8
    """Absolute and relative tolerance on the residuals of the scaled problem."""
    max_iterations: Iterations = 20_000
    """The iteration limit. A solve that exceeds it counts as failed."""
    assisted: bool = True
    """Start from the unconstrained optimum if it is feasible, and finish a problem with only input
    limits by an active-set method."""

    def setup(self, problem: framework.QuadraticProgram) -> framework.Workspace:
        return _Assisted(problem, self) if self.assisted else _Workspace(problem, self)


class _Workspace(CheckedWorkspace[OSQP]):
    def _set_up(self) -> None:
        import osqp
        from scipy import sparse

        self._osqp, self._shield = osqp.OSQP(), InterruptShield(self._options.max_iterations)
        self._osqp.setup(
            sparse.csc_matrix(np.triu(self._hessian)),
            np.zeros(self._size),
            sparse.csc_matrix(self._rows()),
            self._lower,
            self._upper,
            eps_abs=self._options.tolerance,
            eps_rel=self._options.tolerance,
            max_iter=self._options.max_iterations,
            check_termination=_USUAL_CHECK,
            rho=_RHO,
            verbose=False,
        )
        self._settings = self._options.tolerance, _USUAL_CHECK

    def _solve(self, gradient: Array, new_bounds: bool) -> framework.Solution:
        if new_bounds:
            self._osqp.update(l=self._lower, u=self._upper)
        self._osqp.update(q=gradient)
        return self._minimise(gradient)

    def _minimise(self, gradient: Array) -> framework.Solution:
        return self._iterate(self._options.tolerance, _USUAL_CHECK)

    def _iterate(self, tolerance: float, check: int) -> framework.Solution:
        if self._settings != (tolerance, check):
            self._settings = tolerance, check
            self._osqp.update_settings(
                eps_abs=tolerance, eps_rel=tolerance, check_termination=check
            )
        result = self._shield.run(lambda: self._osqp.solve(raise_error=False))
        self._forces: Array = result.y
        status: str = result.info.status
        return framework.Solution(result.x if status == "solved" else None, status)

    def _forget(self) -> None:
        self._osqp.update(q=np.zeros(self._size))
        self._osqp.update_settings(rho=_RHO)
        self._osqp.warm_start(x=np.zeros(self._size), y=np.zeros(len(self._lower)))


class _Assisted(_Workspace):
    """OSQP's first digits come quickly and its last ones slowly, so it is spared those."""

    def _set_up(self) -> None:
        super()._set_up()
        self._inverse, self._box = inverse_of(self._hessian), None
        if self._inverse is not None and not len(self._constraints):
            self._box = BoxSolver(self._hessian, self._inverse)
        self._next = one_sample_on(self._size, self._stride)
        self._last: Array | None = None

    def _minimise(self, gradient: Array) -> framework.Solution:
        if self._inverse is not None:
            x = -self._inverse.dot(gradient)
            values = np.concatenate((x, self._constraints.dot(x)))
            if not np.count_nonzero((values < self._lower) | (values > self._upper)):
                self._osqp.warm_start(x, np.zeros(len(values)))
                self._last = x
                return self._iterate(self._options.tolerance, _EARLY_CHECK)
        if self._box is None:
            return super()._minimise(gradient)

        if self._last is not None:
            self._osqp.warm_start(self._last[self._next], self._forces[self._next])
        rough = self._iterate(max(self._options.tolerance, _ROUGH), _EARLY_CHECK)
        self._last = rough.x
        if rough.x is None:
            return rough
        lower, upper, forces = self._lower, self._upper, self._forces
        at_lower = rough.x - lower < -forces
        at_upper = (upper - rough.x < forces) & ~at_lower
        exact = self._box.solve_from(at_lower, at_upper, gradient, lower, upper)
        return super()._minimise(gradient) if exact is None else framework.Solution(exact, "solved")

    def _forget(self) -> None:
        super()._forget()
        self._last = None
