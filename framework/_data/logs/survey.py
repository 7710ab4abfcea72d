"""What a log holds, before any of its columns is chosen, and which ones to try first."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from framework._data.logs.cells import BadCell, Numbers
from framework._data.logs.opening import opened
from framework._data.logs.options import Reading
from framework._data.logs.signals.own_clocks import find_clocks
from framework._data.logs.signals.quality import FLAG
from framework._data.logs.signals.tags import LongFormat, Tags, long_format_of
from framework._data.logs.signals.time_choice import chosen_time, likely_time
from framework._data.logs.table import Cells, Heading, Table, find, printable
from framework._data.response import response_format
from framework._errors import Error
from framework.arrays import Array

_INPUT = re.compile(
    r"\b(u|in|input|cmd|command|pwm|duty|valve|heater|mv|op|co|control|throttle|drive|q)\b"
)
_OUTPUT = re.compile(
    r"\b(y|out|output|pv|temp\w*|level|flow|speed|rpm|pos\w*|angle|rate|pressure|meas\w*|sensor)\b"
)
_SET_POINT = re.compile(r"\b(r|sp|set ?point|ref|reference|target|soll\w*)\b")
# A column that rises in this share of the rows, and falls in at most that share, is a count.
_COUNTING, _RESTARTS = 0.9, 0.01


@dataclass
class Signal:
    """A column, or a tag of a log in long format."""

    heading: Heading
    choice: str
    """How an option names it: by its name if that is unambiguous, or else by its position."""
    first: str = ""
    numbers: int = 0
    unreadable: int = 0
    low: float = math.inf
    high: float = -math.inf
    rises: int = 0
    falls: int = 0
    is_time: bool = False
    """Whether it is one of several columns of times."""
    _last: float = math.nan

    def add(self, values: Array) -> None:
        if len(values := values[np.isfinite(values)]):
            steps = np.diff(values, prepend=self._last)
            self.rises += int(np.count_nonzero(steps > 0))
            self.falls += int(np.count_nonzero(steps < 0))
            self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
            self.numbers, self._last = self.numbers + len(values), values[-1]

    @property
    def is_numeric(self) -> bool:
        return self.numbers > self.unreadable

    @property
    def counts(self) -> bool:
        return self.rises > _COUNTING * self.numbers and self.falls < _RESTARTS * self.numbers

    @property
    def is_a_row_number(self) -> bool:
        return self.high - self.low == self.numbers - 1


class Survey(NamedTuple):
    format: str
    parts: Sequence[str]
    """If the file holds several tables: the name of this one, and then those of the others."""
    is_long: bool
    signals: list[Signal]
    time: list[str]
    """The choices for the columns that seem to hold the time."""
    states_dt: bool
    notes: list[str]
    is_response: bool


class Roles(NamedTuple):
    inputs: list[str]
    outputs: list[str]
    reference: list[str]


def survey(source: object, reading: Reading) -> Survey:
    with opened(source, reading) as table:
        is_response = response_format(table, reading) is not None
        layout = None if is_response else long_format_of(table, reading)
        time = layout.time if layout else likely_time(table)
        signals = _tags(table, layout, reading) if layout else _columns(table, reading)
    return Survey(
        format=table.format,
        parts=table.parts,
        is_long=layout is not None,
        signals=signals,
        time=[_choice(i, table.headings) for i in time],
        states_dt=any(each.stated for each in table.headings),
        notes=table.notes,
        is_response=is_response,
    )


def layout_of(table: Table, reading: Reading) -> Literal["response", "long", "wide"]:
    """Return how a table holds its data, or raise the error that names a column which it lacks."""
    if response_format(table, reading):
        return "response"
    if reading.signals and long_format_of(table, reading):
        return "long"
    for name in reading.signals:
        find(name, table.headings)
    chosen_time(table, reading)
    return "wide"


def _columns(table: Table, reading: Reading) -> list[Signal]:
    signals = [Signal(each, _choice(i, table.headings)) for i, each in enumerate(table.headings)]
    readers = [Numbers(table, reading.decimal) for _ in signals]
    is_sure = find_clocks(table, reading)
    for signal, cells in zip(signals, table.top(), strict=True):
        signal.first = printable(next((each for each in cells if printable(each)), ""))
    for block in _blocks(table):
        for signal, numbers, cells in zip(signals, readers, block, strict=True):
            # Once a column has shown that it holds text, the rest of it is passed over.
            if signal.is_numeric or not signal.unreadable:
                values, bad = _converted(numbers, cells)
                signal.unreadable += bad
                signal.add(values)
    clocks = [signals[i] for i, clock in table.clocks.items() if i in clock]
    for each in clocks:
        each.is_time = is_sure or abs(each.numbers - clocks[0].numbers) > 2
    return signals


def _blocks(table: Table) -> Iterator[Sequence[Cells]]:
    if table.whole:
        yield table.whole
        return
    blocks = table.read(range(len(table.headings)))
    try:
        first = next(blocks, None)
    except Error:
        # All of its columns together are past the limit, which a few of them need not be.
        table.notes.append("The ranges are those of its first rows.")
        yield table.top()
        return
    if first:
        yield first.columns
        yield from (each.columns for each in blocks)


def _converted(numbers: Numbers, cells: Cells) -> tuple[Array, int]:
    """Return the values, and how many cells are no numbers."""
    bad: list[BadCell] = []
    # Reading the column will say what is wrong with its decimal marks.
    with contextlib.suppress(Error):
        numbers.settle([cells])
    return numbers.convert(cells, bad), len(bad)


def _tags(table: Table, layout: LongFormat, reading: Reading) -> list[Signal]:
    tags, numbers = Tags(), Numbers(table, reading.decimal)
    signals: list[Signal] = []
    positions = [layout.tag, layout.value, *([] if layout.unit is None else [layout.unit])]
    for _, (names, cells, *units) in table.read(positions):
        numbered, values = (
            tags.numbers_of(names, next(iter(units), None)),
            _converted(numbers, cells)[0],
        )
        signals += [Signal(each, each.text) for each in tags.headings[len(signals) :]]
        order = np.argsort(numbered, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(numbered[order])) + 1):
            if len(rows) and numbered[rows[0]] >= 0:
                signal = signals[numbered[rows[0]]]
                signal.first = signal.first or printable(cells[rows[0]])
                signal.add(values[rows])
    return signals


def _choice(position: int, headings: Sequence[Heading]) -> str:
    name = headings[position].name
    try:
        return name if list(find(name, headings)) == [position] else f"c{position + 1}"
    except Error:
        return f"c{position + 1}"


def moving(found: Survey, time: Sequence[str]) -> list[Signal]:
    """Return the signals that could be an input or an output."""
    return [
        each
        for each in found.signals
        if each.is_numeric
        and each.low < each.high
        and not (each.is_time or each.choice in time or _is_a_flag(each.heading.name))
        # The response to a single step may only rise too.
        and not (each.counts and (each is found.signals[0] or each.is_a_row_number))
    ]


def likely_roles(signals: Sequence[Signal]) -> Roles:
    """Go by the names, or else take the signal that moves least often for the input."""

    def named(pattern: re.Pattern[str], signal: Signal) -> bool:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_\d]+", " ", signal.heading.name).lower()
        return bool(pattern.search(words))

    def moves(signal: Signal) -> float:
        """Signals that move about as often count as equal, so that their order decides."""
        return round(math.log2(signal.rises + signal.falls))

    set_points = [each for each in signals if named(_SET_POINT, each)] * (len(signals) > 2)
    others = [each for each in signals if each not in set_points]
    if len(others) < 2:
        return Roles([], [each.choice for each in signals[:1]], [])
    cause = min(
        others, key=lambda each: (not named(_INPUT, each), named(_OUTPUT, each), moves(each))
    )
    alike = [each for each in others if each is not cause]
    # Those of the input's own section or structure come first.
    section = cause.heading.name.removesuffix(cause.heading.last_name)
    alike = [each for each in alike if each.heading.name.startswith(section)] or alike
    set_points = [each for each in set_points if each.heading.name.startswith(section)]
    effect = min(
        alike, key=lambda each: (not named(_OUTPUT, each), named(_INPUT, each), -moves(each))
    )
    return Roles([cause.choice], [effect.choice], [each.choice for each in set_points[:1]])


def _is_a_flag(name: str) -> bool:
    return len(name) > 1 and FLAG.fullmatch(name) is not None
