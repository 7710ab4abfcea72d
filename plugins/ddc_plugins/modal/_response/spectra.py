"""The spectra of a log's signals, averaged over the periods of a periodic test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.modal._form import Complex
from framework import Recording
from framework.arrays import Array
from framework.hankel import windows
from framework.identification import period_of

# Each segment needs unknowns of its own in every window, so only the longest few are used.
_MOST_SEGMENTS, _SHORTEST = 6, 32
# The first period is left out if it differs this many times more from the others than they do.
_UNSETTLED = 2.0
# A controller of this order is looked for above so many cycles per sample, in so many rows. It must
# leave less than this share of what an input's own past does.
_CONTROLLER_ORDER, _ABOVE_THE_TEST, _MOST_ROWS, _FED_BACK = 3, 0.35, 20_000, 0.2


class Spectra(NamedTuple):
    """The lines of all segments by rising frequency, shaped (lines, channels)."""

    cycles: Array
    """The frequency of each line, in cycles per sample."""
    segment: NDArray[np.intp]
    tests: Complex
    """The signals that noise does not reach. In open loop these are the inputs."""
    signals: Complex
    """The outputs, and then the inputs."""
    scatter: Complex | None
    """For a periodic test, a sample of the noise in ``signals``, from how the periods differ."""
    periods: int
    """How many were averaged in all, or 0."""


def known_tests(recordings: Sequence[Recording], moved: int) -> list[Array] | None:
    """Return the set points and added signals that move, if there is one for every input."""
    given = [[x for x in (each.excitation, each.r) if x is not None] for each in recordings]
    if len(set(map(len, given))) > 1 or not given[0]:
        return None
    joined = list(map(np.hstack, given))
    moves = np.max([np.ptp(each, axis=0) for each in joined], axis=0) > 0
    if moves.sum() < moved:
        return None
    return [
        np.hstack([x[:, moves], each.u[:, moved:]])
        for x, each in zip(joined, recordings, strict=True)
    ]


def without_feedback(recordings: Sequence[Recording]) -> list[Array] | None:
    """Return what is left of the inputs beside a controller, if one shows above the test's band.

    There the inputs are only its answer to the noise, so its coefficients can be read off.
    """
    order, inputs = _CONTROLLER_ORDER, len(recordings[0].inputs)
    if min(map(len, recordings)) < _SHORTEST or max(map(len, recordings)) < 50 * order * inputs:
        return None
    rows = [windows(np.hstack([each.u, each.y]), order + 1) for each in recordings]
    longest = max(rows, key=len)[:_MOST_ROWS]
    lines = np.fft.rfft(longest * np.kaiser(len(longest), 20)[:, np.newaxis], axis=0)
    lines = lines[int(2 * _ABOVE_THE_TEST * len(lines)) :]
    high = np.vstack([lines.real, lines.imag])
    channel = np.arange(high.shape[1]) % (high.shape[1] // (order + 1))
    now = np.flatnonzero(channel < inputs)[-inputs:]
    others, weights = np.setdiff1d(np.arange(len(channel)), now), np.eye(len(channel))[:, now]
    own = high[:, others[channel[others] < inputs]]
    alone = high[:, now] - own @ np.linalg.lstsq(own, high[:, now])[0]
    weights[others] = -np.linalg.lstsq(high[:, others], high[:, now], rcond=1e-9)[0]
    is_fed_back = (high @ weights).std(axis=0) < _FED_BACK * alone.std(axis=0)
    is_fed_back &= alone.std(axis=0) > 1e-6
    if not is_fed_back.any():
        return None
    left = (np.pad(each @ weights, ((order, 0), (0, 0)), "edge") for each in rows)
    return [np.where(is_fed_back, x, each.u) for x, each in zip(left, recordings, strict=True)]


def spectra_of(recordings: Sequence[Recording], tests: Sequence[Array]) -> Spectra | None:
    """Differences are transformed, so that an output which ramps away does not leak."""
    longest = sorted(range(len(recordings)), key=lambda i: -len(recordings[i]))[:_MOST_SEGMENTS]
    parts, counts = [], list[int]()
    for i in (each for each in longest if len(recordings[each]) >= _SHORTEST):
        signals = np.hstack([tests[i], recordings[i].y, recordings[i].u])
        periods = _periods(np.diff(signals, axis=0, prepend=signals[:1]), period_of(tests[i]))
        count, length = periods.shape[:2]
        lines = np.fft.rfft(periods, axis=1)[:, 1 : (length + 1) // 2] / np.sqrt(length * count)
        # A sum with these weights has as much noise as the plain sum, and nothing that repeats.
        weights = np.arange(count) % 2 - np.mean(np.arange(count) % 2)
        weights *= np.sqrt(count / (weights @ weights or 1.0))
        cycles = np.arange(1, lines.shape[1] + 1) / length
        own = lines.sum(axis=0), np.tensordot(weights, lines, 1)
        parts.append((cycles, np.full(len(cycles), len(counts)), *own))
        counts.append(count)
    if not parts:
        return None
    order = np.argsort(np.concatenate([each[0] for each in parts]), kind="stable")
    cycles, segment, mean, scatter = (np.concatenate(x)[order] for x in zip(*parts, strict=True))
    known, is_periodic = tests[0].shape[1], min(counts) > 1
    noise = scatter[:, known:] if is_periodic else None
    return Spectra(
        cycles, segment, mean[:, :known], mean[:, known:], noise, sum(counts) * is_periodic
    )


def _periods(signals: Array, period: int | None) -> Array:
    """Return the last whole periods, shaped (periods, samples, channels)."""
    if period is None or period < _SHORTEST:
        return signals[np.newaxis]
    periods = signals[len(signals) % period :].reshape(-1, period, signals.shape[1])
    if len(periods) > 2:
        first, last = (np.std(periods[i] - periods[i + 1], axis=0) for i in (0, -2))
        return periods[1:] if np.any(first > _UNSETTLED * last + 1e-9 * periods.std()) else periods
    return periods
