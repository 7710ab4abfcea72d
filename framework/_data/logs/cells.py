"""What a cell holds, and its number."""

import enum
import math
import re
import reprlib
from collections.abc import Iterable, Sequence

import numpy as np

from framework._data.logs.stamps import is_stamp
from framework._data.logs.table import Cell, Cells, Table
from framework._errors import Error
from framework.arrays import Array

_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity)|nat|na|n/a|<na>|null|none|-+|[\u2013\u2014?]|#(n/a|nv|[a-z/0]+[!?])"
)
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
    EMPTY = enum.auto()
    MISSING = enum.auto()
    VALUE = enum.auto()
    TEXT = enum.auto()


def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return Kind.EMPTY if cell is None else Kind.VALUE
    text = _tidied(cell)
    if not text:
        return Kind.EMPTY
    if _MISSING.fullmatch(text):
        return Kind.MISSING
    known = _marks_for(text) or text in _SWITCHES or is_stamp(text)
    return Kind.VALUE if known else Kind.TEXT


class BadCell(Exception):
    """Holds the position of a cell in its block, and what is wrong with it."""


class Numbers:
    """Turns the cells of one table into floats, all with the same decimal mark."""

    def __init__(self, table: Table, decimal: str | None) -> None:
        self._table, self._mark = table, _MARKS.get(decimal or "")

    def settle(self, columns: Sequence[Cells]) -> None:
        """Take the decimal mark from these cells, unless it is known or they have none."""
        if self._mark is not None:
            return
        texts = [_texts(each) for each in columns]
        sure, unsure = _evidence(text for column in texts for text in column)
        if not sure and unsure:
            sure = _evidence(_texts(self._table.examples))[0]
        if len(sure) > 1:
            raise Error(
                f"Some numbers have a decimal point, as {sure['.']} has, and some a decimal comma, "
                f"as {sure[',']} has. Save the file with one kind."
            )
        self._mark = next(iter(sure), None) or (self._customary(unsure, texts) if unsure else None)

    def convert(self, cells: Cells) -> Array:
        """NaN stands for a cell that is empty, or marks a missing value."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
            return cells.astype(np.float64)
        if isinstance(cells, np.ndarray) and cells.dtype.kind not in "OU":
            raise BadCell(0, f"its values are of the type {cells.dtype}, not real numbers.")
        values, comma = [], self._mark == ","
        for i, cell in enumerate(cells):
            try:
                if comma and isinstance(cell, str):
                    # Swapped, so that a point fails here and is looked at more closely.
                    values.append(float(cell.replace(".", "x").replace(",", ".")))
                else:
                    values.append(math.nan if cell is None else float(cell))
            except (ValueError, TypeError):
                values.append(self._unusual(i, str(cell)))
        return np.array(values)

    def _unusual(self, position: int, cell: str) -> float:
        text, mark = _tidied(cell), self._mark or "."
        if not text or _MISSING.fullmatch(text):
            return math.nan
        if text in _SWITCHES:
            return _SWITCHES[text]
        if _NUMBER[mark].fullmatch(text):
            digits = re.sub(rf"[^\d{mark}ed+-]", "", text)
            return float(digits.replace(",", ".").replace("d", "e"))
        why = f" with the decimal mark '{mark}'" if _marks_for(text) else ""
        raise BadCell(
            position,
            f"{reprlib.repr(cell)} is not a number{why}. Correct it, or empty the cell to mark a "
            "lost sample.",
        )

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
            "other number tells. Set decimal=point or decimal=comma."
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
    for text in texts:
        marks = _marks_for(text)
        if len(marks) == 1:
            sure.setdefault(marks[0], text)
        elif marks and ("." in text or "," in text):
            unsure.setdefault("." if "." in text else ",", text)
    return sure, unsure
