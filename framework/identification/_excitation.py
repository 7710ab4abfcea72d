"""How much an input moves, and how fast."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from framework._data.recording import Recording
from framework.arrays import Array
from framework.identification._fitting.sensor_faults import resolution

# A move stands out from noise if it is this many times the median change of one sample.
_ABOVE_NOISE = 10.0


class InputActivity(NamedTuple):
    """How often and how fast one input of a log moves."""

    moves: int
    """How often it went half a standard deviation from where it last was."""
    frequencies: Array
    """The frequencies of its spectrum, in Hz."""
    power: Array
    """The share of its variance at each frequency, in the longest segment in which it moves."""

    @property
    def bandwidth(self) -> float:
        """The frequency in Hz below which 90 % of its variance lies."""
        return float(self.frequencies[np.argmax(np.cumsum(self.power) >= 0.9)])


def activity_of(recordings: Sequence[Recording], index: int) -> InputActivity:
    segments = [each.u[:, index] for each in recordings]
    step = float(np.concatenate(segments).std()) / 2
    longest = max(segments, key=lambda each: (np.ptp(each) > step, len(each)))
    window = np.hanning(len(longest) + 2)[1:-1]
    power = np.abs(np.fft.rfft((longest - longest.mean()) * window)[1:]) ** 2
    return InputActivity(
        moves=sum(_moves(each, step) for each in segments),
        frequencies=np.arange(1.0, len(power) + 1) / (len(longest) * recordings[0].dt),
        power=power / (power.sum() or 1.0),
    )


def all_moves(segments: Sequence[Array]) -> int:
    """Return how often a signal steps or ramps, however little. Noise and flicker do not count."""
    whole = np.concatenate(segments)
    far, noise = whole.std() / 2, _ABOVE_NOISE * np.median(np.abs(np.diff(whole)))
    clear = max(noise, min(1.5 * resolution(whole), far / 2))
    # A move lasts until the signal rests or turns.
    turns = (np.diff(np.sign(np.diff(each)), prepend=2, append=3) != 0 for each in segments)
    return sum(_moves(u[at], far, clear) for u, at in zip(segments, turns, strict=True))


def _moves(u: Array, step: float, jump: float = np.inf) -> int:
    count, anchor = 0, float(u[0])
    for before, value in itertools.pairwise(u.tolist()):
        if abs(value - anchor) > step or abs(value - before) > jump:
            count, anchor = count + 1, value
    return count
