"""Hankel matrices of signals, and their triangular factor for least squares."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from framework.arrays import Array

__all__ = ["triangular_factor", "windows"]

_BLOCK_ROWS = 4096


def windows(signal: Array, depth: int) -> Array:
    """Every run of ``depth`` samples as one row, oldest first: the transposed Hankel matrix.

    ``signal`` is (samples, channels). The result is (samples - depth + 1, depth * channels) and
    read-only. It is a view, so it takes no memory of its own.
    """
    samples, channels = signal.shape
    if samples < depth:
        return np.empty((0, depth * channels))
    return sliding_window_view(signal.ravel(), depth * channels)[::channels]


def triangular_factor(signals: Iterable[Array], depth: int, *, constant: bool = False) -> Array:
    """The upper triangular R with R'R = W'W, where W stacks the windows of all the signals.

    Regressing a column of W on other columns gives the same answer with R in place of W. No
    window crosses from one signal to the next. ``constant`` puts a column of ones before W's
    own. W is read in blocks and never held whole. There must be at least one window.
    """
    factor: Array | None = None
    for block in _blocks(signals, depth):
        if constant:
            block = np.column_stack([np.ones(len(block)), block])
        stacked = block if factor is None else np.vstack([factor, block])
        factor = np.asarray(np.linalg.qr(stacked, mode="r"), dtype=np.float64)
    if factor is None:
        raise ValueError(f"no signal has the {depth} samples that one window needs")
    return factor


def _blocks(signals: Iterable[Array], depth: int) -> Iterator[Array]:
    """Short signals share a block, or a log with many gaps would take a factorisation for each."""
    waiting: list[Array] = []
    count = 0
    for signal in signals:
        rows = windows(signal, depth)
        for start in range(0, len(rows), _BLOCK_ROWS):
            waiting.append(rows[start : start + _BLOCK_ROWS])
            count += len(waiting[-1])
            if count >= _BLOCK_ROWS:
                yield np.vstack(waiting)
                waiting, count = [], 0
    if waiting:
        yield np.vstack(waiting)
