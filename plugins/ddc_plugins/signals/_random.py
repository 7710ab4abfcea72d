"""Broadband signals drawn from a seed."""

import math
from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.signals._base import BandSignal, Signal, whole_samples
from framework.arrays import Array, per_channel
from framework.options import Count, NonNegativePerChannel, Positive, PositivePerChannel


@dataclass(kw_only=True)
class WhiteNoise(Signal):
    """Gaussian white noise, clipped to a limit."""

    amplitude: NonNegativePerChannel = 1.0
    """Standard deviation of the test signal, before clipping."""
    limit: PositivePerChannel | None = None
    """The magnitude at which the test signal is clipped. Unset: four standard deviations."""

    def generate(self, samples: int, channels: int, dt: float = 1.0, seed: int = 0) -> Array:
        limit = per_channel(self.limit or 4 * np.array(self.amplitude), "limit", channels)
        return np.clip(super().generate(samples, channels, dt, seed), -limit, limit)

    def _shape(self, samples: int, channels: int, dt: float, random: np.random.Generator) -> Array:
        return random.standard_normal((samples, channels))


@dataclass(kw_only=True)
class PRBS(Signal):
    """Pseudo-random binary signal from a maximum-length shift register.

    The channels are successive stretches of one sequence, long enough that none repeats another.
    """

    hold: Positive | None = None
    """Seconds for which each bit is held. Unset: one sample."""

    def _shape(self, samples: int, channels: int, dt: float, random: np.random.Generator) -> Array:
        from scipy.signal import max_len_seq

        hold = 1 if self.hold is None else min(whole_samples(self.hold, dt, "hold", 1), samples)
        bits = math.ceil(samples / hold)
        order = max((bits * channels).bit_length(), 2)
        state = (random.integers(1, 2**order) >> np.arange(order)) & 1
        sequence, _ = max_len_seq(order, state=state, length=bits * channels)
        return np.repeat(2.0 * sequence.reshape(channels, bits).T - 1.0, hold, axis=0)[:samples]


@dataclass(kw_only=True)
class Multisine(BandSignal):
    """Equally strong sinusoids with random phases, each with whole periods in the recording."""

    sinusoids: Count | None = None
    """The number of sinusoids per channel. They are spread evenly, and no two channels share one.
    Unset: all in the band."""

    def _shape(self, samples: int, channels: int, dt: float, random: np.random.Generator) -> Array:
        low, high = self._band(dt)
        # Neither a constant nor the alternating sequence can be given a phase.
        lines = np.arange(1, (samples + 1) // 2)
        lines = lines[(lines >= low * samples - 1e-9) & (lines <= high * samples + 1e-9)]
        wanted = 1 if self.sinusoids is None else self.sinusoids * channels
        if len(lines) < wanted:
            raise framework.Error(
                f"The multisine needs {wanted} frequencies, but {samples} samples have only "
                f"{len(lines)} in this band. Widen it, record longer, or use fewer sinusoids."
            )
        if self.sinusoids is None:
            chosen = np.tile(lines[:, np.newaxis], channels)
        else:
            spread = (np.arange(wanted) + 0.5) * len(lines) / wanted
            chosen = lines[spread.astype(int)].reshape(-1, channels)
        spectrum = np.zeros((samples // 2 + 1, channels), dtype=np.complex128)
        spectrum[chosen, np.arange(channels)] = np.exp(2j * np.pi * random.random(chosen.shape))
        signal = np.fft.irfft(spectrum, samples, axis=0)
        normalised: Array = signal / np.abs(signal).max(axis=0)
        return normalised
