"""The numbers, times and flags of some columns, gathered block by block."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from framework._data.logs.cells import BadCell, Numbers
from framework._data.logs.options import Reading, require_few_values
from framework._data.logs.signals.quality import Flags
from framework._data.logs.signals.time_column import TimeColumn, Times, times_of
from framework._data.logs.signals.time_unit import unit_in
from framework._data.logs.table import Cells, Heading, Table
from framework._errors import Error
from framework.arrays import Array


class Collector:
    def __init__(
        self,
        table: Table,
        reading: Reading,
        values: Mapping[int, Heading],
        time: Mapping[int, Heading],
        flags: Iterable[int] = (),
        text_is_a_gap: bool = False,
    ) -> None:
        self._table, self._reading, self._text_is_a_gap = table, reading, text_is_a_gap
        self._numbers, self._headings = Numbers(table, reading.decimal), {**values, **time}
        self._clocks = {i: TimeColumn(heading, self._numbers) for i, heading in time.items()}
        self._values: dict[int, list[Array]] = {i: [] for i in values}
        self._places: list[NDArray[np.int64]] = []
        self.flags = {i: Flags(table.headings[i]) for i in flags}
        self.positions = list(dict.fromkeys([*values, *time, *self.flags]))
        self.rows = 0
        self.unchecked: set[int] = set()
        """Columns that may hold no times after all, so that a bad cell in them is no fault."""

    def add(self, places: Sequence[int] | NDArray[Any], columns: Sequence[Cells]) -> None:
        """``columns`` are those at ``positions``."""
        self.rows += len(places)
        require_few_values(self.rows * len(self._headings))
        self._places.append(np.asarray(places, dtype=np.int64))
        self._numbers.settle(columns[: len(self._headings)])
        for i, cells in zip(self.positions, columns, strict=True):
            bad: list[BadCell] = []
            if i in self._clocks:
                self._clocks[i].add(cells, bad)
            elif i in self._values:
                self._values[i].append(self._numbers.convert(cells, bad))
            else:
                self.flags[i].add(cells)
            for each in bad:
                is_state = self._text_is_a_gap and i in self._values and each.is_text
                if not (is_state or i in self.unchecked):
                    self._report(int(places[each.position]), self._headings[i], each)

    def _report(self, place: int, heading: Heading, bad: BadCell) -> None:
        error = f"In {self._table.place} {place} of the column '{heading.name}', {bad.why}"
        # Only text is garbled on its way. Any other format holds what was meant.
        if self._table.place != "line":
            raise Error(error)
        self._table.garbled.add(place, error, bad.meaningful)

    def places(self) -> NDArray[np.int64]:
        return np.concatenate(self._places)

    def values(self, position: int, out: Array | None = None) -> Array:
        return np.concatenate(self._values[position], out=out)

    def times(self, columns: Iterable[int], dt: float | None, unit: float | None = None) -> Times:
        """``dt`` is a sample time that is known otherwise, and ``unit`` that of another column."""
        clocks = [self._clocks[i] for i in columns]
        unit = None if unit_in(clocks[0].heading) else unit
        return times_of(clocks, self._reading.seconds_per_unit or unit, dt)


def numbers_of(table: Table, positions: Sequence[int], reading: Reading) -> list[Array]:
    """Read the columns at these positions as numbers, with NaN for a cell that has none."""
    collector = Collector(table, reading, {i: table.headings[i] for i in positions}, {})
    for block in table.read(collector.positions):
        collector.add(*block)
        table.garbled.require_few(collector.rows)
    table.notes += table.garbled.notes()
    return [collector.values(i) for i in positions]
