"""Finding the readings of one output that do not show the plant."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array

Mask: TypeAlias = NDArray[np.bool_]

# A spike lies this many standard deviations of the noise from the median of a window around it.
_SPIKE, _WINDOW = 7.0, 9
# A pulse of an input explains a spike for so many samples after it.
_LONGEST_ECHO = 200
_SHORTEST_FREEZE, _FEWEST_CLIPPED, _FEWEST_RENEWALS = 12, 10, 15


class SensorFaults(NamedTuple):
    """What is wrong with the readings of one output, counted through all segments."""

    spikes: Mask
    frozen: Mask
    clipped: Mask
    stale: Mask
    """The rows that repeat a reading because the sensor is renewed less often than logged."""
    renewal: int
    """The samples from one renewal to the next."""

    @property
    def trusted(self) -> Mask:
        return ~(self.spikes | self.frozen | self.clipped | self.stale)


def sensor_faults(y: Array, u: Array, starts: Sequence[int]) -> SensorFaults:
    """Screen an output y, given the inputs u and the rows at which a segment starts."""
    renewal, stale = slow_renewal(y, starts)
    fresh = np.flatnonzero(~stale)
    spikes, frozen, clipped = np.zeros((3, len(y)), dtype=bool)
    spikes[fresh] = _spikes(y[fresh], np.searchsorted(fresh, starts), resolution(y))
    if spikes.any() and _follow_pulses(spikes, u, starts):
        spikes[:] = False
    kept = np.flatnonzero(~stale & ~spikes)
    clipped[kept] = _clipped(y[kept]) | _clipped(-y[kept])
    kept = kept[~clipped[kept]]
    frozen[kept] = _frozen(y[kept])
    return SensorFaults(spikes, frozen, clipped, stale, renewal)


def resolution(y: Array) -> float:
    """Return the smallest difference between two values."""
    steps = np.diff(np.unique(y))
    return float(steps.min()) if len(steps) else 0.0


def _runs(y: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row and the length of each run of equal values."""
    first = np.flatnonzero(np.diff(y, prepend=np.nan))
    return first, np.diff(first, append=len(y))


def _noise(y: Array) -> float:
    """The standard deviation of white noise, from second differences, which slow changes spare."""
    bends = np.abs(np.diff(y, 2))
    return float(np.quantile(bends, 0.75)) / 2.82 if len(bends) else 0.0


def _is_noisy(y: Array) -> bool:
    """Whether the readings flicker, so that a true value would not be repeated for long."""
    lengths = _runs(y)[1]
    y = y[np.repeat(lengths < _SHORTEST_FREEZE, lengths)]
    bends = np.diff(y, 2)
    signs = np.sign(bends[bends != 0])
    if len(signs) < 20 or np.mean(signs[1:] != signs[:-1]) < 0.5:
        return False
    # Rounding alone flickers too, but only while the signal moves.
    return _noise(y) > 0.5 * resolution(y) and np.median(np.abs(bends)) > 0.9 * _noise(y)


def slow_renewal(y: Array, starts: Sequence[int]) -> tuple[int, Mask]:
    """Return the rows from one change to the next if that is regular, and the rows in between."""
    first, lengths = _runs(y)
    none = 1, np.zeros(len(y), dtype=bool)
    if len(first) < _FEWEST_RENEWALS + 2:
        return none
    inner = lengths[1:-1]
    period = int(np.quantile(inner, 0.05, method="lower"))
    # A renewal time that is no whole number of samples gives runs of two neighbouring lengths.
    regular = max(np.mean(inner % period == 0), np.mean((inner == period) | (inner == period + 1)))
    # A coarse sensor on a steady ramp changes regularly too, but by one step at a time.
    is_coarse = np.mean(np.abs(np.diff(y[first])) < 1.5 * resolution(y)) > 0.95
    if period < 2 or regular < 0.7 or np.mean(inner <= period + 1) < 0.3 or is_coarse:
        return none
    age, length = np.arange(len(y)) - np.repeat(first, lengths), np.repeat(lengths, lengths)
    stale = (age % period != 0) | ((age > 0) & (length - age < period))
    # The first reading of a segment may be of any age.
    stale[list(starts)] = True
    return period, stale


def _spikes(y: Array, starts: Sequence[int] | NDArray[np.intp], rounding: float = 0.0) -> Mask:
    from scipy.ndimage import median_filter

    span = float(np.ptp(np.quantile(y, [0.02, 0.98])))
    noise = max(_noise(y), rounding / 2, 1e-3 * span)
    spikes = []
    for part in np.split(y, starts[1:]):
        if len(part) <= _WINDOW:
            spikes.append(np.zeros(len(part), dtype=bool))
            continue
        distance = np.abs(part - median_filter(part, _WINDOW, mode="mirror"))
        # The median cuts off the tip of a real peak, by as much as the signal moves there.
        steps = np.abs(np.diff(part, prepend=part[1]))
        slope = median_filter(steps, _WINDOW + 2, mode="mirror")
        far = distance > _SPIKE * noise + 4 * slope
        # A spike comes and goes at once, but a response decays. At an end, only its size tells.
        jumps = np.append(steps, 0.0)
        jumps[[0, -1]] = np.where(distance[[0, -1]] > span, np.inf, 0.0)
        edges = np.flatnonzero(np.diff(far, prepend=False, append=False)).reshape(-1, 2)
        for first, end in edges:
            far[first:end] = min(jumps[first], jumps[end]) > 0.7 * distance[first:end].min()
        spikes.append(far)
    return np.concatenate(spikes)


def _follow_pulses(spikes: Mask, u: Array, starts: Sequence[int]) -> bool:
    """Whether most spikes come a fixed time after short pulses of an input, as responses do."""
    rows = np.flatnonzero(spikes)[:1000]
    earlier = np.maximum(rows[:, np.newaxis] - np.arange(1, _LONGEST_ECHO + 1), 0)
    return any(_spikes(each, starts)[earlier].mean(axis=0).max() > 0.5 for each in u.T)


def _clipped(y: Array) -> Mask:
    """The rows at the highest value, if far more pile up there than noise would put."""
    top: Mask = y == y.max(initial=-np.inf)
    others = y[~top]
    if np.count_nonzero(top) < _FEWEST_CLIPPED or not _is_noisy(others):
        return np.zeros_like(top)
    noise, step = _noise(others), resolution(y)
    just_below = np.count_nonzero(others >= y.max() - 1.01 * max(noise, step))
    return top & (np.count_nonzero(top) > 3 * just_below)


def _frozen(y: Array) -> Mask:
    first, lengths = _runs(y)
    if not _is_noisy(y):
        return np.zeros(len(y), dtype=bool)
    long = lengths >= max(_SHORTEST_FREEZE, 4 * np.quantile(lengths, 0.95))
    # A coarse sensor rests on one of its steps for long, and leaves it for the next.
    if np.quantile(lengths, 0.95) > 5 or np.count_nonzero(long) > 0.01 * len(long) + 2:
        long &= np.abs(np.diff(y[first], append=y[-1])) > 3.5 * resolution(y)
    frozen = np.repeat(long, lengths)
    frozen[first] = False
    return frozen
