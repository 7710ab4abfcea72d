"""What a cell holds, and its number."""

import collections
import enum
import math
import re
import reprlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from framework._data.logs.stamps import is_stamp
from framework._data.logs.table import Cell, Cells, Table
from framework._errors import Error
from framework._messages import Message, Setting
from framework.arrays import Array

_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity)|nat|na|n/a|<na>|null|none|-+|[\u2013\u2014?]|#(n/a|nv|[a-z/0]+[!?])"
)
# What historians, home automation and an Arduino write in place of a value.
_NO_READING = re.compile(
    r"bad( input| quality)?|unavailable|unknown|no data|i/o timeout|comm fail|shutdown|scan off"
    r"|intf shut|pt created|calc failed|ovf"
)
_MEANINGFUL = re.compile(r"[a-z][a-z /_-]*|[+-]?[\d.,]+ ?[a-z%\xb0][a-z/]*")
# A decimal mark that is this much rarer than the other one is a garbled cell.
_STRAY = 0.02
_SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_LOOKALIKES = str.maketrans("\u2212\xa0\u202f\u2009\u2019'", "-     ")
# The full-width digits and signs of East Asian keyboards.
_LOOKALIKES |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def _number(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{other} ]\d{{3}})+)"
    # A comma that ends a cell is more likely a separator that was not recognised.
    fraction = r"\.\d*" if mark == "." else r",\d+"
    return re.compile(rf"[+-]?({whole}({fraction})?|[{mark}]\d+)([ed][+-]?\d+)?")


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


class Kind(enum.Enum):
    """What a cell holds: nothing, a mark for a missing value, a number or a time, or other text."""

    EMPTY = enum.auto()
    MISSING = enum.auto()
    VALUE = enum.auto()
    TEXT = enum.auto()


def kind_of(cell: Cell) -> Kind:
    """Return what the cell holds, with either decimal mark."""
    if not isinstance(cell, str):
        return Kind.EMPTY if cell is None else Kind.MISSING if cell != cell else Kind.VALUE
    text = _tidied(cell)
    if not text:
        return Kind.EMPTY
    if _MISSING.fullmatch(text):
        return Kind.MISSING
    known = _marks_for(text) or text in _SWITCHES or is_stamp(text)
    return Kind.VALUE if known else Kind.TEXT


def is_no_reading(cell: Cell) -> bool:
    """Return whether it is a word that loggers write in place of a value, such as "Bad"."""
    return isinstance(cell, str) and _NO_READING.fullmatch(_tidied(cell)) is not None


class BadCell(NamedTuple):
    position: int
    """In its block."""
    why: str
    meaningful: bool = True
    """Whether it is a word or another form of number, and not just garbled."""
    is_text: bool = False
    """Whether it has no digit."""


class Numbers:
    """Turns the cells of one table into floats, all with the same decimal mark."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._mark = table, _MARKS.get(table.decimal or decimal or "")

    def settle(self, columns: Sequence[Cells]) -> None:
        """Take the decimal mark from these cells, unless it is known or they have none."""
        if self._mark is not None:
            return
        texts = [_texts(each) for each in columns]
        sure, unsure = _evidence(text for column in texts for text in column)
        if not sure and unsure:
            sure = _evidence(text for each in self._table.top() for text in _texts(each))[0]
        if len(sure) > 1:
            raise Error(
                f"Some numbers have a decimal point, as {sure['.']} has, and some a decimal comma, "
                f"as {sure[',']} has. Save the file with one kind."
            )
        self._mark = next(iter(sure), None) or (self._customary(unsure, texts) if unsure else None)

    def convert(self, cells: Cells, bad: list[BadCell]) -> Array:
        """NaN stands for a cell that is empty, marks a missing value, or was added to ``bad``."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
            return cells.astype(np.float64)
        if isinstance(cells, np.ndarray) and cells.dtype.kind not in "OU":
            bad.append(BadCell(0, f"its values are of the type {cells.dtype}, not real numbers."))
            return np.full(len(cells), math.nan)
        values, comma = [], self._mark == ","
        for i, cell in enumerate(cells):
            try:
                if comma and isinstance(cell, str):
                    # Swapped, so that a point fails here and is looked at more closely.
                    values.append(float(cell.replace(".", "x").replace(",", ".")))
                else:
                    values.append(math.nan if cell is None else float(cell))
            except (ValueError, TypeError):
                values.append(self._unusual(i, str(cell), bad))
        return np.array(values)

    def _unusual(self, position: int, cell: str, bad: list[BadCell]) -> float:
        text, mark = _tidied(cell), self._mark or "."
        if not text or _MISSING.fullmatch(text) or _NO_READING.fullmatch(text):
            return math.nan
        if text in _SWITCHES:
            return _SWITCHES[text]
        if _NUMBER[mark].fullmatch(text):
            digits = re.sub(rf"[^\d{mark}ed+-]", "", text)
            return float(digits.replace(",", ".").replace("d", "e"))
        why = f" with the decimal mark '{mark}'" if _marks_for(text) else ""
        message = (
            f"{reprlib.repr(cell)} is not a number{why}. Correct it, or empty the cell to mark a "
            "lost sample."
        )
        meaningful = bool(why or _MEANINGFUL.fullmatch(text))
        bad.append(BadCell(position, message, meaningful, is_text=not re.search(r"\d", text)))
        return math.nan

    def _customary(self, unsure: dict[str, str], columns: list[list[str]]) -> str:
        """For numbers that are all like 1.234, whose mark might as well group thousands."""
        separator, mark = self._table.separator, next(iter(unsure))
        # Beside 987, a 1.234 is more likely to be 1234.
        mixed = any(
            any(mark in text for text in column) and any(map(str.isdigit, column))
            for column in columns
        )
        usual = "," if separator == ";" else "."
        if set(unsure) == {usual} and (separator == "," or not mixed):
            return mark
        raise Error(
            f"In {unsure[mark]}, the '{mark}' may be a decimal mark or may group thousands, and no "
            "other number tells. Set "
            + Message(
                Setting("data", "decimal", "point"),
                " or ",
                Setting("data", "decimal", "comma"),
                ".",
            )
        )


def _tidied(cell: str) -> str:
    return cell.strip().lstrip("'").translate(_LOOKALIKES).lower()


def _texts(cells: Cells) -> list[str]:
    if isinstance(cells, np.ndarray) and cells.dtype.kind not in "OU":
        return []
    return [_tidied(cell) for cell in cells if isinstance(cell, str)]


def _marks_for(text: str) -> list[str]:
    """The decimal marks with which this is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]


def _evidence(texts: Iterable[str]) -> tuple[dict[str, str], dict[str, str]]:
    """By mark, an example that shows it to be decimal, and one in which it may be."""
    sure: dict[str, str] = {}
    unsure: dict[str, str] = {}
    counts: collections.Counter[str] = collections.Counter()
    ambiguous = 0
    for text in texts:
        marks = _marks_for(text)
        if len(marks) == 1:
            counts[marks[0]] += 1
            if marks[0] not in sure.get(marks[0], ""):
                sure[marks[0]] = text
        elif marks and ("." in text or "," in text):
            unsure.setdefault("." if "." in text else ",", text)
            ambiguous += 1
    most = max(counts.values(), default=0)
    # Two lines that ran together give 7.007.000, which must not turn every 5.000 into thousands.
    return {
        mark: text
        for mark, text in sure.items()
        if counts[mark] > _STRAY * max(most, 0 if mark in text else ambiguous)
    }, unsure
