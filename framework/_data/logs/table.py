"""What every format is read into, and finding a column in it."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, TypeAlias

from numpy.typing import NDArray

from framework._errors import Error

Cell: TypeAlias = str | float | None
Cells: TypeAlias = Sequence[Cell] | NDArray[Any]

BLOCK_ROWS = 20_000
_LONGEST_NAME, _MOST_LISTED = 100, 40
_UNIT = re.compile(r"(.*?) ?(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\})")


class Heading(NamedTuple):
    """A column's title as it was written, and the same split into a name and a unit."""

    text: str = ""
    name: str = ""
    unit: str = ""
    variable: str = ""
    """The matrix that it is a column of, whose name stands for all its columns."""

    @classmethod
    def of(cls, title: object, unit: object = None) -> Self:
        text = printable(title)
        name, own = _split(text)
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
    headings: Sequence[Heading]
    read: Callable[[Sequence[int]], Iterator[Block]]
    """The rows of the columns at these positions. It is called once."""
    place: str = "row"
    separator: str | None = None
    examples: Sequence[Cell] = ()
    """Cells from all columns, which may show the decimal mark."""
    guessed_encoding: str | None = None
    notes: list[str] = field(default_factory=list)
    """What the user should know about how it was read. ``read`` may add to them."""


def printable(text: object) -> str:
    """One short line, without the control characters that a terminal would obey."""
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


def find(wanted: str, headings: Sequence[Heading]) -> dict[int, Heading]:
    """The column that is meant, or those of a matrix, under the name that results will use."""
    found = matches(wanted, headings)
    if len(found) > 1:
        choices = " and ".join(_shown(i, headings[i]) for i in found)
        raise Error(f"The name '{wanted}' fits {choices}. Choose one by its position.")
    if found:
        return {found[0]: headings[found[0]]._replace(name=Heading.of(wanted).name)}
    if found := matches(wanted, [Heading.of(each.variable) for each in headings]):
        return {i: headings[i] for i in found}
    position = re.fullmatch(r"c([1-9]\d{0,8})", wanted.strip().lower())
    if position and (i := int(position[1]) - 1) < len(headings):
        return {i: headings[i]._replace(name=headings[i].name or position[0])}
    names = {folded(each.name): each.name for each in headings}
    nearest = difflib.get_close_matches(folded(wanted), names, n=1)
    hint = f" Did you mean '{names[nearest[0]]}'?" if nearest else ""
    raise Error(f"There is no column '{wanted}'.{hint} {listing(headings)}")


def listing(headings: Sequence[Heading]) -> str:
    shown = [_shown(i, each) for i, each in enumerate(headings[:_MOST_LISTED])]
    more = f" and {len(headings) - len(shown)} more" if len(headings) > len(shown) else ""
    unnamed = " No header names them all." if not any(each.text for each in headings) else ""
    return f"The columns are {', '.join(shown)}{more}.{unnamed}"


def _shown(position: int, heading: Heading) -> str:
    return f"c{position + 1}" + (f" '{heading.text}'" if heading.text else "")


def _split(text: str) -> tuple[str, str]:
    found = _UNIT.fullmatch(text)
    return (found[1], (found[2] or found[3] or found[4] or "").strip()) if found else (text, "")


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()
