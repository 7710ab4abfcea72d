"""A problem and its bounds as one quadratic program, scaled for a solver.

Solvers judge convergence in absolute terms, and report success on a badly scaled problem that
they got wrong.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from framework.arrays import Array
from framework.mpc._cost import CostSpec, Limits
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


@dataclass(frozen=True, kw_only=True)
class Program:
    """Minimise |by_x x + by_parameters parameters|^2 / 2 + linear_cost' x within bounds.

    The bounds are lower <= [x; constraints x + shift parameters] <= upper.
    """

    by_x: Array
    by_parameters: Array
    linear_cost: Array
    constraints: Array
    shift: Array
    lower: Array
    upper: Array
    inputs: Array
    """The planned inputs are inputs x + offset parameters."""
    offset: Array
    first_move: slice
    """The bounds that hold u(k), which rate bounds narrow at every step."""
    first_unit: Array
    """The size of u(k) that counts as one in those bounds."""
    whitened: bool
    stride: int
    shifts: bool
    """Whether a plan that is moved on by a sample is a good guess of the next."""

    def hessian(self) -> Array:
        size = self.by_x.shape[1]
        # Rounding error would hide from a sparse solver that the identity is sparse.
        return np.eye(size) if self.whitened else self.by_x.T @ self.by_x


def program_of(
    problem: Problem, scaled: Scaled, spec: CostSpec, limits: Limits, u_op: Array, y_op: Array
) -> Program:
    rows = _Rows.stacked(_constraints(problem, spec, limits, u_op, y_op))
    variables, size = scaled.basis.shape

    # A soft row gets a slack variable for each finite bound, scaled like the others.
    soft = rows.linear_cost > 0
    below, above = soft & np.isfinite(rows.low), soft & np.isfinite(rows.high)
    owners = np.append(np.flatnonzero(below), np.flatnonzero(above))
    slacks, weight = len(owners), rows.weight[owners]
    slack_unit = np.sqrt(scaled.cost / np.where(weight > 0, weight, scaled.cost))
    by_slack = np.zeros((len(soft), slacks))
    by_slack[owners, np.arange(slacks)] = (
        np.repeat([1, -1], [below.sum(), above.sum()]) * slack_unit
    )
    on_slacks = np.eye(slacks, size + slacks, size)[weight > 0]
    by_x = np.vstack([np.pad(scaled.by_x, ((0, 0), (0, slacks))), on_slacks])

    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    input_low, input_high = (
        np.resize(each - u_op, len(problem.inputs)) for each in (limits.u_low, limits.u_high)
    )
    first, first_unit = size + slacks, spec.u_typical
    if problem.starts_with_inputs:
        # Bounds on the variables themselves cost a solver much less than rows do.
        unit = np.diag(scaled.basis)[: len(problem.inputs)]
        lower[: len(unit)], upper[: len(unit)] = input_low / unit, input_high / unit
        first, first_unit = 0, unit[: spec.layout.inputs]
    return Program(
        by_x=by_x,
        by_parameters=np.pad(scaled.by_parameters, ((0, len(on_slacks)), (0, 0))),
        linear_cost=np.append(
            np.zeros(size), rows.linear_cost[owners] * slack_unit / (2 * scaled.cost)
        ),
        constraints=np.hstack([rows.matrix[:, :variables] @ scaled.basis, by_slack]),
        shift=rows.matrix[:, variables:].copy(),
        lower=np.concatenate([lower, np.zeros(slacks), rows.low]),
        upper=np.concatenate([upper, np.full(slacks, np.inf), rows.high]),
        inputs=np.pad(problem.inputs[:, :variables] @ scaled.basis, ((0, 0), (0, slacks))),
        offset=problem.inputs[:, variables:].copy(),
        first_move=slice(first, first + spec.layout.inputs),
        first_unit=first_unit,
        whitened=scaled.whitened,
        stride=spec.layout.inputs
        if problem.starts_with_inputs and size + slacks == len(problem.inputs)
        else 0,
        shifts=problem.block_starts is None,
    )


class _Rows(NamedTuple):
    """low <= matrix [variables; parameters] <= high.

    A row with a linear cost is soft: violating it by s costs linear_cost s + weight s^2.
    """

    matrix: Array
    low: Array
    high: Array
    linear_cost: Array
    weight: Array

    @classmethod
    def of(
        cls,
        matrix: Array,
        low: ArrayLike,
        high: ArrayLike,
        size: ArrayLike = 1.0,
        linear_cost: ArrayLike = 0.0,
        weight: ArrayLike = 0.0,
    ) -> Self:
        """Hard or soft rows, divided by their typical ``size``."""
        low, high, size, linear_costs, weights = (
            np.full(len(matrix), each, dtype=float)
            for each in (low, high, size, linear_cost, weight)
        )
        return cls(matrix / size[:, np.newaxis], low / size, high / size, linear_costs, weights)

    @classmethod
    def stacked(cls, groups: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*groups, strict=True)))

    def bounded(self) -> Self:
        kept = np.isfinite(self.low) | np.isfinite(self.high)
        return type(self)(*(each[kept] for each in self))


def _constraints(
    problem: Problem, spec: CostSpec, limits: Limits, u_op: Array, y_op: Array
) -> Iterator[_Rows]:
    def later(per_channel: Array, rows: Array = problem.inputs) -> Array:
        return np.resize(per_channel, len(rows) - len(per_channel))

    (u_now, u_later), u_size = np.split(problem.inputs, [spec.layout.inputs]), spec.u_typical
    if not problem.starts_with_inputs:
        low, high = limits.u_low - u_op, limits.u_high - u_op
        yield _Rows.of(u_now, low, high, u_size)
        yield _Rows.of(u_later, later(low), later(high), later(u_size)).bounded()
    change = u_later - problem.inputs[: -spec.layout.inputs]
    rate = problem.largest_moves(limits.rate)
    yield _Rows.of(change, -rate, rate, np.minimum(rate, later(u_size))).bounded()

    # y(k) is beyond the reach of any input, so its bounds start at y(k+1).
    per_output = limits.y_low - y_op, limits.y_high - y_op, spec.y_typical
    low, high, size = (later(each, problem.outputs) for each in per_output)
    penalty = 0.0 if limits.hard else later(limits.y_penalty, problem.outputs) * spec.typical_cost
    yield _Rows.of(
        problem.outputs[spec.layout.outputs :], low, high, size, penalty, penalty
    ).bounded()

    if problem.equalities is not None:
        yield _Rows.of(problem.equalities, 0.0, 0.0)
    if problem.absolute is not None:
        # The two slacks of a row are its positive and its negative part.
        largest = float(np.abs(problem.absolute).max())
        yield _Rows.of(problem.absolute, 0.0, 0.0, largest, linear_cost=largest)
