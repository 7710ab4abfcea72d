"""Whether y already answers the u in its own row.

This is a test for direct feedthrough on the innovations, which are the residuals of a regression on
the earlier rows. If those of u(k) explain those of y(k), then either y was measured after u had
acted, or a controller computed u from y. Both can fit the data equally well, but they differ at
lag one: a response goes on in the same direction in the next sample, and feedback opposes it.
Spikes and mistimed samples are left out first, since a single one can outweigh all other rows.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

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
# Shares of the innovations of y that those of u explain.
_LARGE, _NEARLY_ALL, _LARGE_IF_OPPOSED, _EXACT = 0.5, 0.9, 0.95, 0.999
# Shares of the rows: in which u stands still, and in which it does so although y moves.
_HELD, _IGNORED = 0.1, 0.5
# The innovations of a plant with memory have less than this share of the variance of y, and those
# of an input that nothing foretells have more than this share of its standard deviation.
_REMEMBERED, _UNFORESEEN = 0.5, 0.9
# An input is busy if it moves in this share of the rows, and it has more than few moves or values.
_BUSY, _FEW = 0.8, 20
# The shares to which a shift cuts the error of a simulation, and the error below which the inputs
# drive the plant.
_BETTER, _FAR_BETTER, _DRIVEN = 0.75, 0.5, 0.6
# Feedback that links the u and y of a row shows in the earlier rows with more than this share.
_WEAK = 0.15


class Link(enum.Enum):
    """Between the u and the y of one row."""

    NONE = enum.auto()
    RESPONSE = enum.auto()
    FEEDBACK = enum.auto()
    UNCLEAR = enum.auto()
    """Taken for a response, but feedback with little or no test signal would look the same."""
    UNCLEAR_FEEDBACK = enum.auto()
    """Taken for feedback, but a response would explain the outputs as well or better."""


class _Evidence(NamedTuple):
    share: float
    """How much of the innovations of y those of the same row's u explain."""
    lag_one: float
    """How far the next sample continues that effect, in standard errors."""
    reaction: float
    """How much of u earlier outputs foretell, beyond chance. It is 0 unless that is significant."""
    errors: tuple[float, float]
    """Of a simulation without and with the shift, in standard deviations of y."""
    held: bool
    """u often stands still, and not only at a limit, which feedback would not let it."""
    takes_many_values: bool
    ignores_y: bool
    """u mostly stands still while y moves."""
    white: bool
    """u has no memory although y has one, which feedback would pass on."""
    unforeseen: bool
    """Earlier rows foretell next to nothing of u."""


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
    if any(
        e.excitation is not None
        and np.ptp(e.u - e.excitation, axis=0).all()
        and np.ptp(e.excitation)
        for e in recordings
    ):
        # Earlier rows foretell a sweep, so it tells nothing. But it was added to a controller's u.
        return Link.FEEDBACK

    is_input = slice(outputs, outputs + inputs)
    own_past = past[:, :, is_input]
    others = past[0].size - own_past[0].size
    predictable = _significant_share(now[:, is_input], u, past[0].size, spare)
    reaction = _significant_share(innovations(now[:, is_input], own_past), u, others, spare)
    is_free = (now > now.min(axis=0)) & (now < now.max(axis=0))
    # Between its limits, a controller moves its input in nearly every row.
    saturates = (is_free & moved).sum(axis=0) > np.maximum(_BUSY * is_free.sum(axis=0), _FEW)
    still = (~moved & (is_free | ~saturates))[:, is_input]
    ignored = moved[:, :outputs].all(axis=1) & still.all(axis=1)
    without, with_now = (
        _simulation_error(rows[:, :, : tested.shape[1] - test_signal.shape[1]], outputs, shift)
        for shift in (False, True)
    )
    link = _decided(
        _Evidence(
            share=share,
            lag_one=_lag_one_t_statistic(y, u, now[:, :outputs], past, is_input),
            reaction=reaction and max(reaction - others / spare, _LEAST_SHARE),
            errors=(without, with_now),
            held=bool(np.mean(still) > _HELD),
            takes_many_values=max(len(np.unique(each)) for each in now[:, is_input].T) > _FEW,
            ignores_y=bool(np.mean(ignored) > _IGNORED),
            white=bool(not predictable and y.var(axis=0).max() < _REMEMBERED),
            unforeseen=bool(u.std(axis=0).min() > _UNFORESEEN),
        )
    )
    # Who logs a set point has a controller, even if that set point stands still.
    wanders = np.all(
        np.abs(now - past[:, -1]).max(axis=0)[is_input] < np.ptp(now, axis=0)[is_input] / 4
    )
    is_unsure = link is Link.UNCLEAR or (link is Link.RESPONSE and wanders)
    return Link.UNCLEAR_FEEDBACK if is_unsure and recordings[0].r is not None else link


def _decided(found: _Evidence) -> Link:
    """The first row of the table that holds decides."""
    continued, opposed = found.lag_one > _CLEAR, found.lag_one <= -_CLEAR
    # Where u(k-1) follows from the rest, lag one tells nothing against a reaction to earlier y.
    continued &= not (np.isinf(found.lag_one) and found.reaction)
    # Earlier outputs foretell the edges of a square wave as well as those of a relay. But a
    # controller that mostly ignores the changes of y cannot account for nearly all of them.
    stepped = found.ignores_y and found.share > _NEARLY_ALL
    # A relay holds its input too, but the next sample opposes the change that switched it. And
    # feedback that explained a large share would leave next to nothing for a test signal.
    large = found.share > (_LARGE_IF_OPPOSED if opposed else _LARGE)
    open_loop = not found.reaction and ((found.held and not opposed) or found.white or large)
    feedback = not (continued or stepped or open_loop)
    # An input that is logged late shows in the rows before, which a shift by one does not mend.
    late = found.held and found.takes_many_values and found.reaction > found.share
    # Under feedback a shift helps too, as u then gives the noise away. But it cannot help much if
    # the plant is driven from outside, and y has little part in u, now or later.
    without, with_shift = found.errors
    is_weak = without < _DRIVEN and 0 < found.reaction / _WEAK < found.share < _LARGE
    table = (
        (feedback and is_weak and with_shift < _FAR_BETTER * without, Link.UNCLEAR),
        (feedback, Link.UNCLEAR_FEEDBACK if with_shift < _BETTER * without else Link.FEEDBACK),
        (late, Link.NONE),
        (found.share > _EXACT and not (found.held or found.unforeseen), Link.UNCLEAR),
        (continued or found.held or found.white, Link.RESPONSE),
        (True, Link.UNCLEAR),
    )
    return next(link for holds, link in table if holds)


def _simulation_error(rows: Array, outputs: int, shift: bool) -> float:
    """The mean error of an ARX model that runs on the inputs alone, from a third of each window."""
    order = max(rows.shape[1] // 3, 1)
    y, u = np.split(rows.copy(), [outputs], axis=2)

    def regressors(k: int) -> Array:
        known = np.concatenate([y[:, k - order : k], u[:, k - order + shift : k + shift]], axis=2)
        return np.column_stack([np.ones(len(y)), known.reshape(len(y), -1)])

    weights = np.linalg.lstsq(regressors(rows.shape[1] - 1), y[:, -1], rcond=1e-10)[0]
    for k in range(order, rows.shape[1]):
        y[:, k] = regressors(k) @ weights
    return float((y[:, -1] - rows[:, -1, :outputs]).std(axis=0).mean())


def shifted(recording: Recording) -> Recording:
    """Move each y down one row, beside the u before which it was measured."""
    return recording[1:].replace(y=recording.y[:-1])


def unshifted(recording: Recording) -> Recording:
    """Undo ``shifted``, at the cost of another row."""
    return recording[:-1].replace(y=recording.y[1:])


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
