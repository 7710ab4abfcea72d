"""Eliminating every variable of a problem but the inputs, once and exactly."""

import numpy as np

from framework.arrays import Array
from framework.mpc._cost import CostSpec
from framework.mpc._problem import Problem


def condensed(full: Problem, spec: CostSpec, bound_outputs: bool) -> Problem:
    """Return the same problem in the inputs alone, with the best variables g for each plan put in.

    Output bounds may call for another g than that. The directions of g that move the outputs are
    then kept as further variables, each with a cost of its own.
    """
    size, planned = full.variables, len(full.inputs)
    u, parts = spec.layout.selectors(planned)
    known = np.vstack(parts)

    # The equalities and the plan fix a part of g. What is left is g = fixed + free w.
    u_size = spec.tiled(spec.u_typical)[:, np.newaxis]
    rows = full.inputs / u_size
    values = u / u_size
    if full.equalities is not None:
        rows = np.vstack([rows, full.equalities])
        values = np.pad(values, ((0, len(full.equalities)), (0, 0)))
    rotation, triangle = np.linalg.qr(rows[:, :size].T, mode="complete")
    along, free = np.split(rotation, [len(rows)], axis=1)
    fixed = along @ np.linalg.solve(triangle[: len(rows)].T, values - rows[:, size:] @ known)

    def substituted(matrix: Array, g: Array) -> Array:
        return matrix[:, :size] @ g + matrix[:, size:] @ known

    left, gains, right = np.linalg.svd(full.squared[:, :size] @ free, full_matrices=False)
    kept = gains > 1e-14 * gains.max(initial=0)
    # A step of length one along these raises the cost by one.
    steps = free @ right[kept].T / gains[kept]
    best = fixed - steps @ (left[:, kept].T @ substituted(full.squared, fixed))
    squared, y = substituted(full.squared, best), substituted(full.outputs, best)
    if not bound_outputs:
        typical = spec.tiled(spec.u_typical)
        return Problem(inputs=u, outputs=y, squared=squared, typical=typical)

    y_size = spec.tiled(spec.y_typical)[:, np.newaxis]
    directions, reach, _ = np.linalg.svd(
        full.outputs[:, :size] @ steps / y_size, full_matrices=False
    )
    moves = (y_size * directions * reach)[:, reach > 1e-12 * reach.max(initial=0)]
    extra = moves.shape[1]

    def widened(matrix: Array, columns: Array | float = 0.0) -> Array:
        return np.insert(matrix, [planned] * extra, columns, axis=1)

    return Problem(
        inputs=widened(u),
        outputs=widened(y, moves),
        squared=np.vstack([widened(squared), np.eye(extra, y.shape[1] + extra, planned)]),
        typical=np.append(u_size, np.full(extra, np.sqrt(spec.typical_cost))),
    )
