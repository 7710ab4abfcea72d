"""A lag and a dead time for each input, from which the fits of one output start."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddc_plugins.nonlinear._data import OutputData
from ddc_plugins.nonlinear._fit import Fit
from ddc_plugins.nonlinear._prior import Prior
from ddc_plugins.nonlinear._structure import BIAS, DEAD_TIME, GAIN, LAG, PAIR, SENSOR, Structure
from framework.arrays import Array
from framework.lti import DelayedModel

_LAGS, _DEAD_TIMES = 7, 7
# A dead time is long from this many lags on.
_LONG = 3


def lagged(signals: Array, lag: float) -> Array:
    """Return signals behind a lag along their last axis, in deviations from their first row."""
    from scipy.signal import lfilter

    pole = math.exp(-1 / lag)
    # The tiny offset keeps a response that decays from reaching denormal numbers, which are slow.
    return np.asarray(lfilter([0, 1 - pole], [1, -pole], signals - signals[..., :1] + 1e-60))


def apparent_times(model: DelayedModel, output: int, data: OutputData) -> Array:
    """Return the lag and the dead time in rows with which each path of a linear model responds."""
    factor = data.errors.factor
    steps = np.abs(model.step_response(data.rows * factor // 2 + 2)[:, output])
    pulses = np.diff(steps, axis=0)
    dead_times = np.argmax(pulses >= pulses.max(axis=0) / 2, axis=0)
    rises = np.argmax(steps >= 0.63 * steps.max(axis=0), axis=0)
    return np.column_stack([np.maximum((rises - dead_times) / factor, 0.5), dead_times / factor])


def first_guesses(data: OutputData, linear_times: Array, integrates: bool) -> Iterator[Fit]:
    """Yield a second one if a dead time is so long that it may span a period of the test."""
    yield (guess := _first_guess(data, linear_times, integrates))
    paths = guess.structure.paths(guess.values)
    is_long = paths[:, DEAD_TIME] > _LONG * np.exp(paths[:, LAG]) + data.rows / 50
    if is_long.any():
        shorter = np.where(is_long, paths[:, DEAD_TIME] / 2, np.inf)
        yield _first_guess(data, linear_times, integrates, shorter)


def _first_guess(
    data: OutputData, linear_times: Array, integrates: bool, longest: Array | None = None
) -> Fit:
    """Search a grid, which holds the times of the linear model too.

    That model may be far off, as where the gain changes its sign. So each input has a cubic here.
    """
    inputs = data.x.shape[2]
    data = replace(data, errors=data.errors.with_noise_of(data.z, [data.rows / 50], plain=True))
    target = data.errors.whitened(data.z[np.newaxis])[:, 0]
    lags = np.geomspace(1, data.rows / (40 if integrates else 4) + 1, _LAGS)
    dead_times = [0, *np.geomspace(1, data.rows / 10 + 1, _DEAD_TIMES)]

    def columns(j: int, lag: float, dead_time: float) -> Array:
        powers = [data.x[..., j] ** n for n in range(1, 4 if j in data.curved_inputs else 2)]
        responses = lagged(np.array(powers), lag)
        responses = np.pad(responses, ((0, 0), (0, 0), (round(dead_time), 0)))[..., : data.rows]
        return data.errors.whitened(responses.cumsum(axis=-1) if integrates else responses)

    def unexplained(blocks: list[Array]) -> float:
        regressors = np.hstack(blocks)
        products = target @ regressors
        return float(-products @ np.linalg.lstsq(regressors.T @ regressors, products)[0])

    times = [(1.0 if integrates else lag, dead_time) for lag, dead_time in linear_times]
    blocks = [columns(j, *each) for j, each in enumerate(times)]
    for j in range(inputs):
        others, grid = blocks[:j] + blocks[j + 1 :], itertools.product(lags, dead_times)
        allowed = [each for each in (times[j], *grid) if longest is None or each[1] < longest[j]]
        times[j] = min(allowed, key=lambda t: unexplained([columns(j, *t), *others]))
        blocks[j] = columns(j, *times[j])

    structure = Structure(inputs, integrates=integrates)
    guess = np.zeros(structure.basics)
    paths = structure.paths(guess)
    paths[:, GAIN] = np.linalg.lstsq(np.column_stack([each[:, 0] for each in blocks]), target)[0]
    lag, dead_time = np.transpose(times)
    strongest = np.abs(paths[:, GAIN]).argmax()
    sensor = max(min(dead_time[strongest], lag[strongest]) / 4, 0.3)
    paths[:, LAG], paths[:, DEAD_TIME] = np.log(lag), np.maximum(dead_time - sensor, 0)
    paths[:, PAIR], guess[SENSOR] = np.log(np.maximum(lag / 3, 0.5)), math.log(sensor)
    guess[BIAS] = (0 if integrates else data.z.mean()) - data.x.mean(axis=(0, 1)) @ paths[:, GAIN]
    return Fit(data, Prior.around(structure, guess), guess)
