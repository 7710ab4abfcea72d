"""A run of any length in a fixed amount of memory: its outline for a figure, and its scores."""

import numpy as np

from framework.arrays import Array

_BINS = 1000
# A smaller change of the set point than so many standard deviations of the noise has no overshoot
# to speak of. The mean size of white noise's second differences is about two of them.
_STEP = 10.0 / 2


class Outline:
    """The lowest and the highest value of each column, in bins of successive rows."""

    def __init__(self, count: int, columns: int) -> None:
        self._rows_in_bin, self._rows = max(-(-count // _BINS), 1), 0
        self._low, self._high = np.full((2, _BINS, columns), np.nan)

    def add(self, rows: Array) -> None:
        bins = np.minimum((self._rows + np.arange(len(rows))) // self._rows_in_bin, _BINS - 1)
        used, starts = np.unique(bins, return_index=True)
        self._low[used] = np.fmin(self._low[used], np.fmin.reduceat(rows, starts))
        self._high[used] = np.fmax(self._high[used], np.fmax.reduceat(rows, starts))
        self._rows += len(rows)

    def ends(self) -> tuple[Array, Array]:
        """Return the lowest and the highest values, each shaped (bins, columns)."""
        used = -(-self._rows // self._rows_in_bin)
        return self._low[:used], self._high[:used]


class Scores:
    """How well a loop did. Each result has an entry for each channel, and is NaN without data."""

    def __init__(self, inputs: int, outputs: int) -> None:
        self._errors, self._moves = np.zeros((2, outputs)), np.zeros((2, inputs))
        self._u = np.full(inputs, np.nan)
        self._overshoots = [_Overshoot() for _ in range(outputs)]

    def add(self, u: Array, y: Array, wanted: Array, noise: Array | float = 0.0) -> None:
        """Take successive rows, which are NaN where they do not count.

        The ``noise`` is added to y for the error, but not for the overshoot.
        """
        self._errors += _sum_and_count(np.square(y + noise - wanted))
        self._moves += _sum_and_count(np.abs(np.diff(u, axis=0, prepend=[self._u])))
        self._u = u[-1].copy()
        for each, *signals in zip(self._overshoots, y.T, (y + noise).T, wanted.T, strict=True):
            each.add(*signals)

    @property
    def overshoot(self) -> Array:
        """The largest after any step or ramp of the set point, in % of that change."""
        return np.array([each.largest for each in self._overshoots])

    @property
    def rms_error(self) -> Array:
        return np.sqrt(_mean(self._errors))

    @property
    def input_activity(self) -> Array:
        """The mean size of an input's change from one sample to the next."""
        return _mean(self._moves)


class _Overshoot:
    def __init__(self) -> None:
        self.largest = self._wanted = np.nan
        self._was_moving, self._roughness = False, np.zeros(2)
        self._start = np.full(2, np.nan)
        """The set point and the output where the latest change began."""

    def add(self, y: Array, noisy: Array, wanted: Array) -> None:
        before = np.append(self._wanted, wanted[:-1])
        is_moving = wanted != before
        begins = is_moving & (np.isnan(before) | ~np.append(self._was_moving, is_moving[:-1]))
        # A take-over is a change from where the output is.
        starts = np.vstack(
            [self._start, np.column_stack([np.where(np.isnan(before), y, before), y])]
        )
        latest = starts[np.maximum.accumulate(begins * np.arange(1, len(y) + 1))]
        self._start, self._wanted, self._was_moving = latest[-1], wanted[-1], is_moving[-1]
        self._roughness += _sum_and_count(np.abs(np.diff(noisy, 2)))
        step, error_before = wanted - latest[:, 0], np.abs(latest[:, 1] - latest[:, 0])
        # An output that was still far from its old set point did not answer this step alone.
        counts = ~is_moving & (
            np.abs(step) > np.maximum(_STEP * _mean(self._roughness), 2 * error_before)
        )
        beyond = np.maximum(100 * (y - wanted)[counts] / step[counts], 0.0)
        self.largest = np.fmax.reduce(beyond, initial=self.largest)


def _sum_and_count(values: Array) -> Array:
    return np.array([np.nansum(values, axis=0), np.isfinite(values).sum(axis=0)])


def _mean(sum_and_count: Array) -> Array:
    total, count = sum_and_count
    return np.asarray(total / np.where(count > 0, count, np.nan))
