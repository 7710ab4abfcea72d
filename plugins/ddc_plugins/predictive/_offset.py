"""Offset-free tracking: plan around the steady state that meets the reference.

The one-step model's error is filtered into a disturbance d. At rest, d is exactly what the model
misses, be it a load or a wrong gain, so the plant rests at an equilibrium of the model plus d. The
plan is made in deviations from the equilibrium that meets the reference, where doing nothing costs
nothing. If the reference can be met, a stable loop can therefore rest nowhere else.
"""

import dataclasses
import warnings

import numpy as np

from ddc_plugins.predictive._problem import Horizon, Problem, Symbols
from framework.arrays import Array

# An output is not chased if one standard deviation of it would take a thousand of the input.
_WEAKEST_GAIN = 1e-3


def imbalance(expected: Array, horizon: Horizon) -> Array:
    """The matrix that gives the one-step model's error from [y; u; 1], if y and u stay there."""
    outputs = horizon.outputs
    summed = expected[:, :-1].reshape(outputs, horizon.past, -1).sum(axis=1)
    return np.column_stack([np.eye(*summed.shape) - summed, -expected[:, -1]])


def steady_target(expected: Array, horizon: Horizon) -> Array:
    """The matrix that gives the equilibrium [y; u] from [reference; d; 1].

    Of those that come nearest to the reference, it is the one with the cheapest input.
    """
    from scipy.linalg import null_space

    outputs = horizon.outputs
    size = np.append(horizon.y_typical, horizon.u_typical)
    error = imbalance(expected, horizon)
    balance = error[:, :-1] * size / horizon.y_typical[:, np.newaxis]
    reference, d, one = np.split(np.eye(2 * outputs + 1), [outputs, 2 * outputs])
    to_size = 1 / horizon.y_typical[:, np.newaxis]
    target = np.linalg.pinv(balance) @ (to_size * (d - error[:, -1:] @ one))

    equilibria = null_space(balance)
    _, gains, right = np.linalg.svd(equilibria[:outputs][horizon.q > 0])
    moving, idle = np.split(equilibria @ right.T, [int(np.sum(gains > _WEAKEST_GAIN))], axis=1)
    if moving.shape[1] < min(np.count_nonzero(horizon.q), horizon.inputs):
        warnings.warn(
            "offset_free cannot remove every steady error: the learned model has next to no "
            "static gain to an output, or to a combination of them.",
            stacklevel=2,
        )
    # An input with r = 0 is the cheapest, but is still not moved for nothing.
    u_weight = (horizon.r + 1e-6 * (horizon.r.max() or 1.0)) / horizon.u_scale**2
    root = (size * np.sqrt(np.append(horizon.y_weight, u_weight)))[:, np.newaxis]
    for rows, directions, wanted in (
        (slice(outputs), moving, to_size * reference),
        (slice(outputs, None), idle, 0.0),
    ):
        miss = root[rows] * (wanted - target[rows])
        target = target + directions @ np.linalg.lstsq(root[rows] * directions[rows], miss)[0]
    return size[:, np.newaxis] * target


def recentred(problem: Problem, horizon: Horizon, target: Array) -> Problem:
    """The problem in deviations from the steady target. d is appended to its known vector."""
    outputs, planned = horizon.outputs, len(problem.inputs)
    old = Symbols.of(horizon, problem.variables)
    known = np.vstack([old.reference[outputs : 2 * outputs], old.one])
    by_reference, by_d, by_one = np.split(target, [outputs, 2 * outputs], axis=1)
    steady = np.hstack([np.hstack([by_reference, by_one]) @ known, by_d])
    y, u = np.split(steady, [outputs])
    y_held, u_held = np.tile(y, (horizon.future, 1)), np.tile(u, (horizon.future, 1))

    # The old vector from the new one. Its constant is zero, for the target has taken that in.
    change = np.eye(steady.shape[1] - outputs, steady.shape[1])
    change[problem.variables :] -= np.vstack(
        [np.tile(steady, (horizon.past, 1)), y, old.one @ change, y_held]
    )
    if problem.starts_with_inputs:
        change[:planned] -= u_held
        inputs = np.eye(planned, change.shape[1])
    else:
        inputs = problem.inputs @ change + u_held
    return dataclasses.replace(
        problem,
        inputs=inputs,
        outputs=problem.outputs @ change + y_held,
        squared=problem.squared @ change,
        absolute=None if problem.absolute is None else problem.absolute @ change,
        zero=None if problem.zero is None else problem.zero @ change,
    )
