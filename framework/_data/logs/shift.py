"""Whether y already answers the u in its own row.

This is a test for direct feedthrough on the innovations, which are the residuals of a regression on
the earlier rows. If those of u(k) explain those of y(k), then either y was measured after u had
acted, or a controller computed u from y. Both can fit the data equally well, but they differ at
lag one: a response goes on in the same direction in the next sample, and feedback opposes it.
Spikes and mistimed samples are left out first, since a single one can outweigh all other rows.
"""

import enum
from collections.abc import Sequence

import numpy as np

from framework._data.logs.outliers import ROUNDING, innovations, spikes, without_faults
from framework._data.recording import Recording
from framework.arrays import Array
from framework.hankel import windows

_LONGEST_PAST, _MOST_COEFFICIENTS, _MOST_ROWS = 30, 300, 20_000
# A share of the innovations counts if it is this large, and chance gives it this seldom.
_LEAST_SHARE, _CHANCE = 0.02, 1e-4
# The effect at lag one counts from this many standard errors.
_CLEAR = 3


class Link(enum.Enum):
    """Between the u and the y of one row."""

    NONE = enum.auto()
    RESPONSE = enum.auto()
    FEEDBACK = enum.auto()
    UNCLEAR = enum.auto()
    """Taken for a response, but feedback with little or no test signal would look the same."""


def same_row_link(recordings: Sequence[Recording]) -> Link:
    outputs, inputs = len(recordings[0].outputs), len(recordings[0].inputs)
    rows = _rows([part for each in recordings for part in _between_spikes(each)], outputs)
    if rows is None:
        return Link.NONE
    now, past = rows[:, -1], rows[:, :-1]
    # Measured disturbances come last. They help to predict the rest, and are not tested themselves.
    tested = now[:, : now.shape[1] - len(recordings[0].disturbances)]
    y, u, test_signal = np.split(innovations(tested, past), [outputs, outputs + inputs], axis=1)
    spare = len(rows) - past[0].size - 1
    # A sensor that is seldom renewed has all its noise in a few rows, and only those count.
    moved = now != past[:, -1]
    readings = max(round(moved[:, :outputs].mean(axis=0).max() * spare), 2 * inputs + outputs + 1)
    if test_signal.std(axis=0).max(initial=0) > ROUNDING:
        # No feedback reaches a test signal, so it leaves no doubt.
        return Link.RESPONSE if _explained(y, test_signal, readings) else Link.NONE
    share = _explained(y, u, readings)
    if not share:
        return Link.NONE

    is_input = slice(outputs, outputs + inputs)
    own_past = past[:, :, is_input]
    reacts = _significant_share(
        innovations(now[:, is_input], own_past), u, past[0].size - own_past[0].size, spare
    )
    lag_one = _lag_one_t_statistic(y, u, now[:, :outputs], past, is_input)
    held = np.mean(~moved[:, is_input]) > 0.1
    # Earlier outputs foretell the edges of a square wave as well as those of a relay. But a
    # controller that mostly ignores the changes of y cannot account for nearly all of them.
    ignored = np.mean(moved[:, :outputs].all(axis=1) & ~moved[:, is_input].any(axis=1))
    stepped = ignored > 0.5 and share > 0.9
    # Feedback would stir an input at every sample, and pass on to it what y remembers.
    predictable = _significant_share(now[:, is_input], u, past[0].size, spare)
    white = not predictable and y.var(axis=0).max() < 0.5
    # A relay holds its input too, but the next sample opposes the change that switched it.
    opposed = lag_one <= -_CLEAR
    # Feedback that explained this much would leave next to nothing for a test signal.
    open_loop = (held and not opposed) or white or share > (0.95 if opposed else 0.5)
    if not ((open_loop and not reacts) or stepped or lag_one > _CLEAR):
        return Link.FEEDBACK
    free = held or u.std(axis=0).min() > 0.9
    unclear = (share > 0.999 and not free) or not (held or white or lag_one > _CLEAR)
    return Link.UNCLEAR if unclear else Link.RESPONSE


def shifted(recording: Recording) -> Recording:
    """Move each y down one row, beside the u before which it was measured."""
    return recording[1:].replace(y=recording.y[:-1])


def _between_spikes(recording: Recording) -> list[Array]:
    """Return the columns y, u, r, excitation and d, in the stretches that have no spike."""
    parts = (recording.y, recording.u, recording.r, recording.excitation, recording.d)
    signals = np.hstack([each for each in parts if each is not None])
    first, *others = np.split(signals, spikes(recording.y, recording.u))
    return [first, *(each[1:] for each in others)]


def _rows(signals: Sequence[Array], outputs: int) -> Array | None:
    """Normalised windows, shaped (rows, past + 1, channels). None if there are too few."""
    channels = signals[0].shape[1]
    for past in range(min(_LONGEST_PAST, _MOST_COEFFICIENTS // channels), 0, -1):
        count = sum(max(len(each) - past, 0) for each in signals)
        if count >= 5 * (past + 1) * channels:
            break
    else:
        return None
    random = np.random.default_rng(0)
    parts, ends, start = [], [], 0
    for each in signals:
        if len(each) > past:
            drawn = np.flatnonzero(random.random(len(each) - past) < _MOST_ROWS / count)
            parts.append(windows(each, past + 1)[drawn])
            ends.append(start + past + drawn)
        start += len(each)
    rows = _normalised(np.vstack(parts).reshape(-1, past + 1, channels))
    return _normalised(without_faults(rows, np.concatenate(ends), outputs))


def _normalised(rows: Array) -> Array:
    rows = rows - rows[0, 0]
    # In two steps, so that the squares of a log that ran away stay finite.
    rows /= np.maximum(np.abs(rows).max(axis=(0, 1)), 1e-300)
    normalised: Array = (rows - rows.mean(axis=(0, 1))) / np.maximum(rows.std(axis=(0, 1)), 1e-300)
    return normalised


def _explained(y: Array, cause: Array, spare: int) -> float:
    cause = cause[:, cause.std(axis=0) > ROUNDING]
    return _significant_share(y, innovations(y, cause), cause.shape[1], spare - cause.shape[1])


def _significant_share(before: Array, after: Array, added: int, spare: int) -> float:
    """The largest share of a column's variance that ``added`` regressors took, by an F-test."""
    from scipy.special import fdtrc

    real = before.std(axis=0) > ROUNDING
    if not (added and real.any()):
        return 0.0
    share = float(np.max(1 - after.var(axis=0)[real] / before.var(axis=0)[real]))
    chance = fdtrc(added, spare, max(share, 0.0) / added / max((1 - share) / spare, 1e-300))
    return share if share > _LEAST_SHARE and chance < _CHANCE else 0.0


def _lag_one_t_statistic(
    y_innovations: Array, u_innovations: Array, y: Array, past: Array, is_input: slice
) -> float:
    """How far u(k-1) moves y(k) in the direction in which u(k) seems to, in standard errors."""
    same_row = np.linalg.lstsq(u_innovations, y_innovations, rcond=1e-6)[0]
    others = past.copy()
    others[:, -1, is_input] = 0.0
    push = innovations(past[:, -1, is_input], others) @ same_row
    if push.std() < ROUNDING:
        # Without noise u(k-1) follows from the rest, whichever is the cause.
        return np.inf
    # The first estimate allows for uneven noise, but is zero where one rare step is fitted exactly.
    noise = max(
        float(np.linalg.norm(np.sum(push * y_innovations, axis=1))),
        float(np.linalg.norm(push * y_innovations.std(axis=0))),
    )
    return float(np.sum(push * y) / max(noise, 1e-300))
