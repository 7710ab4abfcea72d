"""A model's gain matrix where it matters for interaction: at rest, and near the crossover."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framework.identification import Identification, TimeScales
from framework.lti import DelayedModel

Complex = NDArray[np.complex128]

# "At rest" is a rate that is this much slower than the slowest path, which keeps clear of z = 1.
_NEARLY_ZERO = 1e-6
# A log cannot tell a pole that is slower than itself from an integrator, on either side of 1. The
# gains are then taken at a rate this much faster, where all such poles act alike.
_BEYOND_INTEGRATORS = 3.0
# The usual bounds on a crossover: below half the inverse dead time, and above twice an unstable
# pole. Noise and the inputs' range seldom let a loop be over ten times as fast as its plant.
_OF_DEAD_TIME, _OF_UNSTABLE_POLE, _MOST_SPEED_UP = 0.5, 2.0, 10.0


def scaled(found: Identification, model: DelayedModel) -> DelayedModel:
    """Return a model from the inputs that can be moved, in standard deviations of the log."""
    moved, (u_spread, y_spread) = found.log.moved_inputs, found.log.spreads
    return model.first_inputs(moved).scaled(u_spread[:moved], 1 / y_spread)


def part_of(model: DelayedModel, outputs: Sequence[int], inputs: Sequence[int]) -> DelayedModel:
    """Return the model between these channels. The inputs must be in rising order."""
    kept = np.isin(model.sources, inputs)
    sources = np.searchsorted(inputs, model.sources[kept])
    return DelayedModel(model.a, model.b[:, kept], model.c[outputs], sources, model.delays[kept])


def gains_at(model: DelayedModel, rates: ArrayLike) -> Complex:
    """Return the transfer matrices at these values of s, in radians per sample."""
    z = np.exp(np.array(rates, dtype=np.complex128, ndmin=1))
    # For a few points, this is much cheaper than the decomposition behind ``model.response``.
    seen = [np.linalg.solve(each * np.eye(len(model.a)) - model.a.T, model.c.T).T for each in z]
    return np.asarray(np.array(seen) @ model.b @ model.delay_response(z))


def relative_gains(gains: Complex) -> Complex:
    """Return Bristol's relative gain array of each matrix, by the pseudo-inverse if not square."""
    # The array does not depend on the size of the channels on the narrow side, but rounding does.
    axis = -1 if gains.shape[-2] <= gains.shape[-1] else -2
    balanced = gains / (np.linalg.norm(gains, axis=axis, keepdims=True) + 1e-300)
    return np.asarray(balanced * np.linalg.pinv(balanced).swapaxes(-1, -2))


def integrates(found: Identification) -> bool:
    """Return whether the model has a pole that the log cannot tell from an integrator."""
    return bool(np.abs(found.model.poles - 1).min() < 1 / log_length(found))


def growth_rate(found: Identification) -> float:
    """Return the rate per sample at which the model runs away, or 0 if the log is too short."""
    rate = math.log(max(np.abs(found.model.poles).max(), 1.0))
    return rate if rate > 1 / log_length(found) else 0.0


def rate_at_rest(found: Identification) -> float:
    """Return the real s that stands for zero. The gains of an integrator are finite there."""
    if integrates(found):
        return _BEYOND_INTEGRATORS / log_length(found)
    return _NEARLY_ZERO / max(float(found.time_scales.duration.max()), 1.0)


def achievable_crossover(found: Identification) -> float:
    """Return the frequency in radians per sample that the slowest loop can reach, zeros aside."""
    model, limits = scaled(found, found.model), []
    for row in np.eye(model.outputs):
        alone = DelayedModel(model.a, model.b, row @ model.c, model.sources, model.delays)
        times = TimeScales.of(alone, np.ones(model.inputs), log_length(found))
        limits.append(min(_OF_DEAD_TIME / times.onset.min(), _MOST_SPEED_UP / times.response_time))
    return max(float(min(limits)), _OF_UNSTABLE_POLE * growth_rate(found))


def log_length(found: Identification) -> int:
    """Return the number of samples in the longest unbroken part of the log."""
    return max(map(len, found.log.recordings))
