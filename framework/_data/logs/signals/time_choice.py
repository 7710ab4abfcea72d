"""Which columns hold the time, and which sample time the file states."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from framework._data.logs.cells import Kind, Numbers, kind_of
from framework._data.logs.options import Reading, as_list
from framework._data.logs.sampling.clock import SAME_RATE
from framework._data.logs.sampling.logged import runs_backwards
from framework._data.logs.signals.time_column import TimeColumn, times_of
from framework._data.logs.stamps import Stamp, stamp_in
from framework._data.logs.table import (
    TOP_ROWS,
    Cells,
    Duration,
    Heading,
    Stated,
    Table,
    find,
    is_among,
    listing,
    matches,
)
from framework._data.logs.units import seconds_per
from framework._durations import spelled
from framework._errors import Error
from framework.arrays import Array

_PLAIN_TIME = re.compile(r"t|time|timestamp|zeit", re.IGNORECASE)
TIME = re.compile(
    r".*(time|stamp|date|zeit|elapsed|epoch).*|t|t[_/ ]?([mun]?s|sec|min|h)|tout"
    r"|x[_-](axis|value)|temps|tiempo|tempo|.*[./]t",
    re.IGNORECASE,
)


def chosen_time(table: Table, reading: Reading) -> dict[int, Heading]:
    """Return the columns that the option means. There is none if it names a stated sample time."""
    names, headings = as_list(reading.time), table.headings
    if not names:
        declared = table.clock if reading.dt is None else None
        return {} if declared is None else {declared: headings[declared]}
    settings = {each.name.casefold() for heading in headings for each in heading.stated}
    if settings and len(names) == 1 and not is_among(names[0], headings):
        # A waveform has a time axis, although no column holds it.
        is_implied = _PLAIN_TIME.fullmatch(names[0]) and not likely_time(table)
        if is_implied or names[0].casefold() in settings:
            return {}
    found: dict[int, Heading] = {}
    for name in names:
        # Each signal may have a time column of its own under the same heading.
        if len(same := matches(name, headings)) > 1 and len({headings[i].text for i in same}) == 1:
            name = f"c{same[0] + 1}"
        if len(columns := find(name, headings)) > 1 or columns.keys() & found.keys():
            raise Error(f"Each name in time must be one column of its own. {listing(headings)}")
        found |= columns
    if len(found) == 1:
        ((i, heading),), top = found.items(), table.top()
        if settings and len(_values(top[i], 2)) < 2:
            return {}
        if (beside := _time_beside_a_date(top, i)) is not None:
            found[beside] = headings[beside]
            table.notes.append(
                f"'{heading.name}' holds only dates, and was joined with the times beside it."
            )
    return found


def likely_time(table: Table) -> dict[int, Heading]:
    """Return the columns that seem to hold the time, by their cells or else by their names."""
    top, headings = table.top(), table.headings
    if table.clock is not None:
        return {table.clock: headings[table.clock]}
    for i in (i for i in range(len(top)) if holds_stamps(table, i)):
        # The start of a query is the same in every row, and so may a date be.
        if len(set(_values(top[i], TOP_ROWS))) > 1 or _time_beside_a_date(top, i) is not None:
            return {j: headings[j] for j in with_its_date(table, i)}
    named = [
        i
        for i, each in enumerate(headings)
        if (TIME.fullmatch(each.name) or seconds_per(each.name))
        and len(_values(top[i], 2)) > 1
        and is_monotonic(table, top[i])
    ]
    named.sort(key=lambda i: not _PLAIN_TIME.fullmatch(headings[i].name))
    return {i: headings[i] for i in named[:1]}


def holds_stamps(table: Table, i: int) -> bool:
    cells = _values(table.top()[i], 20)
    return len(cells) > 1 and all(map(_is_a_time, cells))


def with_its_date(table: Table, i: int) -> tuple[int, ...]:
    """Return the date and the time of day, if this column is one of such a pair, or else itself."""
    top = table.top()
    pairs = (
        (date, _time_beside_a_date(top, date)) for date in (i, i + 1, i - 1) if 0 <= date < len(top)
    )
    return next(
        ((date, time) for date, time in pairs if time is not None and i in (date, time)), (i,)
    )


def is_monotonic(table: Table, cells: Cells) -> bool:
    """Whether these numbers nearly always move one way, as times do."""
    numbers = Numbers(table, None)
    try:
        numbers.settle([cells])
    except Error:
        return False
    values = numbers.convert(cells, [])
    steps = np.diff(values[np.isfinite(values)])
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(up, down) > 10 * min(up, down))


def top_times(table: Table, columns: Collection[int], decimal: str | None) -> tuple[Array, bool]:
    """Return the first times in columns that nobody chose, if any, and whether they have dates."""
    top, numbers = [table.top()[i] for i in columns], Numbers(table, decimal)
    clocks = [TimeColumn(table.headings[i], numbers) for i in columns]
    try:
        numbers.settle(top)
        for cells, clock in zip(top, clocks, strict=True):
            clock.add(cells, [])
        return times_of(clocks, 1.0, None).seconds, clocks[0].has_dates
    except Error:
        return np.empty(0), False


def newest_comes_first(table: Table, columns: dict[int, Heading], decimal: str | None) -> bool:
    """Whether the top of columns that nobody chose shows this. A countdown does not."""
    seconds, has_dates = top_times(table, columns, decimal)
    is_clock = has_dates or _PLAIN_TIME.fullmatch(next(iter(columns.values())).name)
    return bool(is_clock) and runs_backwards(seconds)


def stated_for(headings: Iterable[Heading], reading: Reading, notes: list[str]) -> Stated | None:
    """Return the sample time that the file states for these columns, if it states just one."""
    each_column = [each.stated for each in headings if each.stated]
    named = {name.casefold() for name in as_list(reading.time)}
    found = [each for settings in each_column for each in settings]
    found = [each for each in found if each.name.casefold() in named] or found
    if not found or _agree(found):
        return next(iter(sorted(found, key=lambda each: not each.sure)), None)
    values = ", ".join(dict.fromkeys(f"{spelled(each.seconds)} ({each.name})" for each in found))
    if all(map(_agree, each_column)) and reading.dt is None:
        raise Error(
            f"The chosen columns have different sample times: {values}. Choose columns of one rate."
        )
    if reading.dt is None and reading.time is None:
        notes.append(f"It states several sample times, so none was used: {values}.")
    return None


def _agree(settings: Sequence[Stated]) -> bool:
    return all(abs(each.seconds / settings[0].seconds - 1) <= SAME_RATE for each in settings)


def _values(cells: Cells, most: int) -> list[Any]:
    """Return the first cells that hold a number or a time."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiubmM":
        return list(cells[cells == cells][:most])
    found: list[Any] = []
    for cell in cells:
        if len(found) < most and kind_of(cell) is Kind.VALUE:
            found.append(cell)
    return found


def _is_a_time(cell: Any) -> bool:
    return isinstance(cell, Duration | np.datetime64 | np.timedelta64) or bool(_stamp(cell))


def _stamp(cell: Any) -> Stamp | None:
    return stamp_in(str(cell)) if isinstance(cell, str | np.datetime64) else None


def _time_beside_a_date(top: Sequence[Cells], i: int) -> int | None:
    """Return the neighbour with times of day, if this column has dates alone that repeat."""
    dates = list(map(_stamp, _values(top[i], 20)))
    if not all(each and each.date and not each.clock for each in dates):
        return None
    for j in (i + 1, i - 1) if len(set(dates)) < len(dates) else ():
        times = list(map(_stamp, _values(top[j], 20))) if 0 <= j < len(top) else []
        if times and all(each and not each.date for each in times):
            return j
    return None
