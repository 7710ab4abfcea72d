"""Inputs that move between the rows at which a logger renews them."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from framework.arrays import Array
from framework.identification._fitting.screened_log import ScreenedLog
from framework.identification._fitting.sensor_faults import slow_renewal

# With fewer values than this, an input is a test signal of steps.
_FEWEST_LEVELS = 12


def input_renewals(log: ScreenedLog) -> dict[int, int]:
    """Return, by their positions, the inputs that change only every so many rows, and regularly."""
    u = np.vstack([each.u for each in log.recordings])
    periods = {j: slow_renewal(each, [0])[0] for j, each in enumerate(u.T)}
    return {j: n for j, n in periods.items() if n > 1 and len(np.unique(u[:, j])) >= _FEWEST_LEVELS}


def interpolated(log: ScreenedLog, renewals: Mapping[int, int]) -> ScreenedLog:
    """Return the log in which those inputs move between their renewals."""
    recordings = []
    for each in log.recordings:
        u = each.u.copy()
        for j, period in renewals.items():
            u[:, j] = _expected(u[:, j], period)
        recordings.append(each.replace(u=u))
    return dataclasses.replace(log, recordings=recordings)


def _expected(held: Array, period: int) -> Array:
    """The mean of a first-order random signal, given its values at the renewals.

    A straight line would move more than the input is known to, and make the gain too small.
    """
    changes = np.flatnonzero(np.diff(held)) + 1
    # A value that stood for longer was renewed a period before it changed.
    late = changes[np.diff(changes, prepend=-period) >= 2 * period] - period
    rows = np.unique(np.concatenate([[0, len(held) - 1], changes, late.clip(min=0)]))
    if len(changes) < 2:
        return held
    known = held[rows] - held.mean()
    rate = -np.log(np.clip(known[1:] @ known[:-1] / (known @ known), 0.05, 0.999))
    place = np.interp(np.arange(len(held)), rows, np.arange(len(rows)))
    before = place.astype(int).clip(max=len(rows) - 2)
    one, other = (np.sinh(rate * x) / np.sinh(rate) for x in (before + 1 - place, place - before))
    between = held.mean() + one * known[before] + other * known[before + 1]
    return np.where(np.diff(rows)[before] < 2 * period, between, held)
