"""Telling that a plant runs away, although nothing failed."""

import numpy as np

from framework._experiment.run import Run

# An output runs away if it doubles so many times in a row, in times that differ by at most this
# factor. The start of a stable response is a power of the time, and doubles ever more slowly.
_DOUBLINGS, _ALIKE, _FASTEST_DOUBLING = 5, 1.5, 1.5


def runs_away(run: Run) -> bool:
    """Whether an output leaves its start exponentially, be it only until it saturates or swings."""
    for peak in np.maximum.accumulate(np.abs(run.y - run.y[0])).T:
        records = np.flatnonzero(np.diff(peak, prepend=0.0))
        if len(records) < 2 * _DOUBLINGS:
            continue
        # Growth slows as a nonlinear plant nears its limit, so it is judged below that too.
        for top in np.log2(peak[-1]) - np.arange(3):
            levels = top - np.arange(_DOUBLINGS, -1, -1)
            times = np.diff(np.interp(levels, np.log2(peak[records]), records))
            if times.min() >= max(times.max() / _ALIKE, _FASTEST_DOUBLING):
                return True
    return False
