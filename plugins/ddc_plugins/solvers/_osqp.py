"""OSQP, through its update interface."""

from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.solvers._workspace import CheckedWorkspace, Iterations, Tolerance
from framework.arrays import Array
from framework.options import Component

# OSQP's own initial step size. It adapts this while it iterates.
_RHO = 0.1


@dataclass(kw_only=True)
class OSQP(Component):
    """Operator splitting: factorised once, then warm-started at every step."""

    tolerance: Tolerance = 1e-8
    """Absolute and relative tolerance on the residuals of the scaled problem."""
    max_iterations: Iterations = 20_000
    """A solve that needs more counts as failed."""

    def setup(self, problem: framework.QuadraticProgram) -> framework.Workspace:
        return _Workspace(problem, self)


class _Workspace(CheckedWorkspace[OSQP]):
    def _set_up(self) -> None:
        import osqp
        from scipy import sparse

        self._osqp = osqp.OSQP()
        self._osqp.setup(
            sparse.csc_matrix(np.triu(self._hessian)),
            np.zeros(self._size),
            sparse.csc_matrix(self._rows()),
            self._lower,
            self._upper,
            eps_abs=self._options.tolerance,
            eps_rel=self._options.tolerance,
            max_iter=self._options.max_iterations,
            rho=_RHO,
            verbose=False,
        )

    def _solve(self, gradient: Array, new_bounds: bool) -> framework.Solution:
        if new_bounds:
            self._osqp.update(l=self._lower, u=self._upper)
        self._osqp.update(q=gradient)
        result = self._osqp.solve(raise_error=False)
        status: str = result.info.status
        return framework.Solution(result.x if status == "solved" else None, status)

    def _forget(self) -> None:
        self._osqp.update(q=np.zeros(self._size))
        self._osqp.update_settings(rho=_RHO)
        self._osqp.warm_start(x=np.zeros(self._size), y=np.zeros(len(self._lower)))
