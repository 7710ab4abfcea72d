"""The test of whether a linear model leaves anything that a nonlinear one could explain.

It is a score test, which fits nothing. So a linear log costs little time, and never loads numba.
"""

import numpy as np

from ddc_plugins.nonlinear._data import OutputData
from ddc_plugins.nonlinear._first_guess import apparent_times, lagged
from ddc_plugins.nonlinear._output_errors import OutputErrors
from framework.arrays import Array
from framework.lti import DelayedModel

# The nonlinear terms must explain more than chance does at this level, and at least this share of
# the energy in the whitened output. A gain that varies by a quarter explains several times that.
_LEVEL, _LEAST_SHARE = 1e-4, 3e-4
# A linear model that is far off leaves a noise model which hides the response. So the terms also
# count if, under plain noise, they explain this share of the misfit and the second of the output.
_OF_THE_MISFIT, _OF_THE_OUTPUT = 0.5, 0.03
# After a single step, a curve cannot be told from other dynamics or from a load.
_FEWEST_MOVES = 1.5


def seems_nonlinear(model: DelayedModel, output: int, data: OutputData) -> bool:
    from scipy.special import chdtri

    changes = np.diff(data.x, axis=1) ** 2
    if changes.sum() ** 2 < _FEWEST_MOVES * np.sum(changes**2):
        return False
    terms = [np.array(each) for each in _terms(model, output, data)]
    total, explained, rest, count = _energies(data.errors, data.z, *terms)
    by_chance = chdtri(max(count, 1), _LEVEL) * rest / max(data.count - count, 1)
    if explained > by_chance + _LEAST_SHARE * (total - rest):
        return True
    plain = data.errors.with_noise_of(data.z, [data.rows / 50], plain=True)
    total, explained, rest, _ = _energies(plain, data.z, *terms)
    return explained > max(_OF_THE_MISFIT * (explained + rest), _OF_THE_OUTPUT * total)


def _energies(
    errors: OutputErrors, z: Array, linear: Array, nonlinear: Array
) -> tuple[float, float, float, int]:
    """That of the output, what only the nonlinear terms explain, the rest, and their rank."""
    known, columns = _orthonormal(errors.whitened(linear)), errors.whitened(nonlinear)
    size = np.linalg.norm(columns, axis=0) + 1e-100
    new = _orthonormal((columns - known @ (known.T @ columns)) / size, least=0.01)
    white = errors.whitened(z[np.newaxis])[:, 0]
    total, explained, by_linear = (
        float(each @ each) for each in (white, white @ new, white @ known)
    )
    return total, explained, max(total - explained - by_linear, 0.0), new.shape[1]


def _terms(model: DelayedModel, output: int, data: OutputData) -> tuple[list[Array], list[Array]]:
    """How the response would change with linear parameters, and with each kind of nonlinearity."""
    from scipy.signal import oaconvolve

    factor, x = data.errors.factor, np.moveaxis(data.x, -1, 0)
    steps = model.step_response(data.rows * factor)[::factor, output]
    pulses = np.diff(steps, axis=0, prepend=0.0).T * np.ptp(data.errors.u, axis=(0, 1))[:, None]
    pulses /= np.ptp(data.errors.y) or 1.0

    def through(j: int, signal: Array) -> Array:
        return np.asarray(oaconvolve(signal - signal[:, :1], pulses[[j]], axes=1)[:, : data.rows])

    lags = apparent_times(model, output, data)[:, 0]
    responses = [through(j, each) for j, each in enumerate(x)]
    total = np.sum(responses, axis=0)
    level = total + np.mean(data.z - total, axis=1, keepdims=True)
    speed = np.diff(total, axis=1, prepend=0.0)
    lag = float(lags[np.argmax([each.std() for each in responses])])
    if lag > data.rows / 10:
        # The response of an integrator wanders off, so the readings tell the level.
        level = data.z[:, :1] + lagged(data.z, 3.0)
    linear, nonlinear = [], []
    for j, response in enumerate(responses):
        change = np.diff(response, axis=1, prepend=0.0)
        linear += [response, change, lagged(response, lags[j]), lagged(x[j], data.rows / 100)]
        nonlinear += [through(j, x[j] * other) for other in x[j + 1 :]]
        if j in data.curved_inputs:
            nonlinear += [through(j, each) for each in (x[j] ** 2, x[j] ** 3, np.abs(x[j]))]
            # If the gain changes its sign, the linear model may show no response at all.
            nonlinear += [lagged(x[j] ** 2, data.rows / 100), lagged(x[j] * speed, lag)]
    for power in (1, 2):
        nonlinear += [np.cumsum(level**power * speed, axis=1), lagged(level**power * speed, lag)]
    return linear, [*nonlinear, level * speed]


def _orthonormal(columns: Array, least: float | None = None) -> Array:
    """A basis of their span. Unless the ``least`` size that counts is given, all are scaled."""
    if least is None:
        columns, least = columns / (np.linalg.norm(columns, axis=0) + 1e-100), 1e-5
    squares, directions = np.linalg.eigh(columns.T @ columns)
    kept = squares > least**2
    return np.asarray(columns @ (directions[:, kept] / np.sqrt(squares[kept])))
