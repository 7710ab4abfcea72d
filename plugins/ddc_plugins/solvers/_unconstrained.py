"""The minimiser without inequalities, in closed form."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import framework
from ddc_plugins.solvers._workspace import CheckedWorkspace
from framework.arrays import Array


@dataclass
class Unconstrained:
    """The unconstrained optimum, clipped. Under active constraints this is not the optimum.

    Equality constraints are kept, other constraints are ignored, and the result is clipped to the
    variables' bounds. This gives equations 12 and 13 of Mastroddi, Poland, Larsson and Moffat.
    """

    ignores_inequalities: ClassVar[bool] = True

    def setup(self, problem: framework.QuadraticProgram) -> framework.Workspace:
        return _Workspace(problem, self)


class _Workspace(CheckedWorkspace[Unconstrained]):
    def _set_up(self) -> None:
        size = self._size
        self._kept = size + np.flatnonzero(self._sides.equal[size:])
        rows = self._rows()[self._kept]
        conditions = np.block([[self._hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
        inverse = np.linalg.pinv(conditions, hermitian=True)[:size]
        self._by_gradient, self._by_bounds = -inverse[:, :size], inverse[:, size:].copy()

    def _solve(self, gradient: Array, new_bounds: bool) -> framework.Solution:
        x = self._by_gradient @ gradient + self._by_bounds @ self._upper[self._kept]
        x = np.minimum(np.maximum(x, self._lower[: self._size]), self._upper[: self._size])
        return framework.Solution(x, "solved")

    def _forget(self) -> None:
        """There is no warm start."""
