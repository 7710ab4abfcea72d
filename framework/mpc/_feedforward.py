"""Measured disturbances: inputs of the model whose plan is given instead of chosen.

Predicting their effect is not enough. The weight r would still pull the input to its operating
point, which cancels a disturbance only in part, or to its steady target, which moves it before a
delayed disturbance arrives. So r weighs the input's distance from a feedforward signal instead.
That is the measured disturbances through the filter which best cancels them on the model. Its
impulse response is finite, so it cannot make the loop unstable.
"""

import dataclasses

import numpy as np

from framework.arrays import Array
from framework.mpc._cost import CostSpec
from framework.mpc._problem import Problem, input_cost_rows

# The step response of an unstable model is followed until it is this many typical sizes.
_RUNAWAY = 1e6


def feedforward_filter(model: Array, spec: CostSpec, target: Array | None) -> Array:
    """Return the taps of the filter from d to u, shaped (taps, inputs, disturbances).

    They act on d(k + future - 1), d(k + future - 2), ..., so the filter looks ahead where there is
    a forecast. Its step response minimises the tracking cost around a step of d, with the lighter
    input weight r_feedforward r. With a steady ``target``, that weight acts on the distance from
    the target's input, which is also where the response ends.
    """
    layout = spec.layout
    outputs, inputs, lead = layout.outputs, layout.inputs, layout.future - 1
    taps = lead + 1 + layout.past + layout.earlier
    by_u, by_d = np.split(step_responses(model, spec, taps + layout.future), [inputs], axis=2)
    samples = len(by_u)
    static = np.zeros((inputs, layout.disturbances))
    if target is not None:
        static = target[outputs:, 2 * outputs : -1]
    uncancelled = np.pad(by_d + by_u @ static, ((lead, 0), (0, 0), (0, 0)))[:samples]

    # The variables are the step response less that of the static gain. Its last value is held.
    free = taps if target is None else taps - 1
    held = np.eye(taps, free)[np.minimum(np.arange(samples), taps - 1)]
    lags = np.subtract.outer(np.arange(samples), np.arange(samples))
    pulses = np.diff(by_u, axis=0, prepend=0.0)[np.maximum(lags, 0)]
    effect = np.einsum("ktyu,ti->kyiu", pulses, held, optimize=True)
    y_root = np.tile(np.sqrt(spec.y_weight), samples)[:, np.newaxis]
    u_root = np.sqrt(spec.r_feedforward * np.outer(held.sum(axis=0), spec.u_weight)).ravel()
    rows = np.vstack([y_root * effect.reshape(samples * outputs, -1), np.diag(u_root)])
    wanted = np.pad(
        -y_root * uncancelled.reshape(samples * outputs, -1), ((0, len(u_root)), (0, 0))
    )
    size = np.tile(spec.u_typical, free)
    correction = size[:, np.newaxis] * np.linalg.lstsq(rows * size, wanted)[0]

    response = np.zeros((taps, *static.shape))
    response[lead:] = static
    response[:free] += correction.reshape(free, *static.shape)
    return np.diff(response, axis=0, prepend=0.0)


def step_responses(model: Array, spec: CostSpec, samples: int) -> Array:
    """Return y after a unit step of each u and each d, shaped (samples, outputs, causes)."""
    layout = spec.layout
    causes, size = layout.inputs + layout.disturbances, np.append(spec.u_typical, spec.d_typical)
    history = np.zeros((layout.past * layout.channels, causes))
    responses = []
    for _ in range(samples):
        responses.append(y := model[:, :-1] @ history)
        if np.any(np.abs(y) * size > _RUNAWAY * spec.y_typical[:, np.newaxis]):
            break
        history = np.vstack([history[layout.channels :], y, np.eye(causes)])
    return np.array(responses)


def with_feedforward(problem: Problem, spec: CostSpec, taps: Array) -> Problem:
    """Fix the last inputs of a formulation's problem to the forecast, which joins its parameters.

    The cost of the other inputs becomes that of their distance from the feedforward signal.
    """
    layout = dataclasses.replace(spec.layout, offset_free=False)
    is_moved = np.tile(
        np.arange(layout.inputs + layout.disturbances) < layout.inputs, layout.future
    )
    # Disturbances that are variables themselves are replaced. Others need an equality.
    replaced = problem.starts_with_inputs
    stays = np.ones(problem.variables, dtype=bool)
    if replaced:
        stays[: len(is_moved)] = is_moved

    variables, known = layout.selectors(int(stays.sum()))
    old_variables = np.empty((problem.variables, variables.shape[1]))
    old_variables[stays] = variables
    if replaced:
        old_variables[~stays] = known.forecast
    old_parameters = known._replace(forecast=known.forecast[:0], earlier=known.earlier[:0])
    fixed = problem.substituted(np.vstack([old_variables, *old_parameters]))
    equalities = fixed.equalities
    if not replaced:
        size = spec.tiled(spec.d_typical)[:, np.newaxis]
        follows = (fixed.inputs[~is_moved] - known.forecast) / size
        equalities = follows if equalities is None else np.vstack([equalities, follows])

    in_history = known.history.reshape(layout.past, layout.channels, -1)[:, -layout.disturbances :]
    beyond = np.tile(known.forecast[-layout.disturbances :], (layout.future - 1, 1))
    d = np.vstack([known.earlier, *in_history, known.forecast, beyond])
    # Each planned sample sees the taps, oldest first, on its own window of d.
    oldest_first = np.hstack(list(taps[::-1]))
    starts = layout.disturbances * np.arange(layout.future)
    u_ff = np.vstack([oldest_first @ d[at : at + oldest_first.shape[1]] for at in starts])
    squared = fixed.squared.copy()
    rows = input_cost_rows(spec.disturbances_as_inputs())[is_moved]
    squared[rows] -= np.sqrt(spec.tiled(spec.u_weight))[:, np.newaxis] * u_ff
    return dataclasses.replace(
        fixed,
        inputs=fixed.inputs[is_moved],
        squared=squared,
        typical=problem.typical[stays],
        equalities=equalities,
    )
