"""Slow and fast random variation of the loads."""

import numpy as np

from framework.arrays import Array

CORNERS_HZ = np.array([0.01, 0.1, 1.0, 10.0])


class LoadNoise:
    """Per load, the sum of random binary signals through first-order low-pass filters.

    Each filter is n <- c n + sqrt(1 - c^2) r with r = +-1, so its variance tends to one. They
    start at zero, and the sum is scaled so that its standard deviation tends to ``size``.
    """

    def __init__(self, size: float, loads: int, steps: int, step: float, seed: int) -> None:
        self._size = size / np.sqrt(len(CORNERS_HZ))
        self._random = np.random.default_rng(seed)
        self._filters = np.zeros((len(CORNERS_HZ), 1, loads))
        self._calm = np.zeros((steps, loads))
        # The recursion over one batch of steps, written as a matrix for each filter.
        pole = np.exp(-2 * np.pi * CORNERS_HZ * step)[:, np.newaxis, np.newaxis]
        age = np.subtract.outer(np.arange(steps), np.arange(steps))
        self._forced = np.sqrt(1 - pole**2) * np.tril(pole ** np.abs(age))
        self._free = pole ** (age[:, :1] + 1)

    def next(self) -> Array:
        """The relative changes over the next batch, shaped (steps, loads)."""
        if not self._size:
            return self._calm
        signs = np.sign(self._random.random((len(CORNERS_HZ), *self._calm.shape)) - 0.5)
        filters = self._free * self._filters + self._forced @ signs
        self._filters = filters[:, -1:]
        changes: Array = self._size * filters.sum(axis=0)
        return changes
