"""Parquet files."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, ClassVar

from framework.contracts import Traits
from framework.logs import Block, Cells, Heading, LogFile, Table
from framework.logs.parsing import (
    TOP_ROWS,
    cells_of,
    require_few_bytes,
    require_few_columns,
    require_few_values,
)

_BATCH_ROWS = 20_000


@dataclass
class Parquet:
    """A Parquet file."""

    traits: ClassVar = Traits(precedence=-2)

    def recognises(self, file: LogFile) -> bool:
        return file.head.startswith(b"PAR1\x15")

    def read(self, file: LogFile) -> Table:
        return _read(file.open())


def _read(file: BinaryIO) -> Table:
    from pyarrow import parquet

    source = parquet.ParquetFile(file)
    names, metadata = source.schema_arrow.names, source.metadata
    require_few_columns(len(names))
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    require_few_bytes(sum(each.total_byte_size for each in groups), " unpacked")

    def read(positions: Sequence[int]) -> Iterator[Block]:
        require_few_values(metadata.num_rows * len(positions))
        wanted, done = [names[i] for i in positions], 0
        for batch in source.iter_batches(_BATCH_ROWS, columns=wanted):
            columns = [cells_of(batch.column(name).to_pandas()) for name in wanted]
            yield Block(range(done + 1, done + len(batch) + 1), columns)
            done += len(batch)

    @functools.cache
    def top() -> list[Cells]:
        batch = next(source.iter_batches(TOP_ROWS), None)
        return (
            [cells_of(each.to_pandas()) for each in batch.columns] if batch else [()] * len(names)
        )

    titles = ("index" if name == "__index_level_0__" else name for name in names)
    return Table(
        format="a Parquet file", headings=list(map(Heading.of, titles)), read=read, top=top
    )
