"""A run of any length in a fixed amount of memory: its outline for a figure, and its scores."""

import numpy as np

from framework.arrays import Array

_BINS = 1000
# A change of the set point is a step if it is this many times the output's change in a sample.
_STEP = 10.0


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
        self._noise = np.zeros((2, outputs))
        self._u, self._y, self._wanted = (np.full(n, np.nan) for n in (inputs, outputs, outputs))
        self._step = np.full(outputs, np.nan)
        self.overshoot = np.full(outputs, np.nan)
        """The largest after any step of the set point, in % of that step."""

    def add(self, u: Array, y: Array, wanted: Array) -> None:
        """Take successive rows, which are NaN where they do not count."""
        self._errors += _sum_and_count(np.square(y - wanted))
        self._moves += _sum_and_count(np.abs(np.diff(u, axis=0, prepend=[self._u])))
        self._noise += _sum_and_count(np.abs(np.diff(y, axis=0, prepend=[self._y])))
        for i, (output, set_point) in enumerate(zip(y.T, wanted.T, strict=True)):
            self._note_overshoot(i, output, set_point)
        self._u, self._y, self._wanted = u[-1].copy(), y[-1].copy(), wanted[-1].copy()

    def _note_overshoot(self, i: int, y: Array, wanted: Array) -> None:
        before = np.append(self._wanted[i], wanted[:-1])
        # A take-over is a step from where the output is.
        steps = wanted - np.where(np.isnan(before), y, before)
        changes = np.maximum.accumulate(np.where(steps != 0, np.arange(1, len(y) + 1), 0))
        # The output must have been near the old set point, or the step's size says nothing.
        is_clean = (np.abs(steps) > _STEP * _mean(self._noise)[i]) & (
            np.abs(wanted - y - steps) < np.abs(steps) / 2
        )
        step = np.append(self._step[i], np.where(is_clean, steps, np.nan))[changes]
        beyond = np.maximum(100 * (y - wanted) / step, 0.0)
        self._step[i], self.overshoot[i] = (
            step[-1],
            np.fmax.reduce(beyond, initial=self.overshoot[i]),
        )

    @property
    def rms_error(self) -> Array:
        return np.sqrt(_mean(self._errors))

    @property
    def input_activity(self) -> Array:
        """The mean size of an input's change from one sample to the next."""
        return _mean(self._moves)


def _sum_and_count(values: Array) -> Array:
    return np.array([np.nansum(values, axis=0), np.isfinite(values).sum(axis=0)])


def _mean(sum_and_count: Array) -> Array:
    total, count = sum_and_count
    return np.asarray(total / np.where(count > 0, count, np.nan))
