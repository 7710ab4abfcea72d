"""Signals with times of their own, put on one even clock."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from framework._data.logs import options
from framework._data.logs.sampling.clock import SAME_RATE, even_timing, shortest, ticks_of
from framework._data.logs.sampling.tracks import Logging, Track, known_spans
from framework._errors import Error
from framework._messages import Message, Setting
from framework.arrays import Array

# A signal whose step is under this share of the new one is filtered, or averaged.
FASTER = 0.75
# The filter against aliasing: its reach in new samples, its cutoff as a share of the new Nyquist
# frequency, and the most points per new sample at which it works.
_REACH, _CUTOFF, _MOST_POINTS = 3, 0.85, 8
# A reading may come this share of its step late, and still count as on time.
_LATE = 0.25


def on_their_own_clock(tracks: Sequence[Track]) -> tuple[list[Track], float] | None:
    """Return the tracks with their times in ticks of the logger's clock, and the tick in seconds.

    None if there is no such clock, so that some output would have to be interpolated.
    """
    outputs = [each for each in tracks if each.is_output]
    fastest = min(outputs, key=lambda each: each.step)
    if timing := even_timing(fastest.times):
        steps = np.where(timing.jumps[1:], np.round(np.diff(fastest.times) / timing.dt), 1.0)
        ticks, dt = np.append(0.0, np.cumsum(steps)), timing.dt
    elif fastest.logging is Logging.ON_CHANGE and (found := ticks_of(fastest.times)):
        ticks, dt = found
    else:
        return None
    for each in tracks:
        is_in_step = each.logging is Logging.PERIODIC and abs(each.step / dt - 1) < SAME_RATE
        is_held = each.logging is Logging.ON_CHANGE or (
            not each.is_output and each.step > FASTER * dt
        )
        if not (is_in_step or is_held):
            return None
    return [_at_ticks(each, fastest.times, ticks, dt) for each in tracks], dt


def _at_ticks(track: Track, times: Array, ticks: Array, dt: float) -> Track:
    """The ``ticks`` at these ``times`` follow a clock that drifts."""
    inside = np.clip(track.times, times[0], times[-1])
    at = np.interp(inside, times, ticks) + (track.times - inside) / dt
    # A logger reads its tags one after the other, so each has a lag of its own.
    lag = np.mean(np.exp(2j * np.pi * at))
    at = np.round(at - (float(np.angle(lag)) / (2 * np.pi) if abs(lag) > 0.5 else 0.0))
    last, values = np.diff(at, append=np.inf) > 0, track.values.copy()
    if track.logging is Logging.PERIODIC:
        # Of two readings on one tick, one belongs elsewhere.
        values[1:][~last[:-1] & (np.diff(values) != 0)] = math.nan
    return replace(track, times=at[last], values=values[last], step=max(track.step / dt, 1.0))


def fitting_step(tracks: Sequence[Track]) -> float:
    """Return a round sample time at which no output has to be invented."""
    step = max(each.step for each in tracks if each.is_output)
    return shortest(step, 0.1 * step)


def is_averaged(track: Track) -> bool:
    """Whether an input mostly changes faster than the new samples, as a PWM signal does."""
    changes = track.times[1:][np.diff(track.values) != 0]
    return not track.is_output and len(changes) > 2 and np.median(np.diff(changes)) < FASTER


def resampled(tracks: Sequence[Track], fewest: int) -> Iterator[tuple[float, Array]]:
    """Yield the start and the rows of each stretch. The tracks' times count new samples."""
    spans = known_spans(tracks)
    if (count := np.sum(np.diff(spans) + 1) * len(tracks)) > options.MOST_VALUES:
        raise Error(
            f"On an even clock its signals would hold {count:,.0f} values, and the limit is "
            f"{options.MOST_VALUES:,}. Set "
            + Message(
                Setting("data", "resample", placeholder="SECONDS"), " to a longer time, or crop it."
            )
        )
    averaged = list(map(is_averaged, tracks))
    good = [np.isfinite(each.values) for each in tracks]
    tracks = [
        replace(each, times=each.times[kept], values=each.values[kept])
        for each, kept in zip(tracks, good, strict=True)
    ]
    first = next(each for each in tracks if each.is_output)
    slack = _LATE * min(first.step, 1)
    for start, end in spans[np.diff(spans)[:, 0] >= fewest - 2]:
        # The new samples begin with a reading of the first output, to keep as many as they can.
        reading = first.times[
            min(np.searchsorted(first.times, start - slack), len(first.times) - 1)
        ]
        start = reading if -slack <= reading - start < 1 else start
        if (samples := math.floor(end - start + slack) + 1) >= fewest:
            columns = [
                _column(_part(each, start, end), samples, end - start, average)
                for each, average in zip(tracks, averaged, strict=True)
            ]
            yield float(start), np.column_stack(columns)


def _part(track: Track, start: float, end: float) -> Track:
    """Return the readings that bear on this span, with their times counted from its start."""
    first = max(np.searchsorted(track.times, start, side="right") - 1, 0)
    kept = slice(first, np.searchsorted(track.times, end) + 1)
    times = track.times[kept] - start
    # A reading that is on a new sample but for rounding keeps its value exactly.
    times = np.where(np.abs(times - np.round(times)) < 1e-6, np.round(times), times)
    return replace(track, times=times, values=track.values[kept])


def _column(track: Track, samples: int, span: float, average: bool) -> Array:
    new = np.arange(samples, dtype=np.float64)
    if average:
        return _means(track, np.append(new, samples), held=True)
    if not track.is_output:
        # The value that holds for most of the sample, so that a step is neither early nor late.
        return _held(track, new + 0.5 - 1e-6)
    on_change = track.logging is Logging.ON_CHANGE
    if track.step < FASTER:
        return _filtered(track, max(span, samples - 1), on_change)[:samples]
    return _held(track, new + _LATE) if on_change else np.interp(new, track.times, track.values)


def _held(track: Track, times: Array) -> Array:
    return track.values[np.maximum(np.searchsorted(track.times, times, side="right") - 1, 0)]


def _filtered(track: Track, span: float, held: bool) -> Array:
    """A low-pass filter without phase lag, so that the model gains no dead time."""
    from scipy.signal import firwin

    points = min(math.ceil(1 / track.step - 1e-6), _MOST_POINTS)
    edges = (np.arange(math.floor(span * points) + 2) - 0.5) / points
    fine = _means(track, np.clip(edges, 0, span), held)
    taps = firwin(2 * _REACH * points + 1, _CUTOFF / points, window=("kaiser", 4.0))
    padded = np.pad(fine - fine[0], _REACH * points, "reflect")
    filtered: Array = np.convolve(padded, taps, "valid")[::points] + fine[0]
    return filtered


def _means(track: Track, edges: Array, held: bool) -> Array:
    """Return the mean between each two edges, of the signal as steps or as straight lines."""
    times = np.union1d(track.times, edges)
    level = track.values[0]
    if held:
        heights = _held(track, times[:-1]) - level
    else:
        corners = np.interp(times, track.times, track.values) - level
        heights = (corners[:-1] + corners[1:]) / 2
    at = np.searchsorted(times, edges)
    areas = np.add.reduceat(np.append(heights * np.diff(times), 0.0), at)[:-1]
    means: Array = level + areas / np.diff(edges)
    return means
