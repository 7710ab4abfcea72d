"""Noticing a signal that is outside the logged range, stays at a bound, or stands still."""

import math
from collections.abc import Mapping

from ddc_plugins.links._watching.detector import Sample, amount
from framework import Channel
from framework.reporting import apart

# In response times. A set point step may well hold an input at its bound for a shorter time.
_SATURATED = 3.0
# An input is at a bound within this share of its range, since a link may round it.
_AT_BOUND = 0.002
# A reading is noisy if it turns back in this share of the samples, and changes by more than its
# smallest step in this share. Such a reading repeats itself in under half of its samples.
_TURNING, _WIDE, _NOISE_MEMORY = 0.3, 0.15, 50
# By chance, it would then stand still for so many samples less than once in 10^12.
_FROZEN = 40


class OutsideRange:
    code = "outside_range"
    remedies = ("Stay within that range, or record a test that covers this one and design again.",)

    def __init__(
        self,
        channel: Channel,
        position: int,
        ends: tuple[float, float],
        margin: float,
        patience: float,
    ) -> None:
        """It must be beyond the margin for ``patience`` samples more than it was lately within."""
        self.channel, self._position, self._ends, self._patience = channel, position, ends, patience
        self._low, self._high = ends[0] - margin, ends[1] + margin
        self._outside, self._value, self._holds = 0.0, math.nan, False

    def holds(self, sample: Sample) -> bool:
        value = sample.values[self._position]
        if value < self._low or value > self._high:
            self._outside, self._value = min(self._outside + 1, self._patience), value
            self._holds = self._holds or self._outside == self._patience
        elif self._outside and not math.isnan(value):
            self._outside = max(self._outside - 1, 0.0)
            self._holds = self._holds and self._outside > 0
        return self._holds

    def describe(self) -> str:
        value, low, high = apart([self._value, *self._ends], 3)
        return (
            f"'{self.channel.name}' is at {f'{value} {self.channel.unit}'.strip()}, outside the "
            f"range of {low} to {high} that the controller was designed on."
        )


class Saturation:
    code = "saturated_input"
    remedies = (
        "Choose a set point that the plant can reach, or look for a load that is too large.",
    )

    def __init__(
        self,
        channel: Channel,
        position: int,
        bounds: tuple[float, float],
        tolerances: Mapping[int, float],
        response_time: float,
    ) -> None:
        """``tolerances`` has the control errors that do not matter, by their outputs' positions."""
        self.channel, self._position, self._tolerances = channel, position, tolerances
        near = _AT_BOUND * (width if math.isfinite(width := bounds[1] - bounds[0]) else 0.0)
        self._low, self._high = bounds[0] + near, bounds[1] - near
        self._patience, self._count = _SATURATED * response_time, 0.0
        self._value, self._holds = math.nan, False

    def holds(self, sample: Sample) -> bool:
        value = sample.values[self._position]
        if sample.mode != "control":
            self._count, self._holds = 0.0, False
        elif (value <= self._low or value >= self._high) and self._misses_set_point(sample):
            self._count, self._value = min(self._count + 1, self._patience), value
            self._holds = self._holds or self._count == self._patience
        elif self._count:
            # Noise takes a saturated input off its bound now and then.
            self._count = max(self._count - 2, 0.0)
            self._holds = self._holds and self._count > self._patience / 2
        return self._holds

    def _misses_set_point(self, sample: Sample) -> bool:
        values, wanted = sample.values, sample.set_points
        return any(abs(values[i] - wanted[i]) > each for i, each in self._tolerances.items())

    def describe(self) -> str:
        side = "lower" if self._value <= self._low else "upper"
        return (
            f"'{self.channel.name}' stays at its {side} bound, "
            f"{amount(self._value, self.channel, 4)}, and the set point is not reached."
        )


class FrozenReading:
    code = "frozen_reading"
    remedies = (
        "Check the sensor. The controller believes it, and may drive its input to a bound.",
    )

    def __init__(self, channel: Channel, position: int) -> None:
        self.channel, self._position = channel, position
        self._last, self._change, self._smallest = math.nan, 0.0, math.inf
        self._turning = self._wide = 0.0
        self._still, self._was_noisy = 0, False

    def holds(self, sample: Sample) -> bool:
        value = sample.values[self._position]
        change, self._last = value - self._last, value
        if change == 0:
            self._still += 1
        elif not math.isnan(change):
            kept = (1 - 1 / _NOISE_MEMORY) ** (self._still + 1)
            self._smallest = min(self._smallest, abs(change))
            self._turning = kept * self._turning + (change * self._change < 0) / _NOISE_MEMORY
            self._wide = kept * self._wide + (abs(change) > 1.5 * self._smallest) / _NOISE_MEMORY
            self._still, self._change = 0, change
            self._was_noisy = self._turning > _TURNING and self._wide > _WIDE
        return self._was_noisy and self._still >= _FROZEN

    def describe(self) -> str:
        return (
            f"'{self.channel.name}' was noisy, and now reads exactly "
            f"{amount(self._last, self.channel, 6)} in every sample."
        )
