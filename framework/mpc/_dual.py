"""Posing the dual of one step's problem. It has the same optimum as the ``Program``."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framework._dual_program import DualProgram
from framework.arrays import Array
from framework.mpc._cost import CostSpec, Limits
from framework.mpc._problem import Problem
from framework.mpc._program import Scaled, is_singular


def posing_dual(
    problem: Problem, scaled: Scaled, spec: CostSpec, limits: Limits, u_op: Array, y_op: Array
) -> Iterator[DualProgram | None]:
    """Yield None between stages, and last the dual. A 1-norm or many minimisers leave none."""
    yield None
    if problem.absolute is not None or (minimum := (yield from _minimum(problem, scaled))) is None:
        return
    optimum, steps, condition = minimum
    inputs, outputs, planned = spec.layout.inputs, spec.layout.outputs, len(problem.inputs)
    has_bound = np.isfinite(limits.y_low) | np.isfinite(limits.y_high)
    # y(k) is beyond the reach of any input, so its bounds start at y(k+1).
    predicted = problem.outputs[outputs:]
    predicted = predicted[np.resize(has_bound, len(predicted))]

    def per_value(of_inputs: NDArray[Any], of_outputs: NDArray[Any]) -> Array:
        of_outputs = np.resize(of_outputs[has_bound], len(predicted))
        return np.append(np.resize(of_inputs, planned), of_outputs)

    penalty = float(limits.y_penalty[has_bound].max(initial=0.0)) or 1.0
    priority = np.sqrt(limits.y_penalty / penalty)
    unit = per_value(spec.u_typical, spec.y_typical / priority)
    rows = np.vstack([problem.inputs, predicted]) / unit[:, np.newaxis]
    by_variables, by_parameters = np.split(rows, [problem.variables], axis=1)
    reach, values = by_variables @ steps, np.arange(len(unit))
    # What a terminal constraint fixes must not seem to be within reach of a huge multiplier.
    reach *= np.linalg.norm(reach, axis=1, keepdims=True) > 1e-12 * np.abs(reach).max()

    rate = problem.largest_moves(limits.rate) / unit[inputs:planned]
    has_rate = np.isfinite(rate)
    earlier, rate = np.flatnonzero(has_rate), rate[has_rate]
    channel = per_value(np.arange(inputs), 2 * inputs + np.arange(outputs))
    # Violating a soft bound by s costs penalty (s + s^2). The cost is divided by twice the largest
    # penalty, so that its slope, which is the multiplier, is priority / 2 + the value's violation.
    soft = not limits.hard and len(predicted) > 0
    weight = penalty * spec.typical_cost / scaled.cost
    threshold = per_value(np.full(inputs, np.inf), priority * (0.5 if soft else np.inf))
    groups = [
        (planned, inputs),
        (len(predicted), int(has_bound.sum())),
        (len(rate), int(np.isfinite(limits.rate).sum())),
    ]
    yield DualProgram(
        free=by_variables @ optimum + by_parameters,
        coupling=(weight if soft else 1.0) * (reach @ reach.T),
        plus=np.append(values, earlier + inputs),
        minus=np.append(np.full(len(values), len(values)), earlier),
        low=np.append(per_value(limits.u_low - u_op, limits.y_low - y_op) / unit, -rate),
        high=np.append(per_value(limits.u_high - u_op, limits.y_high - y_op) / unit, rate),
        threshold=np.append(threshold, np.full(len(rate), np.inf)),
        priority=np.resize(priority[has_bound], len(predicted)),
        channel=np.append(channel, inputs + earlier % inputs).astype(np.intp),
        scale=np.append(1 / unit, rate / limits.rate[earlier % inputs]),
        successor=_successors(groups, shifts=problem.block_starts is None),
        unit=spec.u_typical,
        plan=problem.places_by_sample(inputs),
        most_active=min(steps.shape[1] + len(predicted) * soft, len(values)),
        condition=condition,
        softening=weight if limits.hard else None,
        clips_set_points=limits.clips_set_point & limits.is_firm & has_bound,
    )


def _minimum(
    problem: Problem, scaled: Scaled
) -> Generator[None, None, tuple[Array, Array, float] | None]:
    """Return the best variables by the parameters, steps from there, and the condition number.

    The steps keep the equalities, and the scaled cost's Hessian along them is the identity.
    """
    size, count = problem.variables, scaled.basis.shape[1]
    free, x = np.eye(count), np.zeros((count, scaled.by_parameters.shape[1]))
    if problem.equalities is not None and len(problem.equalities):
        left, gains, right = np.linalg.svd(problem.equalities[:, :size] @ scaled.basis)
        if is_singular(gains, len(left)) or len(left) == count:
            return None
        x = -(right[: len(left)].T / gains) @ (left.T @ problem.equalities[:, size:])
        free = right[len(left) :].T
    # From the cost's own rows: the Hessian, their square, has lost twice as many digits.
    left, gains, right = np.linalg.svd(scaled.by_x @ free, full_matrices=False)
    if is_singular(gains, free.shape[1]):
        return None
    yield
    steps = free @ right.T / gains
    x = x - steps @ (left.T @ (scaled.by_x @ x + scaled.by_parameters))
    return scaled.basis @ x, scaled.basis @ steps, float(gains[0] / gains[-1]) ** 2


def _successors(groups: list[tuple[int, int]], shifts: bool) -> NDArray[np.intp]:
    """Each group of bounds has its size, and its number of bounds in one sample."""
    start, successors = 0, []
    for size, stride in groups:
        places = np.arange(size)
        successors.append(
            start + np.where(places + stride < size, places + stride * shifts, places)
        )
        start += size
    return np.concatenate(successors)
