"""pandas frames, which are read without a format."""

import functools
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from framework._data.logs.options import require_few_columns, require_few_values
from framework._data.logs.table import TOP_ROWS, Block, Cells, Heading, Table


def is_frame(source: object) -> bool:
    """Return whether it is a pandas DataFrame."""
    # Whoever has a frame has imported pandas, and nobody else should have to.
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def read_frame(frame: Any) -> Table:
    """The index comes last, so that it does not move the positions of the columns."""
    require_few_columns(count := len(frame.columns))
    # Two levels of headings are a name and a unit.
    titles = [each[:2] if isinstance(each, tuple) else (each,) for each in frame.columns]
    headings = [Heading.of(*each) if isinstance(each[0], str) else Heading() for each in titles]
    index = frame.index.get_level_values(0)
    if index.name is not None or index.dtype.kind in "mMf":
        headings.append(Heading.of("index" if index.name is None else index.name))

    def read(positions: Sequence[int]) -> Iterator[Block]:
        require_few_values(len(frame) * len(positions))
        columns = [frame.iloc[:, i] if i < count else index for i in positions]
        yield Block(range(1, len(frame) + 1), [cells_of(each) for each in columns])

    @functools.cache
    def top() -> list[Cells]:
        columns = [frame.iloc[:TOP_ROWS, i] for i in range(count)]
        return list(map(cells_of, [*columns, index[:TOP_ROWS]][: len(headings)]))

    return Table(format="a DataFrame", headings=headings, read=read, top=top)


def cells_of(column: Any) -> Cells:
    """Return the cells of a pandas Series or Index."""
    kind = column.dtype.kind
    cells: Cells
    if kind in "fiub":
        cells = column.to_numpy(dtype=np.float64, na_value=np.nan)
    elif kind in "mMc":
        cells = column.to_numpy(dtype="datetime64[ns]" if kind == "M" else None)
    else:
        values = column.to_numpy(dtype=object, na_value=None)
        cells = [each.isoformat() if hasattr(each, "isoformat") else each for each in values]
    return cells
