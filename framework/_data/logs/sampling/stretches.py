"""The unbroken stretches of one file, and their sample time."""

import numpy as np

from framework._data.logs.options import Reading
from framework._data.logs.sampling import clock, resampling
from framework._data.logs.sampling.logged import Logged, Rows
from framework._data.logs.sampling.sampled import MOST_LISTED, Sampled, about_gaps, some
from framework._data.logs.sampling.selection import elapsed, is_sparse
from framework._data.logs.sampling.tracks import tracks_of
from framework._data.logs.sampling.uneven import (
    behind_bursts,
    needs_resampling,
    on_one_clock,
    resampled_as_asked,
    tracks_in,
)
from framework._durations import spelled
from framework._errors import Error
from framework._messages import Message, Setting
from framework.arrays import Array

# With more short steps than this share, late rows catch up, and their lateness is no gap.
_CATCHING_UP = 0.02
INSTEAD = Message(
    "If the rows are evenly spaced all the same, give ",
    Setting("data", "dt"),
    " instead of ",
    Setting("data", "time"),
    ".",
)


def sampled(logged: Logged, reading: Reading, late: bool = False) -> Sampled:
    """With ``late``, the outputs of a resampled log are taken to be one reading newer."""
    signals = as_rows(logged) or logged.signals
    if reading.resample:
        return resampled_as_asked(logged, signals, reading, late)
    if isinstance(signals, Rows):
        return _rows(logged, signals, reading.dt or logged.stated)
    tracks = tracks_of(signals, logged.outputs)
    if (found := resampling.on_their_own_clock(tracks)) is None:
        rates = [
            f"'{k}' every {spelled(t.step)}" for k, t in zip(logged.names, tracks, strict=True)
        ]
        problem = f"Its signals are not logged evenly and at one rate: {some(rates)}."
        raise needs_resampling(problem, tracks)
    return on_one_clock(logged, [found[0]], found[1])


def as_rows(logged: Logged) -> Rows | None:
    """Return the signals as rows, if they all have the same times."""
    if isinstance(signals := logged.signals, Rows):
        return signals
    first = signals[0]
    if not all(np.array_equal(each.seconds, first.seconds) for each in signals):
        return None
    values = np.column_stack([each.values for each in signals])
    return Rows(values, first.seconds, first.places, np.zeros(len(values), np.int64))


def complete_runs(rows: Rows, fewest: int, timing: clock.Timing | None = None) -> list[slice]:
    """Return the runs of complete rows that follow each other."""
    usable = np.all(np.isfinite(rows.values), axis=1)
    usable &= True if rows.seconds is None else np.isfinite(rows.seconds)
    follows = np.append(False, usable[:-1] & usable[1:] & (np.diff(rows.runs) == 0))
    follows &= True if timing is None else ~timing.jumps
    starts = np.flatnonzero(usable & ~follows)
    ends = np.flatnonzero(usable & ~np.append(follows[1:], False)) + 1
    kept = ends - starts >= fewest
    return list(map(slice, starts[kept].tolist(), ends[kept].tolist()))


def _rows(logged: Logged, rows: Rows, dt: float | None) -> Sampled:
    notes: list[str] = []
    timing = None if rows.seconds is None else _timing(logged, rows, rows.seconds, notes)
    every = complete_runs(rows, 1, timing)
    runs = [each for each in every if each.stop - each.start >= logged.fewest_rows]
    if not runs:
        problem = (
            f"It has no {logged.fewest_rows} complete rows in a row, of {len(rows.values)}. A log "
            "is shaped (samples, channels), and each row needs a value in every chosen column."
        )
        if timing and any(map(is_sparse, rows.values.T)):
            raise needs_resampling(problem, tracks_in(logged, rows, timing.dt))
        raise Error(problem)
    if len(every) > 1:
        where = [str(rows.places[each.start]) for each in every[1 : MOST_LISTED + 2]]
        notes.append(about_gaps(len(every) - 1, f"{logged.place} {some(where)}"))
    if lost := len(rows.values) - sum(each.stop - each.start for each in runs):
        notes.append(
            f"{lost} of {len(rows.values)} rows were left out, for a missing value or a gap."
        )
    seconds = elapsed(rows, dt or 1.0)
    starts = seconds[[each.start for each in runs]] - np.nanmin(seconds)
    return Sampled(
        [rows.values[each] for each in runs], starts.tolist(), timing and timing.dt, notes
    )


def _timing(logged: Logged, rows: Rows, seconds: Array, notes: list[str]) -> clock.Timing:
    steps = np.diff(seconds)
    if not np.isfinite(steps).any():
        raise Error("The time column has no two values in neighbouring rows.")
    even = clock.even_timing(seconds)
    if even and np.mean((steps >= 0) & (steps <= even.dt / 2)) <= _CATCHING_UP:
        return even
    if timing := behind_bursts(logged, rows, notes) or even:
        return timing
    if not np.any(steps > 0):
        raise Error("The time stamps repeat, so they are too coarse for the samples. " + INSTEAD)
    problem = (
        "The time stamps repeat, so they are too coarse for the samples."
        if clock.stamps_repeat(seconds)
        else f"The samples are not evenly spaced: the steps in time run from "
        f"{np.nanmin(steps):.6g} to {np.nanmax(steps):.6g} s."
    )
    raise needs_resampling(problem, tracks_in(logged, rows, 1.0), " " + INSTEAD)
