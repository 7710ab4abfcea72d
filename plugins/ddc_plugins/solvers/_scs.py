"""SCS, through its update interface."""

from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.solvers._interrupts import InterruptShield
from ddc_plugins.solvers._workspace import ConicWorkspace, Iterations, Tolerance
from framework.arrays import Array
from framework.options import Component


@dataclass(kw_only=True)
class SCS(Component):
    """Conic operator splitting: factorised once, then warm-started at every step."""

    tolerance: Tolerance = 1e-8
    """Absolute and relative tolerance on the residuals of the scaled problem."""
    max_iterations: Iterations = 20_000
    """The iteration limit. A solve that exceeds it counts as failed."""

    def setup(self, problem: framework.QuadraticProgram) -> framework.Workspace:
        return _Workspace(problem, self)


class _Workspace(ConicWorkspace[SCS]):
    def _set_up(self) -> None:
        import scs
        from scipy import sparse

        matrix, vector = self._cone_matrix(), self._cone_vector()
        equalities = int(self._sides.equal.sum())
        self._free = len(vector) == 0
        if self._free:  # SCS wants at least one row, so it gets 0 <= 1.
            matrix, vector = np.zeros((1, self._size)), np.ones(1)
        self._shield = InterruptShield(self._options.max_iterations)
        self._scs = scs.SCS(
            {
                "P": sparse.csc_matrix(np.triu(self._hessian)),
                "A": sparse.csc_matrix(matrix),
                "b": vector,
                "c": np.zeros(self._size),
            },
            {"z": equalities, "l": len(vector) - equalities},
            eps_abs=self._options.tolerance,
            eps_rel=self._options.tolerance,
            max_iters=self._options.max_iterations,
            # Left to itself, SCS picks a different factorisation on different machines.
            linear_solver=scs.LinearSolver.QDLDL,
            verbose=False,
        )

    def _solve(self, gradient: Array, new_bounds: bool) -> framework.Solution:
        self._scs.update(
            b=self._cone_vector() if new_bounds and not self._free else None, c=gradient
        )
        result = self._shield.run(self._scs.solve)
        status: str = result["info"]["status"]
        return framework.Solution(result["x"] if status == "solved" else None, status)
