"""A change of variables under which a solver's tolerance means something.

Solvers judge convergence in absolute terms, and report success on a badly scaled problem that
they got wrong.
"""

from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.mpc._problem import Problem

# A column or a direction of the cost that is this much weaker than the strongest is rounding error.
_NEGLIGIBLE = 1e-11
# Beyond this ratio of its singular values, a matrix counts as singular.
_SINGULAR = 1e9


class Scaled(NamedTuple):
    """With variables = basis x, the cost is ``cost`` |by_x x + by_parameters parameters|^2."""

    basis: Array
    cost: float
    by_x: Array
    by_parameters: Array
    whitened: bool
    """Whether the Hessian was made the identity, which moves ill-conditioning into the rows."""


def is_singular(gains: Array, rank: int) -> bool:
    """Whether a matrix with these singular values, the largest first, falls short of the rank."""
    return bool(len(gains) < rank or gains[0] >= _SINGULAR * gains[-1])


def scale(problem: Problem) -> Scaled:
    """Give the Hessian a unit diagonal, and keep x near one."""
    size, rows = problem.variables, problem.squared
    strength = np.linalg.norm(rows[:, :size], axis=0) * problem.typical
    matters = strength > _NEGLIGIBLE * strength.max()
    root = float(np.exp(np.mean(np.log(strength[matters])))) if matters.any() else 1.0
    basis = np.diag(problem.typical * root / np.where(matters, strength, root))
    rows = rows / root
    if problem.starts_with_inputs:
        # An input that costs nothing and changes nothing is kept at the operating point.
        idle = np.eye(size, rows.shape[1]) / problem.typical[:, np.newaxis]
        rows = np.vstack([rows, idle[~matters]])
    if problem.equalities is not None:
        # These cost nothing where they hold, and give curvature to directions that had none.
        rows = np.vstack([rows, problem.equalities])
    whitened = not problem.starts_with_inputs and problem.absolute is None
    if whitened:
        # Every constraint is a dense row already, so making the Hessian the identity is free.
        _, gains, directions = np.linalg.svd(rows[:, :size] @ basis, full_matrices=False)
        kept = gains > _NEGLIGIBLE * gains[0]
        basis = basis @ directions[kept].T / gains[kept]
    return Scaled(basis, root**2, rows[:, :size] @ basis, rows[:, size:], whitened)
