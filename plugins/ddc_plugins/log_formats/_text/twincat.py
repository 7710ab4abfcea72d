"""Exports of TwinCAT's Scope, in which each channel, or each group of them, has its own times.

A row of settings repeats its key above every time column: "Name, speed, Name, torque".
"""

import itertools
import re
from collections.abc import Iterator, Sequence

from ddc_plugins.log_formats._text.records import blocks_of
from ddc_plugins.log_formats._text.rows import is_blank, padded
from framework.logs import Cell, Heading, Table
from framework.logs.parsing import Kind, kind_of, require_few_columns

_NAMES = re.compile(r'"?Name(?: *"?([\t;,:])|"?( ))', re.IGNORECASE)
_OWN_KEYS = re.compile(r'"?(SampleTime\[ms\]|Data-Type|SymbolName|Starttime of export)', re.I)
# From here on a time is no count of milliseconds, but a full Windows time stamp.
_FULL_STAMP = 10**17


def read_twincat(top: Sequence[str], lines: Iterator[tuple[int, str]]) -> Table | None:
    """Return the table, or None if these first lines are of another kind."""
    # The first such line names the whole recording.
    found = {i: match[1] or match[2] for i, line in enumerate(top) if (match := _NAMES.match(line))}
    if not found:
        return None
    last, separator = found.popitem()
    rows = [_cells(line, separator) for line in top[last:]]
    start = next((i for i, row in enumerate(rows) if kind_of(row[0]) is Kind.VALUE), None)
    is_scope = rows[0].count(rows[0][0]) > 1 or any(map(_OWN_KEYS.match, top))
    if start is None or not is_scope or rows[start][0].count(":"):
        return None
    width = len(_filled(rows[start]))
    require_few_columns(width)
    settings = {row[0].lower(): row for row in rows[:start] if len(_filled(row)) == width}
    # Spaces between the columns split a name that has one.
    names = settings.get("name") or settings.get("symbolname")
    if names is None:
        return None
    times = [i for i in range(width) if names[i] == names[0]]
    if any(b - a < 2 for a, b in itertools.pairwise([*times, width])):
        return None
    symbols, units = (padded(settings.get(key, ()), width) for key in ("symbolname", "unit"))
    is_full = rows[start][0].isdigit() and int(rows[start][0]) > _FULL_STAMP
    headings = [
        Heading.of("time", None if is_full else "ms")._replace(aliases=(names[0],) * (i == 0))
        if i in times
        else Heading.of(names[i], _unit(units[i]))._replace(aliases=(str(symbols[i] or ""),))
        for i in range(width)
    ]

    def records() -> Iterator[tuple[int, dict[int, Cell]]]:
        for number, line in itertools.islice(lines, last + start, None):
            cells = _filled(_cells(line, separator))
            if len(cells) in (*times[1:], width):
                yield number, dict(enumerate(cells))
            elif cells and cells != ["EOF"]:
                table.garbled.add(number, f"Line {number} has {len(cells)} cells, not {width}.")
                yield number, {}

    data = [padded(row, width) for row in rows[start:] if not is_blank(row) and row[0] != "EOF"]
    columns = list(zip(*data, strict=True))
    has_commas = separator != "," and any("," in line for line in top[last + start :])
    own = {i: (max(each for each in times if each <= i),) for i in range(width)}
    table = Table(
        format="an export of TwinCAT's Scope",
        headings=headings,
        read=lambda positions: blocks_of(records(), positions),
        top=lambda: columns,
        place="line",
        # It groups no thousands, as a table with commas between its columns cannot.
        separator=",",
        decimal="," if has_commas else None,
        clock=0,
        clocks=own if len(times) > 1 else {},
    )
    return table


def _cells(line: str, separator: str) -> list[str]:
    """The cell of a channel that has ended holds a space."""
    text = line.rstrip("\r\n")
    cells = re.findall(r"( |[^ ]*)(?: |$)", text) if separator == " " else text.split(separator)
    return [each.strip(' \t"') for each in cells]


def _filled(cells: list[str]) -> list[str]:
    return cells[: max((i for i, each in enumerate(cells, 1) if each), default=0)]


def _unit(cell: Cell) -> str | None:
    """A unit is followed by its quantity, as in "V (Voltage)"."""
    return re.sub(r" ?\([^()]*\)$", "", str(cell or "")) or None
