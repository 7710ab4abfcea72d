"""Files that hold named arrays. Their columns are those of all their variables, in order."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from framework import Error
from framework.logs import Block, Cells, Heading, Reading, Table
from framework.logs.parsing import (
    MOST_COLUMNS,
    TOP_ROWS,
    find,
    printable,
    require_few_columns,
    require_few_values,
)


@dataclass(frozen=True, eq=False)
class Column:
    heading: Heading
    cells: Cells
    clock: "Column | None" = None
    """The times that the file declares for it."""
    runs: Sequence[int] = ()
    """The rows at which a new experiment begins."""


class Contents(NamedTuple):
    columns: list[Column]
    notes: list[str]
    sparse: bool = False


@dataclass
class Variables:
    """Gathers a file's vectors and matrices, and makes columns of them."""

    rows_are_signals: bool = True
    """Whether a matrix that is wider than it is long is read that way, or left out."""
    notes: list[str] = field(default_factory=list)
    nested: list[Column] = field(default_factory=list)
    """The columns of tables and other objects. They come last."""
    _arrays: list[tuple[str, NDArray[Any], Column]] = field(default_factory=list)

    def add(self, name: str, array: NDArray[Any], like: Column | None = None) -> Column | None:
        """Return the column if it is a vector. ``like`` gives its unit, aliases and clock."""
        like, array = like or Column(Heading(), ()), array.squeeze()
        if not (array.dtype.kind in "fiubcmM" and 1 <= array.ndim <= 2 and array.size):
            return None
        if array.ndim == 1:
            heading = _titled(like.heading, name, name.rpartition(".")[2])
            like = replace(like, heading=heading, cells=array)
        self._arrays.append((name, array, like))
        return like if array.ndim == 1 else None

    def contents(self) -> Contents:
        plain: list[Column] = []
        wide: list[Column] = []
        for name, array, like in self._arrays:
            if array.ndim == 1:
                plain.append(like)
            elif array.shape[1] <= len(array):
                require_few_columns(len(plain) + array.shape[1])
                plain += columns_of(name, array, like, titled=len(self._arrays) > 1)
            elif self.rows_are_signals and len(wide) + len(array) <= MOST_COLUMNS:
                wide += columns_of(name, array.T, like)
            else:
                self.notes.append(
                    f"'{printable(name)}' has shape {array.shape}, so it was left out. A log is "
                    f"shaped (samples, channels), which would be {array.shape[::-1]}: transpose it."
                )
        columns = [*plain, *[*wide, *self.nested][: max(MOST_COLUMNS - len(plain), 0)]]
        if not columns:
            raise Error(" ".join(self.notes[:5]) or "It holds no vector or matrix of numbers.")
        return Contents(columns, self.notes[:5])


def columns_of(name: str, matrix: NDArray[Any], like: Column, titled: bool = True) -> list[Column]:
    """Return the matrix's columns as name_1, name_2, ... Its name stands for all of them."""
    require_few_columns(matrix.shape[1])
    columns = []
    for i, cells in enumerate(matrix.T, 1):
        aliases = tuple(f"{each}_{i}" for each in (name, *like.heading.aliases))
        heading = _titled(like.heading._replace(aliases=aliases), aliases[0] * titled, name)
        columns.append(replace(like, heading=heading, cells=cells))
    return columns


def _titled(like: Heading, title: str, variable: str) -> Heading:
    own = Heading.of(title, like.unit or None)
    return like._replace(text=own.text, name=own.name, unit=own.unit, variable=printable(variable))


def table_of_contents(contents: Contents, reading: Reading, format: str) -> Table:
    columns = contents.columns
    headings = [each.heading for each in columns]

    def read(positions: Sequence[int]) -> Iterator[Block]:
        chosen = [columns[i] for i in positions]
        lengths = {
            each.heading.text or f"c{i + 1}": len(each.cells)
            for i, each in zip(positions, chosen, strict=True)
        }
        # Columns with times of their own are as long as those, and need not be as long as others.
        own = [columns[table.clocks.get(i, (i,))[0]] for i in positions]
        is_timed = all(i in table.clocks and table.clocks[i][0] in positions for i in positions)
        fit = all(len(a.cells) == len(b.cells) for a, b in zip(chosen, own, strict=True))
        if len(set(lengths.values())) > 1 and not (is_timed and fit):
            raise Error(f"The chosen columns need the same length, but have {lengths}.")
        _require_their_times(chosen)
        rows = max(len(each.cells) for each in chosen)
        require_few_values(rows * len(positions))
        table.runs = sorted({row for each in chosen for row in each.runs})
        yield Block(range(1, rows + 1), [_padded(each.cells, rows) for each in chosen])

    try:
        wanted = [columns[i] for name in reading.signals for i in find(name, headings)]
    except Error:
        wanted = []
    clock = next((each.clock for each in wanted or columns if each.clock), None)
    positions = {each: i for i, each in enumerate(columns)}
    clocks = {
        i: positions[each.clock]
        for each, i in positions.items()
        if each.clock and each.clock in positions
    }
    clocks |= {i: i for i in clocks.values()}
    table = Table(
        format=format,
        headings=headings,
        read=read,
        top=functools.cache(lambda: [each.cells[:TOP_ROWS] for each in columns]),
        whole=[each.cells for each in columns],
        clock=columns.index(clock) if clock in columns else None,
        clocks={k: (v,) for k, v in clocks.items()} if len(set(clocks.values())) > 1 else {},
        sparse=contents.sparse,
        notes=contents.notes,
    )
    return table


def _padded(cells: Cells, rows: int) -> Cells:
    if not (missing := rows - len(cells)):
        return cells
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiubmM":
        empty = np.array("NaT", cells.dtype) if cells.dtype.kind in "mM" else np.nan
        return np.concatenate([cells, np.full(missing, empty)])
    return [*cells, *[None] * missing]


def _require_their_times(chosen: Sequence[Column]) -> None:
    """Columns whose declared times differ cannot be read without those."""
    clocks = list(dict.fromkeys(each.clock for each in chosen if each.clock))
    for other in clocks[1:] if not set(clocks) <= set(chosen) else ():
        if not np.array_equal(np.asarray(clocks[0].cells), np.asarray(other.cells)):
            raise Error(
                f"The chosen columns have different times, in '{clocks[0].heading.text}' and "
                f"'{other.heading.text}'. Log them together, or at one fixed step."
            )
