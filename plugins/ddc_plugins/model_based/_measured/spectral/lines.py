"""The spectral lines that a fit in the frequency domain works on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import framework
from ddc_plugins.model_based._measured.band import Hertz, probing_signals
from ddc_plugins.model_based._modes import Phasors
from framework.arrays import Array
from framework.identification import MeasuredResponse, period_of

# These bound the time of a fit. A path leads from an input, or a stretch's transient, to an output.
_MOST_LINES, _MOST_OUTPUTS, _MOST_PATHS, _SHORTEST = 5000, 6, 36, 30
_FEWEST_LINES = 12
# An input is one of its own if the others leave this share of it. A shaker's force and its drive
# are not: between them they explain the motion without any mode.
_INDEPENDENT = 0.2
# A dead time is looked for up to so many times the reciprocal of the bandwidth.
_LONGEST_DELAY = 30
# A line is empty if its test signals have under this share of the power of one of its neighbours.
_EMPTY, _NEIGHBOURS = 0.01, 0.1
# The effect of the test signals on the inputs is taken from so many lines to either side, for each.
_REACH = 6
# Signals that leave more than this share of the inputs unexplained are not what drives the test.
_UNEXPLAINED = 0.8
# The second differences of the lines' phases have a mean resultant near 1 in a sweep, or else 0.
_SMOOTH = 0.5


class Lines(NamedTuple):
    """By rising frequency. At each, y = G u + T ends + noise, where G and T have the same poles."""

    hertz: Array
    u: Phasors
    ends: Array
    """Which stretch each line is from, with a column for each. T is what the states at its two
    ends leave in the spectrum: the transient, and all leakage."""
    y: Phasors
    to_outputs: Array
    """Leads from y to the outputs in their own units."""
    instruments: Phasors | None
    """In closed loop, the part of u that the test signals explain."""
    is_swept: bool
    """Whether neighbouring lines were excited at about the same time, so that a nonlinearity
    bends them alike. Under random phases, it acts on them as noise does."""
    notes: list[str]


def lines_of(recordings: Sequence[framework.Recording], band: Hertz, delay: float) -> Lines | None:
    """The recordings have their disturbances as inputs. The ``delay`` in seconds is taken out."""
    if rows := round(delay / recordings[0].dt):
        recordings = [
            each[:-rows].replace(y=each.y[rows:]) for each in recordings if len(each) > rows
        ]
    recordings = [
        each for each in recordings if len(each) >= _SHORTEST and probing_signals(each).size
    ]
    if not recordings:
        return None
    moves = np.max([np.ptp(each.u, axis=0) for each in recordings], axis=0) > 0
    room = _MOST_PATHS // min(len(recordings[0].outputs), _MOST_OUTPUTS) - moves.sum()
    longest = sorted(recordings, key=len, reverse=True)[: max(room, 1)]
    parts, notes, is_swept = [], [], False
    for number, recording in enumerate(longest):
        tests = probing_signals(recording)
        period = period_of(tests) or len(recording)
        hertz: Array = np.arange(period // 2 + 1) / (period * recording.dt)
        r, u, y = (_spectrum(each, period) for each in (tests, recording.u[:, moves], recording.y))
        power = np.sum(np.abs(r) ** 2 / (np.mean(np.abs(r) ** 2, axis=0) + 1e-300), axis=1)
        is_used = (
            (band[0] <= hertz) & (hertz <= band[1]) & (hertz > 0) & (hertz < 0.5 / recording.dt)
        )
        is_used &= _is_excited(power)
        is_swept |= _is_swept(r[is_used])
        ends = np.tile(np.eye(len(longest))[number], (is_used.sum(), 1))
        explained = u[is_used]
        if not np.array_equal(r, u):
            explained = _explained(u[is_used], r[is_used])
        elif recording.r is not None:
            explained = _explained(u[is_used], _spectrum(recording.r, period)[is_used])
        parts.append((hertz[is_used], power[is_used], u[is_used], ends, y[is_used], explained))
        if period < len(recording) and not number:
            notes.append(f"The test's periods of {period * recording.dt:g} s were averaged.")
    if len(longest) < len(recordings):
        notes.append(f"The fit uses the {len(longest)} longest of the log's stretches.")
    hertz, power, u, ends, y, explained = map(np.concatenate, zip(*parts, strict=True))
    kept = _thinned(hertz, power)
    if len(kept) < _FEWEST_LINES or not y.any():
        return None
    if len(kept) < len(hertz):
        notes.append(
            f"The fit uses {len(kept)} of {len(hertz)} spectral lines. A narrower "
            + framework.Message(framework.Setting("task", "band"), " uses more of its own.")
        )
    own = _independent(u[kept])
    names = [each.name for each, moved in zip(recordings[0].inputs, moves, strict=True) if moved]
    notes += [
        f"The input {name} follows the ones before it, so the fit leaves it out."
        for i, name in enumerate(names)
        if i not in own
    ]
    instruments = None if np.array_equal(u, explained) else explained[kept][:, own]
    y, to_outputs = _principal(y[kept], notes)
    return Lines(
        hertz[kept], u[kept][:, own], ends[kept], y, to_outputs, instruments, is_swept, notes
    )


def lines_in(response: MeasuredResponse, band: Hertz, delay: float) -> Lines | None:
    """Each column of the response is taken as a test of that input alone."""
    inside = np.flatnonzero((band[0] <= response.hertz) & (response.hertz <= band[1]))
    inside = inside[np.isfinite(response.values[inside]).all(axis=(1, 2))]
    kept = inside[_thinned(response.hertz[inside], np.ones(len(inside)))]
    values, notes = response.values[kept], list[str]()
    if len(kept) < _FEWEST_LINES or not values.any():
        return None
    values = values * np.exp(2j * np.pi * delay * response.hertz[kept])[:, np.newaxis, np.newaxis]
    _, outputs, inputs = values.shape
    sizes = np.sqrt(np.sum(np.abs(values) ** 2, axis=(0, 1))) + 1e-300
    y, to_outputs = _principal((values / sizes).transpose(0, 2, 1).reshape(-1, outputs), notes)
    u = np.tile(np.eye(inputs, dtype=complex), (len(kept), 1))
    hertz = np.repeat(response.hertz[kept], inputs)
    return Lines(hertz, u, np.zeros((len(u), 0)), y, to_outputs, None, True, notes)


def delay_in(lines: Lines) -> float:
    """Return the dead time in seconds at which the phases of all lines agree best."""
    steps = np.gradient(lines.hertz)
    bandwidth, usual = np.ptp(lines.hertz), np.percentile(steps, 90)
    delays = np.arange(0, min(_LONGEST_DELAY, 0.25 * bandwidth / usual), 0.05) / bandwidth
    phases = (lines.y[:, :, np.newaxis] * lines.u.conj()[:, np.newaxis]).reshape(len(steps), -1)
    # Squared, they do not flip at each resonance and anti-resonance.
    phases = (phases / (np.abs(phases) + 1e-300)) ** 2
    sums = np.exp(4j * np.pi * np.outer(delays, lines.hertz)) @ (phases * steps[:, np.newaxis])
    return float(delays[np.argmax(np.sum(np.abs(sums) ** 2, axis=1))])


def _independent(u: Phasors) -> list[int]:
    even = u / (np.linalg.norm(u, axis=0) + 1e-300)
    even /= np.linalg.norm(even, axis=1, keepdims=True) + 1e-300
    own = list[int]()
    for i, column in enumerate(even.T):
        left = column - even[:, own] @ np.linalg.lstsq(even[:, own], column)[0]
        own += [i] * bool(np.linalg.norm(left) > _INDEPENDENT * np.linalg.norm(column))
    return own


def _spectrum(signal: Array, period: int) -> Phasors:
    """That of the differences, so that an output which ramps away does not drown the rest."""
    steps = np.diff(signal, axis=0, prepend=signal[:1])[len(signal) % period :]
    total = steps.reshape(-1, period, signal.shape[1]).sum(axis=0)
    return np.asarray(np.fft.rfft(total, axis=0) / np.sqrt(len(steps)))


def _is_excited(power: Array) -> NDArray[np.bool_]:
    """The empty lines of a multisine have less distortion than the others, and would hide it."""
    from scipy.ndimage import maximum_filter1d

    near, places = np.zeros(len(power)), np.arange(len(power))
    for reach in (2**n for n in range(2, 12)):
        is_wide_enough = (reach == 4) | (reach <= _NEIGHBOURS * places)
        near = np.where(is_wide_enough, maximum_filter1d(power, 2 * reach + 1), near)
    return np.asarray(power > _EMPTY * near)


def _is_swept(tests: Phasors) -> bool:
    bends = np.exp(1j * np.diff(np.angle(tests), 2, axis=0))
    return bool(np.any(np.abs(bends.sum(axis=0)) > _SMOOTH * len(bends)))


def _explained(u: Phasors, tests: Phasors) -> Phasors:
    """Predict each line from its neighbours alone, so that its own noise has no part in it."""
    reach = _REACH * tests.shape[1]
    offsets = np.delete(np.arange(-reach, reach + 1), reach)
    near = np.arange(len(u))[:, np.newaxis] + offsets
    tests = tests / (np.linalg.norm(tests, axis=0) + 1e-300)
    around, inputs = (np.pad(each, ((reach, reach), (0, 0)))[near + reach] for each in (tests, u))
    explained = (tests[:, np.newaxis] @ np.linalg.pinv(around, 1e-6) @ inputs)[:, 0]
    moves = np.count_nonzero(np.any(tests, axis=0)) >= u.shape[1] and len(u)
    is_useful = moves and np.all(
        np.median(np.abs(u - explained) / (np.abs(u) + 1e-300), axis=0) < _UNEXPLAINED
    )
    return np.asarray(explained if is_useful else u)


def _thinned(hertz: Array, power: Array) -> NDArray[np.intp]:
    """Return the lines by rising frequency: if too many, the strongest of each small interval."""
    kept, spacing = np.argsort(hertz, kind="stable"), 1e-5
    while len(kept) > _MOST_LINES:
        intervals = np.floor(np.log(hertz) / spacing)
        ranked = np.lexsort((-power, intervals))
        kept, spacing = ranked[np.unique(intervals[ranked], return_index=True)[1]], 1.2 * spacing
    return kept


def _principal(y: Phasors, notes: list[str]) -> tuple[Phasors, Array]:
    """Outputs that are copies or sums of others would make the noise singular."""
    sizes = np.sqrt(np.sum(np.abs(y) ** 2, axis=0) / max(len(y), 1))
    y = y / np.where(sizes > 0, sizes, 1.0)
    even = y / (np.linalg.norm(y, axis=1, keepdims=True) + 1e-300)
    strengths, axes = np.linalg.eigh((even.conj().T @ even).real)
    rank = int(np.sum(strengths > 1e-10 * strengths[-1]))
    if rank == y.shape[1] <= _MOST_OUTPUTS:
        return y, np.diag(sizes)
    if rank > _MOST_OUTPUTS:
        notes.append(f"The fit uses the {_MOST_OUTPUTS} principal components of the outputs.")
    axes = axes[:, ::-1][:, : min(rank, _MOST_OUTPUTS)]
    return y @ axes, sizes[:, np.newaxis] * axes
