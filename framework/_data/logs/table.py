"""What every format is read into, and finding a column in it."""

import difflib
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framework._data.logs.garbled import Garbled
from framework._errors import Error

Cell: TypeAlias = str | float | None
"""A number, a text that may hold a number or a time stamp, or None if the cell is empty."""
Cells: TypeAlias = Sequence[Cell] | NDArray[Any]
"""The cells of one column."""

TOP_ROWS = 500
"""The layout of a table is told from this many rows at its top."""
_LONGEST_NAME, _MOST_LISTED = 100, 40
_UNIT = re.compile(r"(.*?) ?(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\})")
_INDEX = re.compile(r"(?<=\S)(\[\d+\]|\(\d+\))$")


class Duration(float):
    """The seconds in a cell whose type says that it is a duration, whatever its heading says."""


class Stated(NamedTuple):
    """A sample time that a file states, and the name under which it does."""

    name: str
    seconds: float
    sure: bool = True
    """Whether the unit is given, or follows from a convention."""


class Heading(NamedTuple):
    """A column's title as it was written, and the same split into a name and a unit."""

    text: str = ""
    name: str = ""
    unit: str = ""
    variable: str = ""
    """The matrix that it is a column of, whose name stands for all its columns."""
    aliases: tuple[str, ...] = ()
    """Other names by which it can be chosen."""
    stated: tuple[Stated, ...] = ()
    """What the file says of its sample time."""

    @property
    def last_name(self) -> str:
        """Its name without the structure, table or group that it belongs to."""
        return re.split(r"[./](?=.)", self.name)[-1]

    @classmethod
    def of(cls, title: object, unit: object = None) -> Self:
        """Return the heading for a title such as "flow [l/s]". ``unit`` serves if that has none."""
        text = printable(title)
        name, own = (text, "") if _INDEX.search(text) else _split(text)
        if unit is not None and not own:
            outside, inside = _split(printable(unit))
            own = printable(unit).strip("-") if outside else inside
        return cls(text, name or text, own if name else "")


class Block(NamedTuple):
    """Some rows of the chosen columns."""

    places: Sequence[int]
    """The number of each row, as the user would count it in the file."""
    columns: Sequence[Cells]


@dataclass(kw_only=True)
class Table:
    """The columns of a log, before any has been chosen or converted to numbers.

    ``Table.of`` makes one from columns in memory. The constructor is for a format that reads its
    rows piece by piece.

    Example:
        >>> table = Table.of({"valve [%]": [0, 50], "level [m]": [1.0, 1.2]}, "a tank log", dt=2.0)
        >>> [(each.name, each.unit) for each in table.headings]
        [('valve', '%'), ('level', 'm')]
    """

    format: str
    """What the file is, in a few words."""
    headings: Sequence[Heading]
    read: Callable[[Sequence[int]], Iterator[Block]]
    """The rows of the columns at these positions. It is called once."""
    top: Callable[[], Sequence[Cells]]
    """The first cells of every column."""
    whole: Sequence[Cells] = ()
    """All cells of every column, if they are in memory and may differ in length."""
    parts: Sequence[str] = ()
    """If the file holds several tables: the name of this one, and then those of the others."""
    place: str = "row"
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark of its cells, if that is known whatever the file had."""
    clock: int | None = None
    """The column that the format itself declares to be the time."""
    clocks: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    """If it has several time columns: for each column, that of its times, or of its date and time.
    Where the format declares none, they are found from the cells before ``read`` is called."""
    sparse: bool = False
    """Whether an empty cell is a signal that did not report in that row, and no lost sample."""
    runs: Sequence[int] = ()
    """The places at which a new experiment begins."""
    garbled: Garbled = field(default_factory=Garbled)
    guessed_encoding: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    """Options of ``Reading`` that the file itself settles, such as which columns are inputs."""
    notes: list[str] = field(default_factory=list)
    """What the user should know about how it was read. ``read`` may add to them."""

    @classmethod
    def of(cls, columns: Mapping[str, ArrayLike], format: str, dt: float | None = None) -> Self:
        """Return the table of columns that are in memory.

        Args:
            columns: Numbers or texts by their titles, which may end with a unit in brackets.
            format: What the file is, in a few words.
            dt: The sample time in seconds, if the file states one and has no column of times.
        """
        cells = [np.asarray(each) for each in columns.values()]
        if len({each.shape for each in cells}) != 1 or cells[0].ndim != 1:
            shapes = {title: each.shape for title, each in zip(columns, cells, strict=True)}
            raise Error(f"A table needs 1-D columns of one length, but their shapes are {shapes}.")
        if dt is not None and not 0 < dt < math.inf:
            raise Error(f"It states a sample time of {dt:g} s, which must be above zero.")
        stated = () if dt is None else (Stated("sample time", float(dt)),)
        rows = range(1, len(cells[0]) + 1)
        return cls(
            format=format,
            headings=[Heading.of(title)._replace(stated=stated) for title in columns],
            read=lambda positions: iter([Block(rows, [cells[i] for i in positions])]),
            top=lambda: [each[:TOP_ROWS] for each in cells],
        )


def printable(text: object) -> str:
    """Return one short line, without the control characters that a terminal would obey."""
    normal = unicodedata.normalize("NFC", "" if text is None else str(text)[: 4 * _LONGEST_NAME])
    kept = (each if each.isprintable() else (" " if each.isspace() else "") for each in normal)
    return " ".join("".join(kept).split())[:_LONGEST_NAME]


def matches(wanted: str, headings: Sequence[Heading]) -> list[int]:
    """The columns that this name fits best. Its unit and its case only break a tie."""
    asked = Heading.of(wanted)
    closeness = [_closeness(each, asked) for each in headings]
    best = max(closeness, default=0)
    return [i for i, each in enumerate(closeness) if best and each == best]


def _closeness(heading: Heading, asked: Heading) -> int:
    if not heading.text or folded(heading.name) != folded(asked.name):
        return 0
    same_unit = folded(heading.unit) == folded(asked.unit)
    return 1 + 2 * same_unit * bool(asked.unit) + (heading.name == asked.name)


def _by_other_names(wanted: str, headings: Sequence[Heading]) -> list[int]:
    """The columns that have this alias, or this name but for an index or a comment's mark."""

    def bare(name: str) -> str:
        return folded(name).lstrip("%#/; ")

    asked = bare(Heading.of(wanted).name)
    return [
        i
        for i, each in enumerate(headings)
        if asked and asked in map(bare, (each.name, _INDEX.sub("", each.name), *each.aliases))
    ]


def is_among(wanted: str, headings: Sequence[Heading]) -> bool:
    """Return whether this name or position means any of the columns, be it ambiguous."""
    variables = [Heading.of(each.variable) for each in headings]
    named = matches(wanted, [*headings, *variables]) or _by_other_names(wanted, headings)
    return bool(named) or _position(wanted) < len(headings)


def is_named(wanted: str, headings: Sequence[Heading]) -> bool:
    """Return whether any of the columns has this name or alias."""
    return bool(matches(wanted, headings) or _by_other_names(wanted, headings))


def _position(wanted: str) -> int:
    position = re.fullmatch(r"c([1-9]\d{0,8})", wanted.strip().lower())
    return int(position[1]) - 1 if position else sys.maxsize


def find(wanted: str, headings: Sequence[Heading], kind: str = "column") -> dict[int, Heading]:
    """Return the column that is meant, or those of a matrix, under the names for the results."""
    matrix = matches(wanted, [Heading.of(each.variable) for each in headings])
    found = matches(wanted, headings) or ([] if matrix else _by_other_names(wanted, headings))
    by_position = kind == "column"
    if len(found) > 1:
        choices = " and ".join(_shown(i, headings[i], by_position) for i in found)
        remedy = "Choose one by its position." if by_position else "Spell it in full."
        raise Error(f"The name '{wanted}' fits {choices}. {remedy}")
    if found:
        return {found[0]: headings[found[0]]._replace(name=Heading.of(wanted).name)}
    if matrix:
        return {i: headings[i] for i in matrix}
    if by_position and (i := _position(wanted)) < len(headings):
        return {i: headings[i]._replace(name=headings[i].name or f"c{i + 1}")}
    names = {folded(each.name): each.name for each in headings}
    nearest = difflib.get_close_matches(folded(wanted), names, n=1)
    hint = f" Did you mean '{names[nearest[0]]}'?" if nearest else ""
    raise Error(f"There is no {kind} '{wanted}'.{hint} {listing(headings, kind)}")


def listing(headings: Sequence[Heading], kind: str = "column") -> str:
    shown = [_shown(i, each, kind == "column") for i, each in enumerate(headings[:_MOST_LISTED])]
    more = f" and {len(headings) - len(shown)} more" if len(headings) > len(shown) else ""
    unnamed = " No header names them all." if not any(each.text for each in headings) else ""
    return f"The {kind}s are {', '.join(shown)}{more}.{unnamed}"


def _shown(position: int, heading: Heading, by_position: bool) -> str:
    return (f"c{position + 1}" * by_position + f" '{heading.text}'" * bool(heading.text)).strip()


def _split(text: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(text)
    return (found[1], (found[2] or found[3] or found[4] or "").strip()) if found else (text, "")


def folded(text: str) -> str:
    """Return the text in the form in which names are compared, whatever their case."""
    return unicodedata.normalize("NFKC", text).casefold()
