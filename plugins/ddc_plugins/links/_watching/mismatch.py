"""Noticing that a plant no longer follows its model.

One load step and one response with a wrong gain can leave the very same error. So an error counts
at once only if it follows a cause that no load has: a change of the set point, or a step by hand.
Any other error must persist or recur.
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ddc_plugins.links._watching.detector import Sample, amount
from ddc_plugins.links._watching.observers import Observers
from framework import Channel
from framework.arrays import Array
from framework.deployment import DesignBasis
from framework.lti import DelayedModel

# Errors are averaged over so many blocks in a response time, which takes out most of the noise.
_BLOCKS = 6
# These are in blocks. An error is judged over a window that holds a whole response.
_WINDOW = 2 * _BLOCKS
# The error of one load step stays near its peak for about half as long as this.
_PERSISTENT, _FORGOTTEN = 8 * _BLOCKS, 40 * _BLOCKS
_HELD = 10 * _BLOCKS
# An error counts from this share of the response, as a gain that is off by a factor of 1.7 gives.
_SHARE = 0.4
# It must also be so many times the usual error in the log, and this share of the logged range.
_TIMES_USUAL, _LEAST = 3.0, 0.04
# A set point explains an error of up to so many times its own change.
_EXPLAINED = 5.0
# An input that stood still and jumps by this share of its logged range was moved by hand.
_BY_HAND = 0.1


class Residuals:
    """The error of the local models, and the size of the response, as RMS values over a window.

    All sizes are shares of an output's logged range.
    """

    def __init__(self, basis: DesignBasis, response_time: float) -> None:
        self._observers, self._response_time = Observers(basis, response_time), response_time
        self._stride = max(round(response_time / _BLOCKS), 1)
        self._inputs, outputs = basis.models[0].inputs, basis.models[0].outputs
        self._moved = len(basis.points[0].u)
        self.span: Array = np.where(basis.high > basis.low, basis.high - basis.low, 1.0)
        self._points = np.array([np.append(each.inputs, each.y) for each in basis.points])
        samples = round(response_time) + max(each.delays.max() for each in basis.models)
        self._gains = [_gains(each, samples) for each in basis.models]
        self._visited: deque[Array] = deque(maxlen=2 * _WINDOW)
        self._window = np.zeros((_WINDOW, 3, outputs))
        self._sums = np.zeros((2, len(basis.models), outputs))
        self._last: list[float] | None = None
        self._blocks = self._samples = self._blind = 0
        self.error, self.response, self.unrest = np.zeros((3, outputs))

    def advance(self, values: list[float]) -> bool:
        """Take a row of all channels, and return whether the results are new."""
        is_lost = math.isnan(sum(values))
        self._blind = self._blind + 1 if is_lost else 0
        if self._blind > self._response_time:
            self._last = None
        if self._last is None:
            if is_lost:
                return False
            self._start(values)
        elif is_lost:
            pairs = zip(values[: self._inputs], self._last, strict=False)
            held = [old if math.isnan(new) else new for new, old in pairs]
            values = held + values[self._inputs :]
        self._last, row = values, np.array(values)
        did, should = self._observers.step(row[: self._inputs], row[self._inputs :], is_lost)
        self._sums[0] += did
        self._sums[1] += should
        self._samples += 1
        if self._samples < self._stride:
            return False
        self._close_block(row)
        return True

    def _start(self, values: list[float]) -> None:
        """A plant that is not where the model would rest may be moving, by about as much."""
        row = np.array(values)
        u, y = np.split(row, [self._inputs])
        self._observers.start(u, y)
        self._window[:], self._sums[:], self._samples, self._blocks = 0.0, 0.0, 0, 0
        self._visited.clear()
        nearest = int(np.square((self._points - row) / self.span).sum(axis=1).argmin())
        (static, early), (du, dy) = (
            self._gains[nearest],
            np.split(row - self._points[nearest], [len(u)]),
        )
        scale = self.span[len(u) :]
        balancing = np.linalg.lstsq(static / scale[:, np.newaxis], (dy - static @ du) / scale)[0]
        self._unrest = np.abs(early @ balancing) / scale

    def _close_block(self, row: Array) -> None:
        did, should = self._sums / self._stride
        if len(did) > 1:
            visited = self._visit(row)
            did, should = did[visited], should[visited]
        errors = did - should
        # A plant that lies between the local models agrees with them.
        error = np.maximum(errors.min(axis=0), 0.0) + np.minimum(errors.max(axis=0), 0.0)
        self._window[self._blocks % _WINDOW] = (
            error,
            np.abs(did).min(axis=0),
            np.abs(should).min(axis=0),
        )
        self.error, *sizes = np.sqrt(np.square(self._window).mean(axis=0))
        self.response = np.maximum(*sizes)
        self._sums[:], self._samples, self._blocks = 0.0, 0, self._blocks + 1
        self.unrest = self._unrest * math.exp(min(2 - self._blocks / _WINDOW, 0.0))
        if not self.error.max() < 1e30:  # An unstable mode that no output shows has overflowed.
            self._last, self.error, self.response = None, *np.zeros((2, len(error)))

    def _visit(self, row: Array) -> Array:
        """The models of the points that lie around where the plant has lately been."""
        distances = np.square(np.nan_to_num((self._points - row) / self.span))
        near = np.zeros(len(distances), dtype=bool)
        # A gain may depend on the input or on the output, which differ while the plant moves.
        for part in np.split(distances, [self._inputs], axis=1):
            near[part.sum(axis=1).argsort()[:2]] = True
        self._visited.append(near)
        ends = self._points[np.any(self._visited, axis=0)]
        return np.all(
            (self._points >= ends.min(axis=0)) & (self._points <= ends.max(axis=0)), axis=1
        )


def _gains(model: DelayedModel, samples: int) -> tuple[Array, Array]:
    """The static gain, which is huge for an integrator, and the gain after so many samples."""
    return model.response(np.array([1 + 1e-9 + 0j])).values[0].real, model.step_response(
        samples + 1
    )[-1]


class ModelCheck:
    """What the detectors of all outputs share. ``advance`` is called before them."""

    def __init__(self, basis: DesignBasis, response_time: float) -> None:
        self.residuals = Residuals(basis, response_time)
        self._moved, self._outputs = len(basis.points[0].u), len(basis.points[0].y)
        usual = np.array(list(self._errors_in(basis, response_time)) or [basis.noise * 0])
        self.least: list[float] = np.maximum(
            _TIMES_USUAL * np.median(usual, axis=0), _LEAST
        ).tolist()
        self._span = self.residuals.span.tolist()
        self._forgetting = math.exp(-1 / response_time)
        self._averages = [math.nan] * self._outputs
        self._before: deque[list[float]] = deque([[math.nan] * self._moved] * 2, maxlen=2)
        self._causes, self._cause = deque([0.0], maxlen=_WINDOW + _BLOCKS), 0.0
        self.is_new, self.explained = False, 0.0

    @staticmethod
    def _errors_in(basis: DesignBasis, response_time: float) -> Iterator[Array]:
        residuals = Residuals(basis, response_time)
        return (residuals.error for row in basis.excerpt.tolist() if residuals.advance(row))

    def advance(self, sample: Sample) -> None:
        values, first = sample.values, len(sample.values) - self._outputs
        for i, average in enumerate(self._averages):
            wanted = sample.set_points[first + i]
            if math.isnan(wanted) or math.isnan(average):
                self._averages[i] = values[first + i]
            else:
                self._averages[i] = wanted + self._forgetting * (average - wanted)
                self._cause = max(self._cause, abs(wanted - average) / self._span[first + i])
        if sample.mode != "control":
            for earlier, last, now, span in zip(*self._before, values, self._span, strict=False):
                if earlier == last and abs(now - last) > _BY_HAND * span:
                    self._cause = math.inf
        self._before.append(values[: self._moved])
        self.is_new = self.residuals.advance(values)
        if self.is_new:
            self._causes.append(self._cause)
            self._cause, self.explained = 0.0, _EXPLAINED * max(self._causes)


class Mismatch:
    code = "model_mismatch"
    remedies = (
        "Check that the actuator follows its signal and that the sensor responds.",
        "If the plant has changed, record a new test and design again.",
    )

    def __init__(self, channel: Channel, output: int, check: ModelCheck) -> None:
        self.channel, self._output, self._check = channel, output, check
        self._peak, self._persisted, self._held = 0.0, 0.0, 0

    def holds(self, sample: Sample) -> bool:
        if not (check := self._check).is_new:
            return self._held > 0
        i, residuals = self._output, check.residuals
        error, least = residuals.error.item(i), check.least[self._output]
        is_large = error > max(least, _SHARE * residuals.response.item(i))
        self._peak = max(error, self._peak * (1 - 1 / _HELD))
        is_lasting = is_large and error > self._peak / 2
        self._persisted += is_lasting - self._persisted / _FORGOTTEN
        has_cause = least + residuals.unrest.item(i) < error < check.explained
        if is_large and (has_cause or self._persisted > _PERSISTENT):
            self._held = _HELD
        else:
            self._held = max(self._held - 1, 0)
        return self._held > 0

    def describe(self) -> str:
        residuals, i = self._check.residuals, self._output
        error = residuals.error[i] * residuals.span[i - len(residuals.error)]
        return (
            f"'{self.channel.name}' does not respond as its model says: it is off by "
            f"{amount(error, self.channel, 2)} RMS. The plant may have changed, a valve may stick "
            "or the sensor may be faulty. An unmeasured load can be the cause too."
        )
