"""Which frequencies a test has power at."""

from collections.abc import Sequence

import numpy as np

from framework._data.recording import Recording
from framework.arrays import Array


def input_energy(recordings: Sequence[Recording], edges: Array) -> Array:
    """Return each input's mean energy density between these angles, shaped (ranges, inputs)."""
    from scipy.signal.windows import tukey

    total = np.zeros((len(edges) - 1, len(recordings[0].inputs)))
    for each in recordings:
        tapered = (each.u - each.u.mean(axis=0)) * tukey(len(each), 0.05)[:, np.newaxis]
        sums = np.cumsum(np.abs(np.fft.rfft(tapered, axis=0)) ** 2, axis=0) / len(each)
        angles = 2 * np.pi * np.fft.rfftfreq(len(each))
        total += np.diff([np.interp(edges, angles, column) for column in sums.T]).T
    return np.asarray(total / np.diff(edges)[:, np.newaxis])
