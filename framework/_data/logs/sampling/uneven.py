"""The stretches of a file whose rows are not its samples, and the advice to resample it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from framework._data.logs.options import Reading
from framework._data.logs.sampling import clock, resampling
from framework._data.logs.sampling.logged import Logged, Rows, Series, in_order
from framework._data.logs.sampling.sampled import MOST_LISTED, Sampled, about_gaps, some
from framework._data.logs.sampling.selection import elapsed, is_sparse, restarts
from framework._data.logs.sampling.tracks import SKIPPED, Logging, Track, tracks_of
from framework._data.logs.units import Unsettled
from framework._durations import spelled
from framework._errors import Error
from framework._messages import Message, Setting
from framework.arrays import Array

# An output is interpolated at no more than so many new samples for each of its own.
_MOST_INVENTED = 4


def behind_bursts(logged: Logged, rows: Rows, notes: list[str]) -> clock.Timing | None:
    if rows.seconds is None:
        return None
    if timing := clock.timing_behind_bursts(rows.seconds, rows.values[:, logged.outputs]):
        notes.append(
            "The time stamps are rounded or come in bursts, but keep to an even clock. So the rows "
            f"were taken as samples every {spelled(timing.dt)}."
        )
    return timing


def needs_resampling(problem: str, tracks: Sequence[Track], more: str = "") -> Unsettled:
    step = float(f"{resampling.fitting_step(tracks):g}")
    effect = f" to hold the inputs and interpolate the outputs every {spelled(step)}."
    return Unsettled(Message(f"{problem} Set ", Setting("data", "resample", step), effect, more))


def tracks_in(logged: Logged, rows: Rows, dt: float) -> list[Track]:
    return tracks_of(_series(rows, elapsed(rows, dt)), logged.outputs)


def _series(rows: Rows, seconds: Array) -> list[Series]:
    """In a sparse column an empty cell is no reading. In any other it is a lost one."""
    series = []
    for column in rows.values.T:
        whole = Series(seconds, column, rows.places)
        # A signal that never reports in these rows is lost throughout.
        skips = np.isnan(column) if is_sparse(column) and np.isfinite(column).any() else False
        kept = ~(np.isnan(seconds) | skips)
        series.append(in_order(whole if kept.all() else whole.part(kept)))
    return series


def resampled_as_asked(
    logged: Logged, signals: Rows | list[Series], reading: Reading, late: bool
) -> Sampled:
    dt = reading.resample or 1.0
    notes: list[str] = []
    if isinstance(signals, Rows):
        experiments = _experiments(logged, signals, reading, notes)
    else:
        experiments = [signals]
    zero = min(each.seconds[0] for series in experiments for each in series)
    parts = []
    for series in experiments:
        tracks = [each.in_units(zero, dt) for each in tracks_of(series, logged.outputs)]
        later = [replace(t, times=t.times + t.step) if t.is_output else t for t in tracks]
        parts.append(later if late else tracks)
    found = on_one_clock(logged, parts, dt)
    longest = max(parts, key=lambda tracks: len(tracks[0].times))
    notes += _about_resampling(logged.names, longest, dt)
    inputs = longest[: logged.outputs.start]
    may_lag = any(t.step > 0.5 and t.logging is not Logging.ON_CHANGE for t in inputs)
    return found._replace(notes=notes + found.notes, inputs_may_lag=may_lag)


def _experiments(
    logged: Logged, rows: Rows, reading: Reading, notes: list[str]
) -> list[list[Series]]:
    """Return the signals between the places where the clock, or an experiment, starts again."""
    dt = reading.dt or logged.stated
    if rows.seconds is None and dt is None:
        raise Error(
            Message(
                "To be resampled it needs times. Set ",
                Setting("data", "time", placeholder="COLUMN"),
                ", or ",
                Setting("data", "dt", placeholder="SECONDS"),
                " for its rows.",
            )
        )
    seconds = elapsed(rows, dt or 1.0)
    ends = np.diff(rows.runs) != 0
    if rows.seconds is not None:
        known = np.flatnonzero(~np.isnan(seconds))
        ends[known[restarts(rows.seconds[known]) > 0] - 1] = True
        if timing := behind_bursts(logged, rows, notes):
            firsts = np.maximum.accumulate(np.arange(len(seconds)) * timing.jumps)
            seconds = seconds[firsts] + timing.dt * (np.arange(len(seconds)) - firsts)
    edges = [0, *np.flatnonzero(ends) + 1, len(seconds)]
    pieces = map(slice, edges, edges[1:])
    found = (_series(rows.part(each), seconds[each]) for each in pieces)
    return [series for series in found if all(len(each.seconds) for each in series)]


def _about_resampling(names: Sequence[str], tracks: Sequence[Track], dt: float) -> list[str]:
    notes = []
    measured = [each for each in tracks if each.is_output]
    if all(t.step > _MOST_INVENTED and t.logging is not Logging.ON_CHANGE for t in measured):
        step = f"{resampling.fitting_step([t.in_units(0, 1 / dt) for t in measured]):g}"
        raise Error(
            f"Its outputs are read only about every {step} s, so a sample time of {dt:g} s would "
            "invent most samples. Set " + Message(Setting("data", "resample", float(step)), ".")
        )
    for name, track in zip(names, tracks, strict=True):
        if resampling.is_averaged(track):
            notes.append(f"'{name}' changes faster than the new samples, so it was averaged.")
        elif track.is_output and track.step > SKIPPED and track.logging is not Logging.ON_CHANGE:
            notes.append(
                f"'{name}' is read only every {spelled(track.step * dt)}, and was interpolated in "
                "between. That makes its dead time look shorter."
            )
    return notes


def on_one_clock(logged: Logged, parts: Sequence[list[Track]], dt: float) -> Sampled:
    """The times of each part's tracks count samples of ``dt``."""
    found = [each for tracks in parts for each in resampling.resampled(tracks, logged.fewest_rows)]
    if not found:
        raise Error(
            f"It has no {logged.fewest_rows} samples in a row, every {spelled(dt)}, at which all "
            "the chosen signals are known."
        )
    zero = min(track.times[0] for tracks in parts for track in tracks)
    starts, notes = [float(start - zero) * dt for start, _ in found], []
    tracks = zip(logged.names, parts[0], strict=True)
    if held := [f"'{name}'" for name, track in tracks if track.logging is Logging.ON_CHANGE]:
        notes.append(f"Logged only on change, and held between readings: {some(held)}.")
    if len(found) > 1:
        where = some([f"{each:.6g} s" for each in starts[1 : MOST_LISTED + 2]])
        notes.append(about_gaps(len(found) - 1, f"{where} from its first sample"))
    whole = max(track.times[-1] for tracks in parts for track in tracks) - zero + 1
    if (lost := whole - sum(len(rows) for _, rows in found)) > max(2, 0.01 * whole):
        notes.append(
            f"For {spelled(lost * dt)} of {spelled(whole * dt)}, some signal is not known."
        )
    return Sampled([rows for _, rows in found], starts, dt, notes)
