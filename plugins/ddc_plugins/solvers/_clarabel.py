"""Clarabel, through its update interface."""

from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.solvers._workspace import ConicWorkspace, Iterations, Tolerance
from framework.arrays import Array
from framework.options import Component


@dataclass(kw_only=True)
class Clarabel(Component):
    """A conic interior-point method. It keeps its set-up, but starts every solve cold."""

    tolerance: Tolerance = 1e-12
    """The duality gap to aim for in the scaled problem. 1e-8 is accepted if it stalls there."""
    max_iterations: Iterations = 200
    """The iteration limit. A solve that exceeds it counts as failed."""

    def setup(self, problem: framework.QuadraticProgram) -> framework.Workspace:
        return _Workspace(problem, self)


class _Workspace(ConicWorkspace[Clarabel]):
    def _set_up(self) -> None:
        import clarabel
        from scipy import sparse

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.max_iter = self._options.max_iterations
        settings.tol_gap_abs = settings.tol_gap_rel = self._options.tolerance
        # A duality gap bounds the error in x only by its root, hence the tight aim. Where rounding
        # stalls Clarabel short of it, this much is still good enough.
        enough = max(self._options.tolerance, 1e-8)
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = enough
        # Asked for smaller residuals, it takes their rounding error for a setback and gives up.
        settings.tol_feas = settings.reduced_tol_feas = enough
        # Once presolve has removed a row, Clarabel refuses every update.
        settings.presolve_enable = False
        vector, equalities = self._cone_vector(), int(self._sides.equal.sum())
        self._clarabel = clarabel.DefaultSolver(
            sparse.csc_matrix(np.triu(self._hessian)),
            np.zeros(self._size),
            sparse.csc_matrix(self._cone_matrix()),
            vector,
            [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(vector) - equalities)],
            settings,
        )

    def _solve(self, gradient: Array, new_bounds: bool) -> framework.Solution:
        self._clarabel.update(q=gradient, **({"b": self._cone_vector()} if new_bounds else {}))
        result = self._clarabel.solve()
        status = str(result.status)
        solved = status in ("Solved", "AlmostSolved")
        return framework.Solution(np.array(result.x) if solved else None, status)

    def _forget(self) -> None:
        """There is no warm start."""
