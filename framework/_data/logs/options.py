"""What to read from a log, and how large it may be."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from framework._errors import Error
from framework.options import Component, Positive

MOST_BYTES = 500_000_000
MOST_COLUMNS = 1000
MOST_CHANNELS = 32
MOST_VALUES = 20_000_000

Names: TypeAlias = str | list[str]


@dataclass(kw_only=True)
class Reading(Component):
    """How a table becomes recordings."""

    inputs: Names | None = None
    """The input columns, by name or by position as `c1`, `c2`, ..."""
    outputs: Names | None = None
    """The output columns."""
    disturbances: Names | None = field(default=None, metadata={"if_missing": None})
    """The columns that act on the plant and are measured, but that no controller can move."""
    time: str | None = None
    """The column of seconds or date-times. It gives the sample time, and shows gaps."""
    dt: Positive | None = None
    """Sample time in seconds. Unset: from `time`, or else 1."""
    shift: bool | Literal["auto"] = "auto"
    """Whether y already answers the u in its own row. `auto` tells from the first 70 %."""
    reference: Names | None = None
    """For a log from a closed loop: the reference's column for each output."""
    excitation: Names | None = None
    """For a log from a closed loop: the column of the test signal added to each input."""
    sheet: str | None = None
    """The sheet of a workbook. Unset: the only one that has the columns."""
    encoding: str | None = None
    """Of a text file, such as `cp1251`. Unset: detected."""
    separator: Annotated[str, Field(pattern=r"^([^\w\r\n\"]|space|tab)$")] | None = None
    """Of a text file: one character, `tab`, or `space` for any whitespace. Unset: detected."""
    decimal: Literal["point", "comma", ".", ","] | None = None
    """The decimal mark. Unset: detected."""
    skip: Annotated[int, Field(ge=0)] = 0
    """Lines to pass over at the top, if they are mistaken for the header or for data."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_few_channels(
            len(listed(self.inputs) + listed(self.outputs) + listed(self.disturbances))
        )

    @property
    def names(self) -> list[str]:
        """Every column that is asked for."""
        groups = (
            self.inputs,
            self.outputs,
            self.disturbances,
            self.reference,
            self.excitation,
            self.time,
        )
        return [name for group in groups for name in listed(group)]


@dataclass(kw_only=True)
class Data(Reading):
    """The log that a task such as `task=design` reads."""

    path: Names | None = None
    """The file, or a list of files with the same columns."""


def listed(names: Names | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or [])


def require_few_channels(count: int) -> None:
    if count > MOST_CHANNELS:
        raise Error(
            f"{count} inputs and outputs are chosen, and the limit is {MOST_CHANNELS}. "
            "Design for one part of the plant at a time."
        )


def require_few_bytes(count: int, how: str = "") -> None:
    if count > MOST_BYTES:
        raise Error(
            f"It holds {count / 1e6:,.0f} MB{how}, and the limit is {MOST_BYTES / 1e6:.0f} MB. "
            "Save fewer rows or columns."
        )


def require_few_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        raise Error(
            f"It has {count} columns, and the limit is {MOST_COLUMNS}. A log is shaped (samples, "
            "channels), with one row per sample. Is it transposed?"
        )


def require_few_values(count: int) -> None:
    if count > MOST_VALUES:
        raise Error(
            f"The chosen columns hold {count:,} values or more, and the limit is {MOST_VALUES:,}. "
            "Use fewer rows or columns."
        )
