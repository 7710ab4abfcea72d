"""The chosen signals of one file as they were logged, before they are put on one clock."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framework._data.logs.sampling.crop import Origin
from framework.arrays import Array
from framework.channels import Channel

# The roles whose columns become channels with names of their own, and then all roles.
SIGNALS = ("inputs", "outputs", "disturbances")
ROLES = (*SIGNALS, "reference", "excitation")


class Rows(NamedTuple):
    """Signals that were logged together."""

    values: Array
    """The roles side by side, with NaN where a value is missing."""
    seconds: Array | None
    places: NDArray[np.int64]
    runs: NDArray[np.int64]
    """The experiment that each row belongs to."""

    def part(self, rows: slice) -> "Rows":
        seconds = None if self.seconds is None else self.seconds[rows]
        return Rows(self.values[rows], seconds, self.places[rows], self.runs[rows])


class Series(NamedTuple):
    """A signal with times of its own, in order. NaN is a reading that was marked as bad."""

    seconds: Array
    values: Array
    places: NDArray[np.int64]

    def part(self, readings: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Series":
        return Series(self.seconds[readings], self.values[readings], self.places[readings])


@dataclass(kw_only=True)
class Logged:
    channels: dict[str, list[Channel]]
    """For each of the roles."""
    signals: Rows | list[Series]
    """In the order of the roles."""
    place: str
    notes: list[str] = field(default_factory=list)
    origin: Origin | None = None
    stated: float | None = None
    """The sample time that the file states, if it has no times."""
    source: str = ""
    """Where the times or the sample time come from, in words. Empty if the file gives none."""
    doubt: str = ""
    """A note on how the unit of time was guessed, if another reading is plausible."""
    time_column: str = ""
    """A column that seems to hold the time, if none was chosen."""

    def notes_with(self, others: list[str]) -> list[str]:
        return list(dict.fromkeys(filter(None, [*self.notes, self.doubt, *others])))

    @property
    def has_times(self) -> bool:
        return not isinstance(self.signals, Rows) or self.signals.seconds is not None

    def series(self) -> list[Series]:
        """Return each signal with its times, or with the numbers of its rows if it has none."""
        if not isinstance(rows := self.signals, Rows):
            return rows
        seconds = np.arange(len(rows.values), dtype=float) if rows.seconds is None else rows.seconds
        return [Series(seconds, each, rows.places) for each in rows.values.T]

    @property
    def outputs(self) -> slice:
        first = len(self.channels["inputs"])
        return slice(first, first + len(self.channels["outputs"]))

    @property
    def size(self) -> int:
        """The number of values."""
        parts = [self.signals] if isinstance(self.signals, Rows) else self.signals
        return sum(each.values.size for each in parts)

    @property
    def names(self) -> list[str]:
        return [each.name for role in ROLES for each in self.channels[role]]

    @property
    def fewest_rows(self) -> int:
        """A recording needs as many rows as it has channels, also after a shift."""
        causes = len(self.channels["inputs"] + self.channels["disturbances"])
        return max(causes, len(self.channels["outputs"]), 2) + 1


def runs_backwards(seconds: Array) -> bool:
    steps = np.diff(seconds)
    return bool(np.sum(steps < 0) > 3 * np.sum(steps > 0))


def in_order(series: Series) -> Series:
    """Sort the readings. Two that a clock which was set back gives one time cannot be trusted."""
    series = series.part(slice(None, None, -1)) if runs_backwards(series.seconds) else series
    if not np.any(np.diff(series.seconds) < 0):
        return series
    seconds, values, places = series.part(np.argsort(series.seconds, kind="stable"))
    clashes = np.flatnonzero((np.diff(seconds) == 0) & (np.diff(values) != 0))
    values[clashes] = values[clashes + 1] = np.nan
    return Series(seconds, values, places)
