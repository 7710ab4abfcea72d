"""Thinning a long signal for a figure."""

import numpy as np

from framework.arrays import Array

_MOST_POINTS = 4000


def envelope(signal: Array) -> tuple[Array, Array]:
    """Of a long signal, the lowest and the highest value of each piece, to lose no spike."""
    if len(signal) <= _MOST_POINTS:
        return np.arange(len(signal), dtype=np.float64), signal
    starts = np.linspace(0, len(signal), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [extreme.reduceat(signal, starts) for extreme in (np.minimum, np.maximum)]
    return np.repeat(starts, 2).astype(np.float64), np.column_stack(extremes).ravel()
