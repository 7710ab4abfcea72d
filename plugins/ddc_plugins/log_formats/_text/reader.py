"""Text files: delimited tables, serial dumps with labels, and JSON Lines."""

import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, ClassVar

from ddc_plugins.log_formats._text.delimited import TERMINAL_STAMP, read_delimited
from ddc_plugins.log_formats._text.encoding import GUESS, encoding_of
from ddc_plugins.log_formats._text.labels import Labels, with_decimal_points
from ddc_plugins.log_formats._text.records import holds_json_lines, read_json_lines
from ddc_plugins.log_formats._text.twincat import read_twincat
from framework import Error, Message, Setting
from framework.contracts import Traits
from framework.logs import LogFile, Reading, Table
from framework.logs.parsing import TOP_ROWS, Kind, find, is_among, kind_of

_LONGEST_LINE = 100_000


@dataclass
class Text:
    """Delimited text such as CSV, a serial dump with labels, or JSON Lines."""

    traits: ClassVar = Traits(precedence=-6)

    def recognises(self, file: LogFile) -> bool:
        return True

    def read(self, file: LogFile) -> Table:
        return read_text(file.open(), encoding_of(file), file.reading)


def read_text(file: BinaryIO, encoding: str, reading: Reading) -> Table:
    text = io.TextIOWrapper(file, encoding, errors="replace", newline="")
    rest = itertools.islice(_lines(text), reading.skip, None)
    top = list(itertools.islice(rest, TOP_ROWS))
    table = _table(top, rest, reading)
    table.guessed_encoding = encoding if encoding == GUESS != reading.encoding else None
    return table


def _table(top: list[str], rest: Iterator[str], reading: Reading) -> Table:
    lines: Iterator[str] = itertools.chain(top, rest)
    if holds_json_lines(top):
        return read_json_lines(top, enumerate(lines, reading.skip + 1))
    if (table := read_twincat(top, enumerate(lines, reading.skip + 1))) is not None:
        return table
    first = top
    if reading.decimal in ("comma", ","):
        first, lines = list(map(with_decimal_points, top)), map(with_decimal_points, lines)
    labels = Labels.of(first, reading.names)
    is_stamped = 2 * sum(bool(TERMINAL_STAMP.match(line)) for line in top) > len(top)
    if not (labels or is_stamped):
        return read_delimited(top, rest, reading)
    if _is_a_plain_table(top, reading):
        table = read_delimited(top, rest, reading)
        if is_stamped and table.separator != " ":
            table.notes.append(
                "The time stamp that starts each line was not counted as a column. To count it as "
                "the first, set " + Message(Setting("data", "time", "c1"), ".")
            )
        return table
    if labels:
        return labels.table(enumerate(lines, reading.skip + 1), reading)
    return read_delimited(top, rest, reading, is_stamped=True)


def _is_a_plain_table(top: list[str], reading: Reading) -> bool:
    """Whether the wanted columns hold numbers, if labels and stamps are just taken for text."""
    try:
        table = read_delimited(top, iter(()), reading)
        headings = [each._replace(aliases=()) for each in table.headings]
        asked = [reading.time] if isinstance(reading.time, str) else reading.time or []
        time = [name for name in asked if is_among(name, headings)]
        positions = [i for name in (*reading.signals, *time) for i in find(name, headings)]
    except Error:
        return False
    holds_numbers = (any(kind_of(cell) is Kind.VALUE for cell in table.top()[i]) for i in positions)
    return bool(reading.signals) and all(holds_numbers)


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    with text:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE and line.strip("\0"):
                raise Error(
                    f"It has a line of over {_LONGEST_LINE:,} characters. A log is shaped "
                    "(samples, channels), with one line per sample. Is it transposed?"
                )
            # Joined files keep their marks, and one cut off by a power loss ends in zeros.
            yield line.strip("\ufeff\0\x1a")
