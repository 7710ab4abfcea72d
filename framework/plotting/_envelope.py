"""Thinning a long signal for a figure."""

import numpy as np

from framework.arrays import Array


def envelope(signal: Array, most_points: int = 4000) -> tuple[Array, Array]:
    """Of a long signal, the lowest and the highest value of each piece, to lose no spike."""
    if len(signal) <= most_points:
        return np.arange(len(signal), dtype=np.float64), signal
    starts = np.linspace(0, len(signal), most_points // 2, endpoint=False).astype(int)
    extremes = [extreme.reduceat(signal, starts) for extreme in (np.minimum, np.maximum)]
    return np.repeat(starts, 2).astype(np.float64), np.column_stack(extremes).ravel()
