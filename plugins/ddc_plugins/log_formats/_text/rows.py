"""Rows of cells from a text file or a sheet, and the shape of the data among them."""

import itertools
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from framework import Error
from framework.logs import Cell
from framework.logs.parsing import TOP_ROWS, Kind, kind_of

COMMENT = re.compile(r"\s*(#+|%+|//+|!+|;+|\*+)")
_SHORTEST_CHANNEL = 5


class Row(NamedTuple):
    number: int
    cells: Sequence[Cell]


def is_blank(cells: Sequence[Cell]) -> bool:
    return not any(map(_is_filled, cells))


def _is_filled(cell: Cell) -> bool:
    return bool(cell.strip()) if isinstance(cell, str) else cell is not None


def is_comment(cells: Sequence[Cell]) -> bool:
    first = cells[0] if cells else None
    return isinstance(first, str) and bool(COMMENT.match(first)) and kind_of(first) is Kind.TEXT


def padded(cells: Sequence[Cell], width: int) -> list[Cell]:
    return [*cells[:width], *[None] * (width - len(cells))]


@dataclass(frozen=True)
class Shape:
    """What the rows of data look like."""

    separator: str | None
    """A space stands for any whitespace. None is a sheet, where no cell can slip sideways."""
    width: int
    """The usual number of cells."""
    widest: int
    used: int
    """The usual cells up to the last that is ever filled."""
    numeric: list[int]
    """The columns that mostly hold numbers or times."""

    @classmethod
    def of(cls, top: Sequence[Row], separator: str | None) -> Self:
        kinds = [[kind_of(cell) for cell in row.cells] for row in top if not is_comment(row.cells)]
        counts = [each.count(Kind.VALUE) for each in kinds]
        enough = 2 if max(counts, default=0) > 1 else 1
        data = [each for each, count in zip(kinds, counts, strict=True) if count >= enough]
        if not data:
            first = f" It begins with {str(top[0].cells[0])[:60]!r}." if top else " It is empty."
            raise Error(f"There are no numbers in its first {TOP_ROWS} rows.{first}")
        # The first of these may still be settings.
        body = data[len(data) // 3 :]
        width = statistics.mode(map(len, body))
        columns = list(itertools.zip_longest(*body))[:width]
        shares = [each.count(Kind.VALUE) / len(body) for each in columns]
        numeric = [i for i, share in enumerate(shares) if share >= min(max(shares), 0.5)]
        filled = (i for each in body for i, kind in enumerate(each[:width]) if kind != Kind.EMPTY)
        # A channel with times of its own may end early, and leave the first rows wider.
        ends = [len(each) - each[::-1].index(Kind.VALUE) for each in data]
        early = ends[_SHORTEST_CHANNEL - 1 : _SHORTEST_CHANNEL] * (ends == sorted(ends)[::-1])
        used = max([max(filled, default=0) + 1, *early])
        return cls(separator, width, max(map(len, data)), used, numeric)

    def count(self, cells: Sequence[Cell], kind: Kind) -> int:
        """In the numeric columns."""
        return sum(kind_of(cells[i]) is kind for i in self.numeric if i < len(cells))

    def is_complete(self, cells: Sequence[Cell]) -> bool:
        """In a line that is too short, there is no telling which cell was lost."""
        needed = self.width if self.separator == " " else self.numeric[-1] + 1
        return self.separator is None or len(cells) >= needed

    def is_data(self, cells: Sequence[Cell]) -> bool:
        if is_comment(cells) or not self.is_complete(cells):
            return False
        return not self.count(cells, Kind.TEXT) and self.count(cells, Kind.VALUE) > 0
