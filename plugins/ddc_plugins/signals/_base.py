"""What all the test signals share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

import framework
from framework.arrays import Array, per_channel
from framework.options import Component, NonNegative, NonNegativePerChannel, Positive


@dataclass(kw_only=True)
class Signal(Component, ABC):
    amplitude: NonNegativePerChannel = 1.0
    """Peak value of the test signal."""

    def generate(self, samples: int, channels: int, dt: float = 1.0, seed: int = 0) -> Array:
        """The signal around zero, shaped (samples, channels), sampled every ``dt`` seconds."""
        if samples < 2 or channels < 1 or not dt > 0:
            raise framework.Error(
                "A signal needs two samples or more, a channel and a positive dt, "
                f"but got samples={samples}, channels={channels}, dt={dt}."
            )
        amplitude = per_channel(self.amplitude, "amplitude", channels)
        return amplitude * self._shape(samples, channels, dt, np.random.default_rng(seed))

    @abstractmethod
    def _shape(self, samples: int, channels: int, dt: float, random: np.random.Generator) -> Array:
        """The signal for an amplitude of one."""


@dataclass(kw_only=True)
class BandSignal(Signal):
    low: NonNegative = 0.0
    """Lowest frequency in Hz."""
    high: Positive | None = None
    """Highest frequency in Hz. Unset: half the sampling frequency."""

    def _band(self, dt: float) -> tuple[float, float]:
        """The band in cycles per sample."""
        low, high = self.low * dt, 0.5 if self.high is None else self.high * dt
        if not low < high <= 0.5 + 1e-12:
            raise framework.Error(
                f"The band from low={self.low:g} to high={high / dt:g} Hz must rise, and end at "
                f"half the sampling frequency ({0.5 / dt:g} Hz) or below."
            )
        return low, high


def whole_samples(seconds: float, dt: float, name: str, least: int) -> int:
    """A length of time, rounded to samples."""
    samples = round(seconds / dt)
    if samples < least:
        raise framework.Error(
            f"{name}={seconds:g} is too short. With a sample time of {dt:g} s it must be at least "
            f"{least * dt:g} s."
        )
    return samples
