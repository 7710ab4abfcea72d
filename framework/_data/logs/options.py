"""What to read from a log, and how large it may be."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from framework._data.logs.stamps import is_stamp
from framework._data.logs.units import seconds_per
from framework._errors import Error
from framework.options import Component, NonNegative, Positive

MOST_BYTES = 500_000_000
MOST_COLUMNS = 1000
"""A table may have so many columns."""
MOST_CHANNELS = 32
MOST_VALUES = 20_000_000

Names: TypeAlias = str | list[str]
Moment: TypeAlias = NonNegative | str


@dataclass(kw_only=True)
class Reading(Component):
    """How a table becomes recordings."""

    inputs: Names | None = None
    """The input columns, by name or by position as `c1`, `c2`, ... For a frequency response, this
    and `outputs` only name the channels."""
    outputs: Names | None = None
    """The output columns."""
    disturbances: Names | None = field(default=None, metadata={"if_missing": None})
    """The columns that act on the plant and are measured, but that no controller can move."""
    time: Names | None = None
    """The column of times, which gives the sample time and shows gaps. Several columns, as in
    `[date,time]`, are joined."""
    time_unit: Positive | str | None = field(default=None, metadata={"if_missing": None})
    """The unit of the time column: `ns`, `us`, `ms`, `s`, `min`, `h`, `d`, or the seconds in one
    tick. For stamps such as 12:30, `s` means mm:ss and `min` means hh:mm. Unset: from the heading
    or the cells."""
    dt: Positive | None = None
    """The time between rows in seconds. Unset: from `time`, or as the file states it, or else 1."""
    resample: Positive | None = field(default=None, metadata={"if_missing": None})
    """A new sample time in seconds, for an uneven or oversampled log. Inputs are held, outputs
    are filtered against aliasing, and gaps stay."""
    start: Moment | None = field(default=None, metadata={"if_missing": None})
    """Leave out the samples before this time: seconds from the file's first sample, a time of day,
    or a date and time."""
    end: Moment | None = field(default=None, metadata={"if_missing": None})
    """Leave out the samples after this time: seconds from the file's first sample, a time of day,
    or a date and time."""
    long_format: Annotated[list[str], Field(min_length=2, max_length=3)] | None = field(
        default=None, metadata={"if_missing": None}
    )
    """For a log with one reading in each row: the columns `[TAG,VALUE]` or `[TAG,VALUE,QUALITY]`.
    Unset: detected."""
    shift: bool | Literal["auto"] = "auto"
    """Whether y was logged after the u of its row had acted, so that the log must be shifted by one
    sample. `auto` tests the first 70 % for direct feedthrough."""
    unwrap: bool | Positive = field(default=True, metadata={"if_missing": False})
    """Whether an output that wraps around, as an angle or a counter does, is made continuous.
    `true` detects that, and a number is the period of every output."""
    reference: Names | None = None
    """For a log from a closed loop: the reference's column for each output."""
    excitation: Names | None = None
    """For a log from a closed loop: the column of the test signal added to each input."""
    response: Names | None = field(default=None, metadata={"if_missing": None, "since": 3})
    """For a frequency response: a word in the headings of the one to read, or its columns, as in
    `[c1,c4,c5]`. Unset: the only one, or that of the plant."""
    response_units: Names | None = field(default=None, metadata={"if_missing": None, "since": 3})
    """The units of a frequency response: any of `Hz`, `kHz` or `rad/s`, `dB` or `abs`, and `deg` or
    `rad`, or `re` and `im` for its parts. Unset: from the headings, or else from the numbers."""
    sheet: str | None = None
    """The sheet of a workbook, or the file in a zip archive. Unset: the only one that has the
    columns."""
    encoding: str | None = None
    """The character encoding of a text file, such as `cp1251`. Unset: detected."""
    separator: Annotated[str, Field(pattern=r"^([^\w\r\n\"]|space|tab)$")] | None = None
    """The column separator of a text file: one character, `tab`, or `space` for any whitespace.
    Unset: detected."""
    decimal: Literal["point", "comma", ".", ","] | None = None
    """The decimal mark. Unset: detected."""
    skip: Annotated[int, Field(ge=0)] = 0
    """Lines to pass over at the top, if they are mistaken for the header or for data."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_few_channels(
            len(as_list(self.inputs) + as_list(self.outputs) + as_list(self.disturbances))
        )
        if self.time_unit is not None and not 0 < (self.seconds_per_unit or 0) < math.inf:
            raise Error(
                f"time_unit={self.time_unit} is no unit of time. Give ns, us, ms, s, min, h or d, "
                "or the seconds in one tick of the clock."
            )
        for name, moment in (("start", self.start), ("end", self.end)):
            if isinstance(moment, str) and seconds_of(moment) is None and not is_stamp(moment):
                raise Error(
                    f"{name}={moment} is no time. Give the seconds from the first sample, a time "
                    "of day such as 14:30, or a date and time such as 2026-03-04T14:30."
                )

    @property
    def seconds_per_unit(self) -> float | None:
        """What ``time_unit`` stands for."""
        unit = {"mm:ss": "s", "hh:mm": "min"}.get(str(self.time_unit).lower(), self.time_unit)
        return None if unit is None else seconds_of(unit)

    @property
    def signals(self) -> list[str]:
        """The columns or tags that are asked for, but for the time."""
        groups = (self.inputs, self.outputs, self.disturbances, self.reference, self.excitation)
        return [name for group in groups for name in as_list(group)]

    @property
    def names(self) -> list[str]:
        """Every column that is asked for."""
        return [*self.signals, *as_list(self.time), *as_list(self.long_format)]


@dataclass(kw_only=True)
class Data(Reading):
    """The log that a task such as `task=design` reads."""

    path: Names | None = None
    """The file, or a list of files. Those with the same columns are pooled, and others are joined
    by time."""


def as_list(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or [])


def seconds_of(duration: float | str) -> float | None:
    """Return the seconds in a number, or in a text such as "10min". None if it is neither."""
    try:
        seconds = float(duration)
    except ValueError:
        seconds = seconds_per(str(duration)) or -1.0
    return seconds if 0 <= seconds < math.inf else None


def require_few_channels(count: int) -> None:
    if count > MOST_CHANNELS:
        raise Error(
            f"{count} inputs and outputs are chosen, and the limit is {MOST_CHANNELS}. "
            "Design for one part of the plant at a time."
        )


def require_few_bytes(count: float, how: str = "") -> None:
    """Raise an error if a file of so many bytes is too large. ``how`` follows the size in it."""
    if count > MOST_BYTES:
        raise Error(
            f"It holds {count / 1e6:,.0f} MB{how}, and the limit is {MOST_BYTES / 1e6:.0f} MB. "
            "Save fewer rows or columns."
        )


def require_few_columns(count: int) -> None:
    """Raise an error if a table may not have so many columns."""
    if count > MOST_COLUMNS:
        raise Error(
            f"It has {count} columns, and the limit is {MOST_COLUMNS}. A log is shaped (samples, "
            "channels), with one row per sample. Is it transposed?"
        )


def require_few_values(count: int) -> None:
    """Raise an error if the chosen columns may not hold so many values in all."""
    if count > MOST_VALUES:
        raise Error(
            f"The chosen columns hold {count:,} values or more, and the limit is {MOST_VALUES:,}. "
            "Use fewer rows or columns."
        )
