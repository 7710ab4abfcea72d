"""PIQP, through the update interface of its dense solver."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import framework
from ddc_plugins.solvers._workspace import CheckedWorkspace, Iterations, Tolerance
from framework.arrays import Array
from framework.options import Component


@dataclass(kw_only=True)
class PIQP(Component):
    """A proximal interior-point method. It keeps its set-up, but starts every solve cold."""

    tolerance: Tolerance = 1e-12
    """Tolerance on the duality gap of the scaled problem, and down to 1e-9 on its residuals."""
    max_iterations: Iterations = 250
    """The iteration limit. A solve that exceeds it counts as failed."""

    def setup(self, problem: framework.QuadraticProgram) -> framework.Workspace:
        return _Workspace(problem, self)


class _Workspace(CheckedWorkspace[PIQP]):
    def _set_up(self) -> None:
        import piqp

        sides = self._sides
        self._inequalities = (sides.lower | sides.upper) & (
            np.arange(len(self._lower)) >= self._size
        )
        self._piqp: Any = piqp.DenseSolver()
        settings = self._piqp.settings
        settings.max_iter = self._options.max_iterations
        settings.eps_abs = settings.eps_rel = max(self._options.tolerance, 1e-9)
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = self._options.tolerance
        # At its default, PIQP calls some feasible problems with large multipliers infeasible.
        settings.eps_primal_inf = 1e-12
        rows = self._rows()
        self._piqp.setup(
            P=np.asfortranarray(self._hessian),
            c=np.zeros(self._size),
            A=np.asfortranarray(rows[sides.equal]),
            G=np.asfortranarray(rows[self._inequalities]),
            **self._bounds(),
        )

    def _solve(self, gradient: Array, new_bounds: bool) -> framework.Solution:
        self._piqp.update(c=gradient, **(self._bounds() if new_bounds else {}))
        status: str = self._piqp.solve().name
        return framework.Solution(self._piqp.result.x if status == "PIQP_SOLVED" else None, status)

    def _forget(self) -> None:
        """There is no warm start."""

    def _bounds(self) -> dict[str, Array]:
        # A fixed variable is an equality: two equal bounds would leave no interior.
        fixed = self._sides.equal[: self._size]
        return {
            "b": self._upper[self._sides.equal],
            "h_l": self._lower[self._inequalities],
            "h_u": self._upper[self._inequalities],
            "x_l": np.where(fixed, -np.inf, self._lower[: self._size]),
            "x_u": np.where(fixed, np.inf, self._upper[: self._size]),
        }
