"""A plant test as a table: what `task=plan` writes, and `task=record` plays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from framework import Error, Message
from framework.arrays import Array
from framework.logs import read_timetable

CHANGE, TIME, DT = "change/", "time [s]", "dt [s]"
LIMITS = ("u_min", "u_max", "y_min", "y_max", "y_change")
# By this share, rounding may leave the time of a sample short of that of its row.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class PlantTest:
    """Each row holds from its time on. The last row marks the end."""

    times: Array
    """In seconds from the start, rising."""
    values: Mapping[str, Array]
    """By the name of an input, its values. By that of an output, its set points."""
    is_relative: bool
    """Whether the values are changes from where the plant is when the test starts."""
    dt: float | None = None
    """The sample time of the log."""
    limits: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """For any of ``LIMITS``, its values by channel. ``y_change`` is counted from the start."""

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Return the test in a file of any format that a log may have."""
        try:
            times, columns = read_timetable(path, _without_remarks)
            if times is None or len(times) < 2 or times[0] != 0 or not np.all(np.diff(times) > 0):
                raise Error("It needs a column 'time' that rises from 0, in two rows or more.")
            dt = float(columns.pop("dt")[0]) if "dt" in columns else None
            limits: dict[str, dict[str, float]] = {}
            for heading in [each for each in columns if each.partition("/")[0] in LIMITS]:
                limit, _, name = heading.partition("/")
                if np.ptp(column := columns.pop(heading)):
                    raise Error(f"The limit '{heading}' must be the same in every row.")
                limits.setdefault(limit, {})[name] = float(column[0])
            if len(kinds := {each.startswith(CHANGE) for each in columns}) != 1:
                raise Error(f"It needs columns named after channels, all or none with '{CHANGE}'.")
            if dt is not None and dt <= 0:
                raise Error("Its dt must be above zero.")
        except Error as error:
            raise Error(Message(f"Cannot read the test {path}. ", error)) from error
        values = {name.removeprefix(CHANGE): each for name, each in columns.items()}
        return cls(times=times, values=values, is_relative=kinds.pop(), dt=dt, limits=limits)

    def at(self, time: float) -> dict[str, float]:
        """Return the row that holds at this time."""
        row = int(np.searchsorted(self.times, time * (1 + _ROUNDING), side="right")) - 1
        return {name: float(column[row]) for name, column in self.values.items()}

    def is_over(self, time: float) -> bool:
        return bool(time >= self.times[-1] * (1 - _ROUNDING))

    def as_columns(self) -> dict[str, ArrayLike]:
        """The limits fill whole columns, so that they outlast an edit in a spreadsheet."""
        constants = {DT: self.dt} if self.dt else {}
        for limit, values in self.limits.items():
            constants |= {f"{limit}/{name}": value for name, value in values.items()}
        return {
            TIME: self.times,
            **{CHANGE * self.is_relative + name: each for name, each in self.values.items()},
            **{name: np.full(len(self.times), value) for name, value in constants.items()},
        }


def _without_remarks(names: Sequence[str]) -> list[str]:
    return [x for x in names if x.lower().removesuffix("s") not in ("remark", "note", "comment")]
