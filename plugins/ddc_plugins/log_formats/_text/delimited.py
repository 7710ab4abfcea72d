"""Delimited text, and text with whitespace between its columns."""

import csv
import functools
import itertools
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence

from ddc_plugins.log_formats._text.layout import table_of
from ddc_plugins.log_formats._text.rows import Row, is_comment
from framework import Error
from framework.logs import Reading, Table
from framework.logs.parsing import MOST_COLUMNS, Kind, kind_of, require_few_columns

_LONGEST_QUOTE = 20
# The Arduino IDE puts this before each line.
TERMINAL_STAMP = re.compile(r"^(\d\d?:\d\d:\d\d(?:\.\d+)?) -> ")
_LABVIEW = "LabVIEW Measurement"
_NAMED = {"space": " ", "tab": "\t"}
# A quoted text, a bracket, or a word with the bracketed unit that follows it.
_WORD = re.compile(
    r"""
    "([^"]*)" | ( [\[(][^\])]*[\])](?!\S) | [#%/]+(?!\S) | \S+ (?:\ [\[(][^\])]*[\])])? )
""",
    re.VERBOSE,
)
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d+[-/.]\d+) (\d+:\d\d\S*)(?: ([AaPp][Mm])\b)?")


def read_delimited(
    top: list[str], rest: Iterator[str], reading: Reading, is_stamped: bool = False
) -> Table:
    """``top`` holds the first lines. With ``is_stamped``, each has a stamp for its first cell."""
    bare = [TERMINAL_STAMP.sub("", line) for line in top] if is_stamped else top
    separator = _NAMED.get(reading.separator or "", reading.separator) or _separator(bare)
    if is_stamped and separator != " ":
        as_a_cell = functools.partial(TERMINAL_STAMP.sub, lambda found: found[1] + separator)
        top, rest = list(map(as_a_cell, top)), map(as_a_cell, rest)
    if separator == " ":
        rows = _words(top, rest, reading.skip)
    else:
        rows = _delimited(itertools.chain(top, rest), separator, reading.skip)
    if top and top[0].startswith(_LABVIEW):
        return table_of(_labview(rows), reading, separator, "a LabVIEW measurement file")
    between = {" ": "spaces", "\t": "tabs"}.get(separator, f"'{separator}'")
    return table_of(rows, reading, separator, f"text with {between} between its columns")


def _labview(rows: Iterator[Row]) -> Iterator[Row]:
    """Its settings, such as "Samples 400 400", look like data, and may recur. Mark them."""
    width = 0
    for number, cells in rows:
        if cells and cells[0] == "X_Value":
            width = len(cells)
        elif cells and kind_of(cells[0]) is Kind.TEXT:
            cells = [f"# {cells[0]}", *cells[1:]]
        elif len(cells) == width - 1:
            # The last column is for comments, and most rows end before it.
            cells = [*cells, ""]
        yield Row(number, cells)


def _separator(top: Sequence[str]) -> str:
    """The one that splits the lines into most numbers and least text."""
    lines = [line for line in top if re.search(r"\d", line) and not is_comment([line.lstrip(";")])]
    lines = lines[len(lines) // 3 :][-50:]
    if not lines:
        return ","

    def split(separator: str) -> list[list[str]]:
        if separator == " ":
            return [line.split() for line in lines]
        return [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]

    def usual(rows: list[list[str]], kind: Kind) -> float:
        kinds = ([kind_of(cell) for cell in row[:MOST_COLUMNS]] for row in rows)
        return statistics.median(each.count(kind) for each in kinds)

    splits = {separator: split(separator) for separator in "\t;|, "}
    widths = {separator: {len(row) for row in rows} for separator, rows in splits.items()}
    # As many tabs as it takes to line the columns up are just whitespace.
    if len(widths[" "]) == 1 and (len(widths["\t"]) > 1 or _spaced_header(top, *widths[" "])):
        del splits["\t"]
    values = {separator: usual(rows, Kind.VALUE) for separator, rows in splits.items()}
    # A comma or a space may lie inside a number or a date. These three cannot.
    sure = [separator for separator in "\t;|" if values.get(separator, 0) > 1]
    return next(iter(sure), None) or max(
        splits,
        key=lambda each: (
            values[each] > 1,
            values[each] - usual(splits[each], Kind.TEXT),
            values[each],
        ),
    )


def _spaced_header(top: Sequence[str], width: int) -> bool:
    """Whether the first line with tabs is data, and the one above names it with spaces between."""
    filled = [line for line in top if line.strip()]
    first = next((i for i, line in enumerate(filled) if "\t" in line.strip()), 0)
    if not first or any(kind_of(cell) is Kind.TEXT for cell in filled[first].split()):
        return False
    return len(_WORD.findall(filled[first - 1].strip().lstrip("#%/ "))) == width


def _delimited(lines: Iterable[str], separator: str, skipped: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + _LONGEST_QUOTE:
                raise csv.Error
            yield Row(skipped + done + 1, cells)
            done = reader.line_num
    except csv.Error:
        raise Error(f"A quote that opens in line {skipped + done + 1} is not closed.") from None


def _words(top: list[str], rest: Iterator[str], skipped: int) -> Iterator[Row]:
    def split(line: str, join: bool) -> list[str]:
        line = _DATE_THEN_CLOCK.sub(r"\1T\2\3", line) if join else line
        if '"' in line or "[" in line or "(" in line:
            return [quoted or word for quoted, word in _WORD.findall(line)]
        return line.split()

    # A date and a time are one column, unless a header has a name for each.
    stamped = [line for line in top if _DATE_THEN_CLOCK.search(line)]
    plain = {len(split(line, False)) for line in top if not re.search(r"\b\d+[.:]\d", line)}
    join = 2 * len(stamped) > len(top) and len(split(stamped[-1], False)) not in plain
    width = statistics.mode([len(split(line, join)) for line in top[::-1] if line.strip()] or [0])
    require_few_columns(width)
    for number, line in enumerate(itertools.chain(top, rest), skipped + 1):
        cells = split(line, join)
        if len(cells) > width and number <= skipped + len(top):
            # In a header of fixed width, one space lies within a name and two lie between names.
            names = re.split(r"\s{2,}|\t", line.strip().lstrip("#%/ "))
            if len(names) == width and all(kind_of(name) is Kind.TEXT for name in names):
                cells = names
        yield Row(number, cells)
