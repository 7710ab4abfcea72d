"""A table from the rows of a text file or a sheet, less its titles, comments and footer."""

import itertools
from collections.abc import Iterator, Sequence

from ddc_plugins.log_formats._text.header import (
    find_header,
    headings_of,
    named_by_labels,
    named_over_times,
)
from ddc_plugins.log_formats._text.rows import Row, Shape, is_blank, is_comment, padded
from ddc_plugins.log_formats._text.settings import settings_of
from framework import Error
from framework.logs import Block, Cell, Reading, Table
from framework.logs.parsing import TOP_ROWS, Kind, kind_of, require_few_columns

BLOCK_ROWS = 20_000
_LONGEST_FOOTER, _BLOCK_CELLS = 20, 1_000_000


class _Unreadable(list[Cell]):
    """The empty cells that stand for a line with too many or too few."""

    def __init__(self, width: int, found: int) -> None:
        super().__init__([None] * width)
        self.found = found


def table_of(rows: Iterator[Row], reading: Reading, separator: str | None, format: str) -> Table:
    return _Layout(rows, reading, separator, format).table


class _Layout:
    def __init__(
        self, rows: Iterator[Row], reading: Reading, separator: str | None, format: str
    ) -> None:
        top: list[Row] = []
        for row in itertools.islice((row for row in rows if not is_blank(row.cells)), TOP_ROWS):
            require_few_columns(len(row.cells))
            top.append(row)
        self._shape = shape = Shape.of(top, separator)
        position = find_header(top, shape, reading.names)
        header, below = (None, top) if position is None else (top[position], top[position + 1 :])
        between = list(itertools.takewhile(lambda row: not shape.is_data(row.cells), below))
        data = below[len(between) :]
        if not data:
            raise Error("No rows of numbers follow its header.")

        self._rows = itertools.chain(data, (row for row in rows if not is_blank(row.cells)))
        self._header, self._timed = header and header.cells, reading.time is not None
        headings = headings_of(header, next(iter(between), None), shape)
        examples = [padded(row.cells, len(headings)) for row in data if not is_comment(row.cells)]
        columns = list(zip(*examples, strict=True))
        headings = (named_over_times if header else named_by_labels)(headings, columns)
        above = top[: len(top) - len(data)]
        stated = settings_of(above, [each.text for each in headings], between, columns, separator)
        self.table = Table(
            format=format,
            headings=[each._replace(stated=stated) for each in headings],
            read=self._read,
            top=lambda: columns,
            place="row" if separator is None else "line",
            separator=separator,
        )
        skipped = [*between, *top[: position or 0]] if header else []
        live = (row for row in skipped if not is_comment(row.cells))
        damaged = (row for row in live if shape.count(row.cells, Kind.VALUE) > 1)
        self._note([row.number for row in damaged], "Left out, for they come before the data")

    def _read(self, positions: Sequence[int]) -> Iterator[Block]:
        def block(rows: list[Row]) -> Block:
            for number, cells in rows:
                if isinstance(cells, _Unreadable):
                    self._report(number, cells)
            columns = [[cells[i] for _, cells in rows] for i in positions]
            return Block([number for number, _ in rows], columns)

        rows: list[Row] = []
        size = min(BLOCK_ROWS, _BLOCK_CELLS // len(self.table.headings))
        for row in self._body():
            rows.append(row)
            if len(rows) == size + _LONGEST_FOOTER:
                yield block(rows[:size])
                del rows[:size]
        footer = list(itertools.takewhile(self._ends_the_data, rows[::-1][:_LONGEST_FOOTER]))
        lost = [row.number for row in footer[::-1] if self._shape.count(row.cells, Kind.VALUE)]
        self._note(lost, "Left out, as a summary or an unfinished row at the end")
        yield block(rows[: len(rows) - len(footer)])

    def _report(self, line: int, cells: _Unreadable) -> None:
        if cells.found < len(cells):
            self.table.garbled.add_short(line)
        else:
            self.table.garbled.add(
                line,
                f"Line {line} has {cells.found} cells, but the table has {len(cells)} columns. "
                "Look for a separator inside a number or a text, or two lines run together.",
            )

    def _ends_the_data(self, row: Row) -> bool:
        times = [row.cells[each[0]] for each in set(self.table.clocks.values())]
        if any(kind_of(each) is Kind.VALUE for each in times):
            return False
        return not self._shape.is_data(row.cells) or is_blank([row.cells[self._shape.numeric[0]]])

    def _is_a_tail(self, cells: Sequence[Cell], before: Sequence[Cell]) -> bool:
        """Whether the line lacks only channels that have times of their own, and have ended."""
        clocks, end = self.table.clocks, len(cells)
        end -= end > 1 and is_blank(cells[-1:]) and clocks.get(end) == clocks.get(end - 1)
        if end not in clocks or clocks[end] == clocks.get(end - 1):
            return False
        if self._shape.separator != " " or len(before) == end:
            return True
        # Whitespace does not show which channel has ended. It is the one that is ahead in time.
        try:
            ours, theirs = (float(str(before[clocks[i][0]])) for i in (0, end))
        except (ValueError, LookupError):
            return False
        return ours < theirs

    def _body(self) -> Iterator[Row]:
        """The rows of data, all equally wide. One that cannot be used has only empty cells."""
        shape, width = self._shape, len(self.table.headings)
        nothing: list[Cell] = [None] * width
        empty: list[int] = []
        last = None
        before: Sequence[Cell] = ()
        for row in self._rows:
            number, cells = row
            if last is not None and number > last + 1 and len(empty) < 10:
                empty.append(number - 1)
            last = number
            if cells == self._header:
                # Without a clock, a second header is the only sign that a new run begins.
                yield from [] if self._timed else [Row(number, nothing)]
            elif is_comment(cells):
                continue
            elif len(cells) == width:
                before = cells
                yield row
            elif self._is_a_tail(cells, before):
                before = cells
                yield Row(number, padded(cells, width))
            elif shape.is_complete(cells) and not (shape.separator and _has_numbers(cells[width:])):
                yield Row(number, padded(cells, width))
            else:
                yield Row(number, _Unreadable(width, len(cells)))
        if not self._timed:
            self._note(empty, "Empty, and passed over as if no sample were lost there")

    def _note(self, numbers: Sequence[int], what: str) -> None:
        if numbers:
            shown = ", ".join(map(str, numbers[:5])) + (", ..." if len(numbers) > 5 else "")
            self.table.notes.append(f"{what}: {self.table.place} {shown}.")


def _has_numbers(cells: Sequence[Cell]) -> bool:
    before_comment = itertools.takewhile(lambda cell: not is_comment([cell]), filter(None, cells))
    return any(kind_of(cell) is Kind.VALUE for cell in before_comment)
