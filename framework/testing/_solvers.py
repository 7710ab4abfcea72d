"""The conformance check of solvers, on programs that are built from their own solutions."""

from typing import Any

import numpy as np

from framework._components.extras import ignores_inequalities
from framework._components.quadratic_program import QuadraticProgram
from framework.arrays import Array
from framework.testing._near_misses import warn_of_near_misses
from framework.testing._rules import built, finite, require, require_same, rule

_SIZE, _ACCURACY = 6, 5e-3


def check_solver(solver: object) -> None:
    """Check a solver's optimum under each kind of constraint, its updates and its failures."""
    it = built("solver", solver)
    warn_of_near_misses("solver", it)
    random = np.random.default_rng(0)
    root = random.normal(size=(2 * _SIZE, _SIZE))
    hessian, x = root.T @ root / (2 * _SIZE), random.uniform(-1, 1, _SIZE)
    free = np.full(_SIZE, np.inf)

    with rule("without bounds, solve gives the minimiser"):
        workspace = it.setup(QuadraticProgram(hessian, -free, free))
        gradient = -hessian @ x
        solution = workspace.solve(gradient)
        first = finite(solution.x, _SIZE)
        require_same(x, first, _ACCURACY)
    with rule("solve leaves its arguments as they are"):
        require_same(-hessian @ x, gradient, 0)
    with rule("a new gradient takes effect, also after reset"):
        _require_solution(workspace.solve(hessian @ x), -x)
        workspace.reset()
        _require_solution(workspace.solve(hessian @ x / 2), -x / 2)
    with rule("a solution that was returned does not change later"):
        require_same(first, solution.x, 0)
    if ignores_inequalities(it):
        return

    # The first variable is at its upper bound and the first row at its lower, with multipliers 1.
    rows = random.normal(size=(2, _SIZE))
    values = np.append(x, rows @ x)
    lower, upper = values - 1, values + 1
    upper[0], lower[_SIZE], lower[1], upper[-1] = values[0], values[_SIZE], -np.inf, np.inf
    gradient = -hessian @ x - np.eye(_SIZE)[0] + rows[0]
    with rule("solve gives the minimiser within the bounds and the constraints"):
        workspace = it.setup(QuadraticProgram(hessian, lower, upper, rows))
        _require_solution(workspace.solve(gradient.copy()), x)
    with rule("new bounds take effect, and stay until others are given"):
        shift = np.append(np.ones(_SIZE), rows.sum(axis=1))
        gradient -= hessian.sum(axis=1)
        _require_solution(workspace.solve(gradient.copy(), lower + shift, upper + shift), x + 1)
        _require_solution(workspace.solve(gradient.copy()), x + 1)
    with rule("an infeasible program gives x=None"):
        box = np.ones(_SIZE)
        beyond = QuadraticProgram(hessian, np.append(-box, 50), np.append(box, 60), box[np.newaxis])
        require(it.setup(beyond).solve(gradient).x is None)


def _require_solution(solution: Any, x: Array) -> None:
    require(solution.x is not None, f"The solve failed: {solution.status}.")
    require_same(x, finite(solution.x, len(x)), _ACCURACY)
