"""Reading set points, or other values over time, from a file of any format that a log may have."""

import os
from collections.abc import Callable, Sequence

import numpy as np

from framework._data.logs.cells import Numbers
from framework._data.logs.opening import opened
from framework._data.logs.options import Reading
from framework._data.logs.signals.time_unit import unit_in
from framework._errors import Error
from framework.arrays import Array


def read_timetable(
    path: str | os.PathLike[str], choose: Callable[[Sequence[str]], Sequence[str]] = list
) -> tuple[Array | None, dict[str, Array]]:
    """Return a file's times in seconds, if it has any, and its other columns by their names.

    Args:
        path: A table in any format that a log may have. Each cell that is read must hold a number.
        choose: Picks the columns to read from the names of all but the time.
    """
    with opened(path, Reading()) as table:
        names = [each.name for each in table.headings]
        clocks = (i for i, name in enumerate(names) if name.lower() in ("time", "t"))
        clock = [*clocks][:1] if table.clock is None else [table.clock]
        names = [name or f"c{i + 1}" for i, name in enumerate(names)]
        wanted = choose([name for i, name in enumerate(names) if i not in clock])
        if twice := [name for name in wanted if names.count(name) > 1]:
            raise Error(f"It has two columns named '{twice[0]}'.")
        numbers, chosen, blocks = Numbers(table, None), [*map(names.index, wanted), *clock], []
        for block in table.read(chosen):
            numbers.settle(block.columns)
            blocks.append(np.column_stack([numbers.convert(x, []) for x in block.columns]))
            for row, column in np.argwhere(~np.isfinite(blocks[-1]))[:1]:
                where = f"{table.place} {block.places[row]}"
                raise Error(f"'{names[chosen[column]]}' holds no number in {where}.")
    if not sum(map(len, blocks)):
        raise Error("It has no rows.")
    values = np.vstack(blocks)
    times = values[:, -1] * (unit_in(table.headings[clock[0]]) or 1.0) if clock else None
    if times is not None and np.any(np.diff(times) < 0):
        raise Error("Its times must not fall.")
    return times, dict(zip(wanted, values.T, strict=False))


def read_set_points(path: str, outputs: Sequence[str]) -> tuple[Array | None, Array]:
    """Return the times, and a column for each output, which is NaN if the file does not name it."""
    places: dict[int, str] = {}

    def choose(names: Sequence[str]) -> list[str]:
        places.update(_places(names, outputs))
        return list(places.values())

    try:
        times, columns = read_timetable(path, choose)
    except Error as error:
        raise Error(f"Cannot read reference.path={path}: {error}") from error
    values = np.column_stack(list(columns.values()))
    rows = np.full((len(values), len(outputs)), np.nan)
    rows[:, list(places)] = values
    return times, rows


def _places(names: Sequence[str], outputs: Sequence[str]) -> dict[int, str]:
    """By output, its column. In a run's trajectory.csv, that is reference/<output>."""
    for prefix in ("reference/", ""):
        if found := {i: prefix + x for i, x in enumerate(outputs) if prefix + x in names}:
            return found
    if len(names) != len(outputs):
        raise Error(f"Name its columns after the outputs, which are {', '.join(outputs)}.")
    return dict(enumerate(names))
