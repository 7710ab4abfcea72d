"""Offset-free tracking: plan around the steady state that meets the reference.

The one-step model's error is filtered into a bias. At rest, the bias is exactly what the model
misses, be it a load or a wrong gain, so the plant rests at an equilibrium of the model plus the
bias. The plan is made in deviations from the equilibrium that meets the reference, where doing
nothing costs nothing. If the reference can be met, a stable loop can therefore rest nowhere else.
"""

import dataclasses
import warnings

import numpy as np

from framework.arrays import Array
from framework.lti._state_space import selectors
from framework.mpc._cost import CostSpec
from framework.mpc._layout import Layout, Parameters
from framework.mpc._problem import Problem, input_cost_rows, with_terminal

# An output is not chased if one standard deviation of it would take a thousand of the input.
WEAKEST_GAIN = 1e-3
# With less of a share for the inputs, an output integrates: its level says nothing of them.
SHARE_AT_REST = 1e-4


def imbalance(model: Array, layout: Layout) -> Array:
    """Return the matrix that gives the one-step model's error from [y; u; d; 1] at rest."""
    summed = model[:, :-1].reshape(layout.outputs, layout.past, -1).sum(axis=1)
    return np.column_stack([np.eye(*summed.shape) - summed, -model[:, -1]])


def equilibria(at_rest: Array, spec: CostSpec) -> tuple[Array, Array]:
    """Return the directions [y; u] that move an output with a set point, and the idle ones.

    They are orthonormal in typical sizes, and lead from one equilibrium to another.
    """
    from scipy.linalg import null_space

    directions = null_space(_balance(at_rest, spec))
    return split_by_share(directions, directions[: spec.layout.outputs][spec.q > 0], WEAKEST_GAIN)


def split_by_share(directions: Array, rows: Array, least: float) -> tuple[Array, Array]:
    """Return the directions in which these rows of theirs have at least this share, and others."""
    _, shares, right = np.linalg.svd(rows)
    turned, count = directions @ right.T, np.count_nonzero(shares > least)
    return turned[:, :count], turned[:, count:]


def input_weights(spec: CostSpec) -> Array:
    """An input with r = 0 is the cheapest, but is still not moved for nothing."""
    return np.asarray((spec.r + 1e-6 * (spec.r.max() or 1.0)) / spec.u_scale**2)


def _balance(at_rest: Array, spec: CostSpec) -> Array:
    size = np.append(spec.y_typical, spec.u_typical)
    return np.asarray(at_rest[:, : len(size)] * size / spec.y_typical[:, np.newaxis])


def steady_target(at_rest: Array, spec: CostSpec) -> Array:
    """Return the matrix that gives the equilibrium [y; u] from [reference; bias; d; 1].

    At an equilibrium, ``at_rest`` [y; u; d; 1] is the bias. Of those that come nearest to the
    reference, it is the one with the cheapest input.
    """
    outputs = spec.layout.outputs
    size = np.append(spec.y_typical, spec.u_typical)
    by_given = at_rest[:, len(size) :]
    reference, bias, given = selectors(outputs, outputs, by_given.shape[1])
    to_size = 1 / spec.y_typical[:, np.newaxis]
    target = np.linalg.pinv(_balance(at_rest, spec)) @ (to_size * (bias - by_given @ given))

    moving, idle = equilibria(at_rest, spec)
    if moving.shape[1] < min(np.count_nonzero(spec.q), spec.layout.inputs):
        name = "offset_free" if spec.layout.offset_free else "terminal_samples"
        warnings.warn(
            f"{name} cannot remove every steady error: the learned model has next to no static "
            "gain to an output, or to a combination of them.",
            stacklevel=2,
        )
    root = (size * np.sqrt(np.append(spec.y_weight, input_weights(spec))))[:, np.newaxis]
    idle = split_by_share(idle, idle[outputs:], SHARE_AT_REST)[0]
    for rows, directions, wanted in (
        (slice(outputs), moving, to_size * reference),
        (slice(outputs, None), idle, 0.0),
    ):
        miss = root[rows] * (wanted - target[rows])
        target = target + directions @ np.linalg.lstsq(root[rows] * directions[rows], miss)[0]
    return size[:, np.newaxis] * target


def present_target(target: Array, layout: Layout, known: Parameters) -> Array:
    """Return the steady target [y; u] of r(k+1), since that is where u(k) first shows."""
    set_point = known.reference[layout.outputs : 2 * layout.outputs]
    d = known.forecast[: layout.disturbances]
    return np.asarray(target @ np.vstack([set_point, known.bias, d, known.one]))


def _selectors(problem: Problem, layout: Layout, changes: bool) -> tuple[Array, Parameters, Array]:
    """Like ``Layout.selectors``. If the target ``changes``, that follows the parameters."""
    size, count = problem.variables + layout.size, layout.outputs + layout.inputs
    identity = np.eye(size + count, size + count * changes)
    variables, known, change = np.split(identity, [problem.variables, size])
    return variables, layout.split(known), change


def recentred(problem: Problem, spec: CostSpec, target: Array, changes: bool) -> Problem:
    """Return the problem in deviations from the steady target. The bias joins its parameters."""
    layout = spec.layout
    variables, known, change = _selectors(problem, layout, changes)
    y, u = np.split(present_target(target, layout, known) + change, [layout.outputs])
    d, reference = known.forecast[: layout.disturbances], known.reference
    reference = reference + np.tile(change[: layout.outputs], (layout.future, 1))
    y_held, u_held, d_held = (np.tile(each, (layout.future, 1)) for each in (y, u, d))

    # The target includes the model's constant term, so the deviations from it have none.
    deviations = Parameters(
        state=known.state,
        history=known.history - np.tile(np.vstack([y, u, d]), (layout.past, 1)),
        latest=known.latest - y,
        one=np.zeros_like(known.one),
        reference=reference - y_held,
        forecast=known.forecast - d_held,
        earlier=known.earlier - np.tile(d, (layout.earlier, 1)),
        bias=known.bias[:0],
    )
    old = np.vstack([variables, *deviations])
    if problem.starts_with_inputs:
        old[: len(u_held)] -= u_held
    moved = problem.substituted(old)
    inputs = variables[: len(u_held)] if problem.starts_with_inputs else moved.inputs + u_held
    return dataclasses.replace(moved, inputs=inputs, outputs=moved.outputs + y_held)


def ending_at_rest(problem: Problem, spec: CostSpec, target: Array, changes: bool) -> Problem:
    """Return the problem whose plan ends at the steady target of the horizon's last set point."""
    layout, count = spec.layout, min(spec.terminal_samples, spec.layout.future)
    (_, known, change), outputs = _selectors(problem, layout, changes), layout.outputs
    bias = known.bias if layout.offset_free else 0 * known.latest
    d = known.forecast[(layout.future - 1) * layout.disturbances :]
    rest = target @ np.vstack([known.reference[-outputs:], bias, d, known.one]) + change
    squared = problem.squared.copy()
    if not layout.offset_free:
        # Rest must cost nothing. The feedforward signal holds the disturbances' share already.
        u = rest[outputs:] - target[outputs:, 2 * outputs : -1] @ d
        rows = input_cost_rows(spec.disturbances_as_inputs()).reshape(layout.future, -1)
        squared[rows[:, : layout.inputs]] -= np.sqrt(spec.u_weight)[:, np.newaxis] * u
    places = problem.places_by_sample(layout.inputs)
    last = places[min(layout.future - count, len(places) - 1) :]
    y = problem.outputs[-count * outputs :] - np.tile(rest[:outputs], (count, 1))
    u = np.vstack(problem.inputs[last] - rest[outputs:])
    return with_terminal(dataclasses.replace(problem, squared=squared), spec, y, u)
