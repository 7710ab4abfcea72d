"""A problem and its bounds as one quadratic program, scaled for a solver."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ddc_plugins.predictive._limits import Limits
from ddc_plugins.predictive._problem import Horizon, Problem
from ddc_plugins.predictive._scaling import scale
from framework.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Program:
    """Minimise |by_x x + by_known known|^2 / 2 + price' x within bounds.

    The bounds are lower <= [x; constraints x + shift known] <= upper.
    """

    by_x: Array
    by_known: Array
    price: Array
    constraints: Array
    shift: Array
    lower: Array
    upper: Array
    inputs: Array
    """The planned inputs are inputs x + offset known."""
    offset: Array
    first_move: slice
    """The bounds that hold u(k), which rate bounds narrow at every step."""
    first_unit: Array
    """The size of u(k) that counts as one in those bounds."""
    whitened: bool
    input_low: Array
    input_high: Array
    """The bounds of the planned inputs once more, in the user's units."""
    slacks: int
    """How many of the last variables are slacks."""
    stride: int

    def hessian(self) -> Array:
        size = self.by_x.shape[1]
        # Rounding error would hide from a sparse solver that the identity is sparse.
        return np.eye(size) if self.whitened else self.by_x.T @ self.by_x


def pose(problem: Problem, horizon: Horizon, limits: Limits, u_op: Array, y_op: Array) -> Program:
    rows = _Rows.stacked(_constraints(problem, horizon, limits, u_op, y_op))
    scaled = scale(problem)
    variables, size = scaled.basis.shape

    # A soft row gets a slack variable for each finite bound, scaled like the others.
    soft = rows.price > 0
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
    first, first_unit = size + slacks, horizon.u_typical
    if problem.starts_with_inputs:
        # Bounds on the variables themselves cost a solver much less than rows do.
        unit = np.diag(scaled.basis)[: len(problem.inputs)]
        lower[: len(unit)] = horizon.tiled(limits.u_low - u_op) / unit
        upper[: len(unit)] = horizon.tiled(limits.u_high - u_op) / unit
        first, first_unit = 0, unit[: horizon.inputs]
    return Program(
        by_x=by_x,
        by_known=np.pad(scaled.by_known, ((0, len(on_slacks)), (0, 0))),
        price=np.append(np.zeros(size), rows.price[owners] * slack_unit / (2 * scaled.cost)),
        constraints=np.hstack([rows.matrix[:, :variables] @ scaled.basis, by_slack]),
        shift=rows.matrix[:, variables:].copy(),
        lower=np.concatenate([lower, np.zeros(slacks), rows.low]),
        upper=np.concatenate([upper, np.full(slacks, np.inf), rows.high]),
        inputs=np.pad(problem.inputs[:, :variables] @ scaled.basis, ((0, 0), (0, slacks))),
        offset=problem.inputs[:, variables:].copy(),
        first_move=slice(first, first + horizon.inputs),
        first_unit=first_unit,
        whitened=scaled.whitened,
        input_low=horizon.tiled(limits.u_low - u_op),
        input_high=horizon.tiled(limits.u_high - u_op),
        slacks=slacks,
        stride=horizon.inputs
        if problem.starts_with_inputs and size + slacks == len(problem.inputs)
        else 0,
    )


class _Rows(NamedTuple):
    """low <= matrix [variables; known] <= high.

    A row with a price is soft: it may overstep by s, at the cost of price s + weight s^2.
    """

    matrix: Array
    low: Array
    high: Array
    price: Array
    weight: Array

    @classmethod
    def of(
        cls,
        matrix: Array,
        low: ArrayLike,
        high: ArrayLike,
        size: ArrayLike = 1.0,
        price: float = 0.0,
        weight: float = 0.0,
    ) -> Self:
        """Hard or soft rows, divided by their typical ``size``."""
        low, high, size, prices, weights = (
            np.full(len(matrix), each, dtype=float) for each in (low, high, size, price, weight)
        )
        return cls(matrix / size[:, np.newaxis], low / size, high / size, prices, weights)

    @classmethod
    def stacked(cls, groups: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*groups, strict=True)))

    def bounded(self) -> Self:
        kept = np.isfinite(self.low) | np.isfinite(self.high)
        return type(self)(*(each[kept] for each in self))


def _constraints(
    problem: Problem, horizon: Horizon, limits: Limits, u_op: Array, y_op: Array
) -> Iterator[_Rows]:
    def later(per_channel: Array) -> Array:
        return np.tile(per_channel, horizon.future - 1)

    (u_now, u_later), u_size = np.split(problem.inputs, [horizon.inputs]), horizon.u_typical
    if not problem.starts_with_inputs:
        low, high = limits.u_low - u_op, limits.u_high - u_op
        yield _Rows.of(u_now, low, high, u_size)
        yield _Rows.of(u_later, later(low), later(high), later(u_size)).bounded()
    change, rate = u_later - problem.inputs[: -horizon.inputs], later(limits.rate)
    yield _Rows.of(change, -rate, rate, np.minimum(rate, later(u_size))).bounded()

    # y(k) is beyond the reach of any input, so its bounds start at y(k+1).
    bounds = later(limits.y_low - y_op), later(limits.y_high - y_op), later(horizon.y_typical)
    penalty = (limits.y_penalty or 0.0) * horizon.typical_cost
    yield _Rows.of(problem.outputs[horizon.outputs :], *bounds, penalty, penalty).bounded()

    if problem.zero is not None:
        yield _Rows.of(problem.zero, 0.0, 0.0)
    if problem.absolute is not None:
        # The two slacks of a row are its positive and its negative part.
        size = float(np.abs(problem.absolute).max())
        yield _Rows.of(problem.absolute, 0.0, 0.0, size, price=size)
