"""Noticing that a plant no longer follows its model.

One load step and one response with a wrong gain can leave the very same error. So an error counts
at once only if it follows a cause that no load has: a change of the set point, or a step by hand.
Any other error must persist or recur.
"""

import math
from collections import deque

import numpy as np

from ddc_plugins.links._watching.design import scales_of
from ddc_plugins.links._watching.detector import Sample, amount
from ddc_plugins.links._watching.residuals import BLOCKS, WINDOW, Residuals
from framework import Channel
from framework.deployment import DesignBasis

# These are in blocks. The error of one load step stays near its peak for about half as long as the
# first. That peak fades over the second, and the error is forgotten over the third.
_PERSISTENT, _FADING, _FORGOTTEN = 8 * BLOCKS, 10 * BLOCKS, 40 * BLOCKS
# A mismatch shows only while the plant moves, so it is taken to last for so many blocks more.
_HELD = 3 * BLOCKS
# An error counts from this share of the response, as a gain that is off by a factor of 1.7 gives.
_SHARE = 0.4
# It must also be so many times the usual error in the log.
_TIMES_USUAL = 3.0
# And it must matter: it is this share of the logged range, or of the log's large responses. The
# second is less for a plant such as an axis, which travels far on small accelerations.
_OF_RANGE, _OF_RESPONSES = 0.04, 0.25
# A set point explains an error of up to so many times its own change, for so many blocks. A later
# error is more likely that of a load.
_EXPLAINED, _EXPLAINS_FOR = 3.0, 9
# An input that stood still and jumps by this share of its logged range was moved by hand.
_BY_HAND = 0.1


def _least_errors(basis: DesignBasis, response_time: float) -> list[float]:
    """The same comparison on the design's own log tells which errors are usual."""
    each = Residuals(basis, response_time)
    found = [(each.error, each.response) for row in basis.excerpt.tolist() if each.advance(row)]
    if len(found) < WINDOW:
        return [_OF_RANGE] * len(basis.noise)
    errors, responses = np.swapaxes(found, 0, 1)
    matters = np.minimum(_OF_RESPONSES * np.quantile(responses, 0.9, axis=0), _OF_RANGE)
    return list(map(float, np.maximum(_TIMES_USUAL * np.median(errors, axis=0), matters)))


class ModelCheck:
    """What the detectors of all outputs share. ``advance`` is called before them."""

    def __init__(self, basis: DesignBasis, response_time: float) -> None:
        self.residuals = Residuals(basis, response_time)
        self.least = _least_errors(basis, response_time)
        self.scales: list[float] = scales_of(basis).tolist()
        self._moved, self._outputs = len(basis.points[0].u), len(basis.points[0].y)
        self._forgetting = math.exp(-1 / response_time)
        self._averages = [math.nan] * self._outputs
        self._before: deque[list[float]] = deque([[math.nan] * self._moved] * 2, maxlen=2)
        self._causes, self._cause = deque([0.0], maxlen=_EXPLAINS_FOR), 0.0
        self.is_new = False
        """Whether the residuals have changed in this sample."""
        self.explained = 0.0
        """The largest error that a recent change of a set point, or a step by hand, can explain."""

    def advance(self, sample: Sample) -> None:
        values, first = sample.values, len(sample.values) - self._outputs
        for i, average in enumerate(self._averages):
            wanted = sample.set_points[first + i]
            if math.isnan(wanted) or math.isnan(average):
                # So a take-over is a change of the set point from where the output is.
                self._averages[i] = values[first + i]
            else:
                self._averages[i] = wanted + self._forgetting * (average - wanted)
                self._cause = max(self._cause, abs(wanted - average) / self.scales[first + i])
        if sample.mode != "control":
            for earlier, last, now, span in zip(*self._before, values, self.scales, strict=False):
                if earlier == last and abs(now - last) > _BY_HAND * span:
                    self._cause = math.inf
        self._before.append(values[: self._moved])
        self.is_new = self.residuals.advance(values, sample.set_points)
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
        error, least = residuals.error.item(i), check.least[i]
        is_large = error > max(least, _SHARE * residuals.response.item(i))
        self._peak = max(error, self._peak * (1 - 1 / _FADING))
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
        error = residuals.error[i] * self._check.scales[i - len(residuals.error)]
        return (
            f"'{self.channel.name}' does not respond as its model says: it is off by "
            f"{amount(error, self.channel, 2)} RMS. The plant may have changed, a valve may stick "
            "or the sensor may be faulty. An unmeasured load can be the cause too."
        )
