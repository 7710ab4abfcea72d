"""The signals of a table in long format, where each row is one reading: a tag, a time, a value."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framework._data.logs.cells import Kind, kind_of
from framework._data.logs.options import Reading
from framework._data.logs.sampling.logged import Logged, Series, in_order
from framework._data.logs.signals import time_choice
from framework._data.logs.signals.choice import channels_of, choose
from framework._data.logs.signals.collector import Collector
from framework._data.logs.signals.quality import FLAG
from framework._data.logs.table import (
    Cell,
    Cells,
    Heading,
    Table,
    find,
    folded,
    is_among,
    is_named,
    listing,
    printable,
)
from framework._errors import Error
from framework._messages import Message, Setting

_MOST_TAGS = 100_000
# In the order in which they are preferred.
_TAG_WORDS = (
    r"(tag|var|variable|point|signal|item|entity|node|channel|sensor|parameter|metric)"
    r"[ _]?(name|id|path|index)?|_?field",
    r"name|topic|key|path|_?measurement|series|id",
)
_VALUE = re.compile(r"(var|tag|float|real|_)?[ _]?val(ue)?|v|state|wert|reading", re.IGNORECASE)
_UNIT = re.compile(r"(eng(ineering)?[ _]?)?units?([ _]of[ _]measure(ment)?)?|uom|einheit", re.I)
# Siemens panels log these in place of a tag when the logging stops or the connection is lost.
_LOGGER_OFF = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")
_UNWANTED, _OFF = -1, -2


class LongFormat(NamedTuple):
    """The positions of its columns."""

    tag: int
    value: int
    flags: list[int]
    unit: int | None
    time: dict[int, Heading]


def long_format_of(table: Table, reading: Reading) -> LongFormat | None:
    """Return its columns, if the user says so or if the wanted names can only be tags."""
    headings = table.headings
    if not reading.long_format and any(is_among(name, headings) for name in reading.signals):
        return None
    time = time_choice.chosen_time(table, reading) if reading.time else {}
    time = time or time_choice.likely_time(table)
    others = [i for i in range(len(headings)) if i not in time]
    flags = [i for i in others if FLAG.fullmatch(headings[i].last_name)]
    unit = next((i for i in others if _UNIT.fullmatch(headings[i].last_name)), None)
    if reading.long_format:
        tag, value, *given = (next(iter(find(name, headings))) for name in reading.long_format)
        if not time or len({tag, value, *given, *time}) < 2 + len(given) + len(time):
            raise Error(
                "A log in long format needs a column each for the tag, the value and the time. "
                + Message(
                    "Set ", Setting("data", "time", placeholder="COLUMN"), f". {listing(headings)}"
                )
            )
        return LongFormat(
            tag, value, given or [i for i in flags if i not in (tag, value)], unit, time
        )
    others = [i for i in others if i not in flags and i != unit]
    found = _tag_and_value(table, others, reading.signals) if time else None
    return None if found is None else LongFormat(*found, flags, unit, time)


def _tag_and_value(
    table: Table, columns: list[int], names: Sequence[str]
) -> tuple[int, int] | None:
    top, headings = table.top(), table.headings
    kinds = {i: [kind_of(cell) for cell in top[i][:100]] for i in columns}
    texts = [i for i in columns if 2 * kinds[i].count(Kind.TEXT) > len(kinds[i])]
    numbers = [i for i in columns if i not in texts and Kind.VALUE in kinds[i]]
    values = [i for i in columns if _VALUE.fullmatch(headings[i].last_name)]
    values.sort(key=lambda i: i not in numbers)
    if not values and len(numbers) != 1:
        return None
    value = (values or numbers)[0]

    def rank(i: int) -> tuple[int, ...]:
        tags = [Heading.of(each) for each in set(map(_text, top[i]))] if i in texts else []
        by_name = (bool(re.fullmatch(each, headings[i].last_name, re.I)) for each in _TAG_WORDS)
        return sum(is_named(name, tags) for name in names), i in texts, *by_name

    # A tag may be a number, but only under a heading that says so.
    tags = [i for i in columns if i != value and (i in texts or (values and rank(i)[2]))]
    # A wide table may have a column of text and one named "state" too.
    tags = [i for i in tags if len(numbers) <= 1 or rank(i)[0] or any(rank(i)[2:])]
    return (max(tags, key=rank), value) if tags else None


class Tags:
    """Numbers the tags in the order in which they appear."""

    def __init__(self) -> None:
        self.headings: list[Heading] = []
        self._by_cell: dict[Cell, int] = {}
        self._by_text: dict[str, int] = {}

    def numbers_of(self, cells: Cells, units: Cells | None) -> NDArray[np.int32]:
        """A row without a tag has the number -1, and one that says that logging stopped -2."""
        known = self._by_cell
        return np.array(
            [
                known[cell]
                if cell in known
                else self._add(cell, None if units is None else units[i])
                for i, cell in enumerate(cells)
            ],
            np.int32,
        )

    def _add(self, cell: Cell, unit: Cell) -> int:
        text = _text(cell)
        if len(self._by_cell) == _MOST_TAGS:
            raise Error(f"It has over {_MOST_TAGS:,} tags, which is the limit. Export fewer.")
        if not text or text in _LOGGER_OFF:
            number = _OFF if text else _UNWANTED
        elif (number := self._by_text.setdefault(text, len(self.headings))) == len(self.headings):
            self.headings.append(Heading.of(text, _text(unit) or None))
        if cell == cell:
            self._by_cell[cell] = number
        return number


def read_tags(table: Table, layout: LongFormat, reading: Reading) -> Logged:
    value = {layout.value: table.headings[layout.value]}
    collector = Collector(table, reading, value, layout.time, layout.flags, text_is_a_gap=True)
    tags, wanted, parts, lines = Tags(), [_OFF], [], 0
    asked = {folded(Heading.of(name).name).lstrip("%#/ ") for name in reading.signals}
    extra = [layout.tag, *([] if layout.unit is None else [layout.unit])]
    for places, columns in table.read([*collector.positions, *extra]):
        seen, own = len(tags.headings), columns[: len(collector.positions)]
        numbers = tags.numbers_of(columns[len(own)], None if layout.unit is None else columns[-1])
        for number, heading in enumerate(tags.headings[seen:], seen):
            if any(name in folded(heading.name) for name in asked) and any(
                is_named(name, [heading]) for name in reading.signals
            ):
                wanted.append(number)
        kept = np.flatnonzero(np.isin(numbers, wanted))
        parts.append(numbers[kept])
        collector.add(np.asarray(places)[kept], [picked(cells, kept) for cells in own])
        table.garbled.require_few(lines := lines + len(places))
    table.notes += table.garbled.notes()
    try:
        chosen = choose(tags.headings, reading, kind="tag")
    except Error as error:
        columns_used = f"'{table.headings[layout.tag].name or f'c{layout.tag + 1}'}'"
        raise Error(
            Message(error)
            + f" It was taken for a log in long format, with its tags in {columns_used}. "
            f"{listing(table.headings)}"
        ) from None

    numbers, values = np.concatenate(parts), collector.values(layout.value)
    for flags in collector.flags.values():
        values[flags.bad(table.notes, may_guess=True)] = np.nan
    values[numbers == _OFF] = np.nan
    times = collector.times(layout.time, reading.dt)
    every = Series(times.seconds, values, collector.places())
    series = []
    for number, heading in (each for found in chosen.values() for each in found):
        one = every.part(np.isin(numbers, [number, _OFF]) & np.isfinite(times.seconds))
        if not np.isfinite(one.values).any():
            raise Error(f"The tag '{heading.name}' has no good reading that is a number.")
        series.append(in_order(one))
    return Logged(
        channels=channels_of(chosen),
        signals=series,
        place=table.place,
        notes=table.notes,
        origin=times.origin,
        source=times.source,
        doubt=times.doubt,
    )


def picked(cells: Cells, rows: NDArray[np.intp]) -> Cells:
    return cells[rows] if isinstance(cells, np.ndarray) else [cells[i] for i in rows.tolist()]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}" if cell == cell else ""
    return printable(cell)
