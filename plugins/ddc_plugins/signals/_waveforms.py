"""Signals of a fixed shape, which no seed changes."""

from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.signals._base import BandSignal, Signal, whole_samples
from framework.arrays import Array, per_channel
from framework.options import NonNegative, Positive, PositivePerChannel
from framework.reporting import counted


@dataclass(kw_only=True)
class SquareWave(Signal):
    """A square wave that starts high."""

    period: PositivePerChannel | None = None
    """The period in seconds. Unset: a tenth of the recording. A single number is lengthened for
    each further channel."""

    def _shape(self, samples: int, channels: int, dt: float, random: np.random.Generator) -> Array:
        seconds = per_channel(self.period or max(samples / 10, 2) * dt, "period", channels)
        if not isinstance(self.period, list):
            # Channels that switched together could not be told apart. Nor, for long, could those
            # whose periods have a simple ratio.
            seconds = seconds * (1 + np.arange(channels) / np.pi)
        periods = np.array([whole_samples(each, dt, "period", 2) for each in seconds])
        return np.where(np.arange(samples)[:, np.newaxis] % periods < periods / 2, 1.0, -1.0)


@dataclass(kw_only=True)
class Chirp(BandSignal):
    """A sine whose frequency rises linearly. Each further channel starts later in the sweep."""

    def _shape(self, samples: int, channels: int, dt: float, random: np.random.Generator) -> Array:
        low, high = self._band(dt)
        starts = np.arange(channels) * samples // channels
        k = (np.arange(samples)[:, np.newaxis] + starts) % samples
        signal: Array = np.sin(2 * np.pi * (low + (high - low) * k / (2 * samples)) * k)
        return signal


@dataclass(kw_only=True)
class Doublet(Signal):
    """One pulse up and one down, on each channel in turn."""

    width: Positive | None = None
    """Seconds for both pulses together. Unset: ten samples."""
    start: NonNegative | None = None
    """Seconds before the first doublet. Unset: a tenth of the recording."""

    def _shape(self, samples: int, channels: int, dt: float, random: np.random.Generator) -> Array:
        pulse = 5 if self.width is None else whole_samples(self.width, dt, "width", 2) // 2
        start = samples // 10 if self.start is None else round(self.start / dt)
        turn = (samples - start) // channels
        if turn < 2 * pulse:
            raise framework.Error(
                f"{counted(channels, 'doublet')} of {2 * pulse} samples after the first {start} "
                f"would need {start + 2 * pulse * channels} samples, but the recording has "
                f"{samples}."
            )
        signal = np.zeros((samples, channels))
        for channel in range(channels):
            first = start + channel * turn
            signal[first : first + 2 * pulse, channel] = np.repeat([1.0, -1.0], pulse)
        return signal
