"""Telling from u and y alone whether a loop was closed.

An innovation is the part of a signal that the past of both signals does not predict. In open loop
no input can depend on the noise in y. Without noise that cannot be told, but then u is as good a
test signal as r.
"""

from collections.abc import Sequence

import numpy as np

from framework._data.logs import outliers
from framework._data.recording import Recording
from framework.arrays import Array
from framework.hankel import windows
from framework.identification._plant_estimate import PlantEstimate

_PAST, _LATER = 20, 6
_FEWEST_SAMPLES, _MOST_SAMPLES = 50, 20_000
# A correlation counts if it is this many standard errors from zero.
_STANDARD_ERRORS = 5.0
_CONTROLLER_ORDER = 10
# A jump is this many times what nine in ten samples leave unexplained.
_JUMP = 4.0


def shows_feedback(u: Array, y: Array, estimate: PlantEstimate | None) -> bool:
    if len(u) < _FEWEST_SAMPLES or estimate is None:
        return False
    rows = _rows(u, y)
    # Not the innovations of y: a slow plant remembers enough of a periodic input to predict it.
    noise = estimate.innovations(u, y)[:_MOST_SAMPLES][-len(rows) - _LATER + 1 :][: len(rows)]
    innovations = _innovations(rows)
    # The steps of a reference drown weak noise, so they are left out.
    for _ in range(2):
        calm = np.all(np.abs(innovations[:, 1:]) <= 3 * innovations[:, 1:].std(axis=0), axis=1)
        rows, noise = rows[calm], noise[calm]
        innovations = _innovations(rows)
    if _correlation(innovations[:, 0], innovations[:, 1:], least=1e-5) > 0.99:
        return True
    if _correlation(noise, innovations[:, 1:], least=0.01) < 0.1:
        return False
    # What a nonlinear plant makes of a chirp looks like noise too, but comes in bursts.
    return bool(np.corrcoef(noise[1:] ** 2, noise[:-1] ** 2)[0, 1] < 0.1)


def is_pure_feedback(u: Array, y: Array) -> bool:
    """Whether nothing but the noise in y moved the input."""
    if len(u) < _FEWEST_SAMPLES:
        return False
    innovations = _innovations(_rows(u, y))
    return _correlation(innovations[:, 0], innovations[:, 1:], least=1e-5) > 1 - 1e-9


def _rows(u: Array, y: Array) -> Array:
    signals = np.column_stack([u, y])[:_MOST_SAMPLES]
    spread = np.where(np.ptp(signals, axis=0) > 0, signals.std(axis=0), 1.0)
    past = min(_PAST, len(u) // 10)
    return windows((signals - signals.mean(axis=0)) / spread, past + _LATER)


def _innovations(rows: Array) -> Array:
    """Columns for y(k), then for u(k), u(k+1), ..."""
    known, later = rows[:, : -2 * _LATER], rows[:, -2 * _LATER :]
    known = np.column_stack([np.ones(len(rows)), known])
    later = np.column_stack([later[:, 1], later[:, ::2]])
    return np.asarray(later - known @ np.linalg.lstsq(known, later)[0])


def _correlation(noise: Array, inputs: Array, least: float) -> float:
    """The strongest significant one with a column of ``inputs`` that is larger than ``least``."""
    strongest = 0.0
    for column in inputs.T:
        products = noise * column
        significant = abs(products.sum()) > _STANDARD_ERRORS * np.linalg.norm(products)
        if significant and column.std() > least and noise.std() > 1e-7:
            strongest = max(strongest, abs(products.mean()) / (noise.std() * column.std()))
    return float(strongest)


def share_of_feedback(recordings: Sequence[Recording], moved: int, lead: int = 0) -> float:
    """Return how far the outputs explain the first ``moved`` inputs, if nothing else moves them.

    It is the least share of an input's own innovations that a linear controller would explain, so
    it is near 1 for a closed loop without excitation. It is 0 if there are jumps that feedback does
    not explain, as the steps of a set point are. With a ``lead``, u may depend on so many later y.
    """
    channels = len(recordings[0].inputs + recordings[0].outputs)
    past = max(min(_CONTROLLER_ORDER, sum(map(len, recordings)) // (15 * channels)), 2)
    parts = (windows(np.hstack([each.u, each.y]), past + 1 + lead) for each in recordings)
    rows = np.vstack([each[:_MOST_SAMPLES] for each in parts])[:_MOST_SAMPLES]
    if len(rows) < max(_FEWEST_SAMPLES, 3 * rows.shape[1]):
        return 0.0
    rows = ((rows - rows.mean(axis=0)) / (np.ptp(rows, axis=0) + 1e-300)).reshape(
        len(rows), -1, channels
    )
    shares = []
    for j in range(moved):
        # A saturated input does not follow its controller's law.
        lowest, highest = rows[:, :, j].min(axis=0), rows[:, :, j].max(axis=0)
        free = rows[np.all((lowest < rows[:, :, j]) & (rows[:, :, j] < highest), axis=1)]
        if len(free) < max(_FEWEST_SAMPLES, 3 * rows[0].size):
            return 0.0
        u, own = free[:, past, j], free[:, :past, :moved].reshape(len(free), -1)
        alone = outliers.innovations(u, own)
        left = outliers.innovations(u, np.hstack([own, free[:, :, moved:].reshape(len(free), -1)]))
        jumps = np.abs(left).max() > max(_JUMP * np.quantile(np.abs(left), 0.9), 0.02)
        shares.append(0.0 if jumps or alone.std() < 1e-6 else 1 - left.var() / alone.var())
    return float(min(shares))
