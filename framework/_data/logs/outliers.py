"""The few rows of a log that would otherwise decide a least-squares test on their own."""

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array

# A sample is unusual, or outlying, from this many standard deviations.
_UNUSUAL, _FAR = 3, 5
# More than this many faults, or this share of the rows, belong to the log's ordinary behaviour.
_MOST_FAULTS, _MOST_LOST = 8, 0.4
# Residuals below this, in standard deviations of the signal, are rounding.
ROUNDING = 1e-7


def spikes(y: Array, u: Array) -> NDArray[np.intp]:
    """Return the rows in which an output leaps and comes back, while no input does.

    A test on residuals can miss these, because the model fits the rows at a rare step exactly.
    """
    if len(y) < 3:
        return np.empty(0, np.intp)
    # Steps of zero are left out, or every flicker of a coarse sensor would be a spike.
    moves = [each[each > 0] for each in abs(np.diff(y, axis=0)).T]
    leaps = _leaps(y, np.array([np.quantile(each, 0.75) if each.size else 0.0 for each in moves]))
    pulses = _leaps(u, np.quantile(abs(np.diff(u, axis=0)), 0.75, axis=0))
    return np.flatnonzero(leaps & ~pulses & ~np.append(False, pulses[:-1])) + 1


def _leaps(signal: Array, usual_step: Array) -> NDArray[np.bool_]:
    """Return, for all but the two end rows, whether a channel lies far beyond both neighbours."""
    steps = np.diff(signal, axis=0)
    into, out = steps[:-1], steps[1:]
    smaller, larger = np.minimum(abs(into), abs(out)), np.maximum(abs(into), abs(out))
    returns = (np.sign(into) == -np.sign(out)) & (smaller > larger / 3)
    leaps: NDArray[np.bool_] = np.any(returns & (smaller / _FAR > usual_step), axis=1)
    return leaps


def without_faults(rows: Array, ends: NDArray[np.intp], outputs: int) -> Array:
    """Return the windows that hold no sample whose output the other signals fail to explain.

    ``rows`` is shaped (windows, past + 1, channels), with the outputs first, and ``ends`` numbers
    the last sample of each. The regression includes the inputs of that last sample, so it favours
    neither timing. The worst sample goes first, since one fault spoils the residuals of others.
    """
    past, fewest = rows.shape[1] - 1, (1 - _MOST_LOST) * len(rows)
    for _ in range(_MOST_FAULTS):
        now = innovations(rows[:, -1], rows[:, :-1])
        residuals = innovations(now[:, :outputs], now[:, outputs:])
        # An input that leaps while the output does nothing unusual is evidence, and no fault.
        unusual = _in_deviations(now[:, :outputs]) > _UNUSUAL
        distance = np.max(_in_deviations(residuals) * unusual, axis=1)
        worst = ends[np.argmax(distance)]
        # A late input is wrong in the row before the one that shows it.
        kept = (ends < worst - 1) | (ends > worst + past)
        if distance.max() < _FAR or kept.sum() < fewest:
            break
        rows, ends = rows[kept], ends[kept]
    return rows


def innovations(signal: Array, known: Array) -> Array:
    """Return the residuals of a regression of the signal on what is known, and on a constant."""
    columns = np.column_stack([np.ones(len(known)), known.reshape(len(known), -1)])
    residuals: Array = signal - columns @ np.linalg.lstsq(columns, signal, rcond=1e-10)[0]
    return residuals


def _in_deviations(residuals: Array) -> Array:
    distance: Array = abs(residuals) / np.maximum(residuals.std(axis=0), ROUNDING)
    return distance
