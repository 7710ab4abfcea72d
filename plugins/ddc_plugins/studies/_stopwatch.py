"""A solver that notes how long another one takes."""

import time
from typing import Self

import numpy as np

import framework
from framework.arrays import Array
from framework.contracts import MayIgnoreInequalities, supports


class Stopwatch:
    """Stands in for a solver and for its one workspace."""

    def __init__(self, solver: framework.Solver) -> None:
        self._solver = solver
        self.ignores_inequalities = (
            supports(solver, MayIgnoreInequalities) and solver.ignores_inequalities
        )
        self.solve_seconds: list[float] = []
        self.failures = 0

    def load_library(self) -> None:
        """Solve a trifle, so that no import counts as set-up."""
        trifle = framework.QuadraticProgram(np.eye(1), -np.ones(1), np.ones(1))
        self._solver.setup(trifle).solve(np.ones(1))

    def setup(self, problem: framework.QuadraticProgram) -> Self:
        started = time.perf_counter()
        self._workspace = self._solver.setup(problem)
        self.setup_seconds = time.perf_counter() - started
        self.variables = len(problem.hessian)
        return self

    def solve(
        self, gradient: Array, lower: Array | None = None, upper: Array | None = None
    ) -> framework.Solution:
        started = time.perf_counter()
        solution = self._workspace.solve(gradient, lower, upper)
        self.solve_seconds.append(time.perf_counter() - started)
        self.failures += solution.x is None
        return solution

    def reset(self) -> None:
        self._workspace.reset()
