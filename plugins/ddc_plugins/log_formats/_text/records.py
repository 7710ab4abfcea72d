"""Records with named fields, as JSON holds them, and files with one record in each line."""

import itertools
import json
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from ddc_plugins.log_formats._stated import stated_in_fields
from ddc_plugins.log_formats._text.layout import BLOCK_ROWS
from framework.logs import Block, Cell, Heading, Stated, Table
from framework.logs.parsing import require_few_columns

Key = TypeVar("Key", bound=Hashable)

_DEEPEST = 8
# If a field is absent from more than this share of the records, signals report separately.
_SELDOM = 0.25


def fields_of(record: Any, name: str = "", depth: int = 0) -> dict[str, Cell]:
    """Return the cells of a record as ``outer.inner`` and ``list[0]``, or of a row as "[0]"."""
    if not isinstance(record, dict | list):
        return {name: _cell(record)}
    fields: dict[str, Cell] = {}
    items = record.items() if isinstance(record, dict) else enumerate(record)
    for key, value in items if depth < _DEEPEST else ():
        inner = f"{name}[{key}]" if isinstance(record, list) else f"{name}.{key}".removeprefix(".")
        if isinstance(value, dict | list):
            fields |= fields_of(value, inner, depth + 1)
        else:
            fields[inner] = _cell(value)
        require_few_columns(len(fields))
    return fields


def _cell(value: Any) -> Cell:
    if isinstance(value, int):
        return float(value) if abs(value) < 1e300 else math.inf
    cell: Cell = value
    return cell


def heading_of(field: str, stated: tuple[Stated, ...] = ()) -> Heading:
    """The cells of a plain row have no names."""
    title = "" if field.startswith("[") and field[1:-1].isdigit() else field
    return Heading.of(title)._replace(aliases=(title.rpartition(".")[2],), stated=stated)


def keys_of(records: Iterable[Mapping[Key, Cell]]) -> list[Key]:
    keys: dict[Key, None] = {}
    for record in records:
        keys |= dict.fromkeys(record)
        require_few_columns(len(keys))
    return list(keys)


def report_separately(records: Sequence[Mapping[str, Cell]]) -> bool:
    """Whether two numbers that are each often absent never share a record."""
    numbers = [{k for k, v in each.items() if isinstance(v, float)} for each in records]
    kinds = {frozenset(each) for each in numbers if each}
    often = [each for each in kinds if numbers.count(set(each)) > _SELDOM * len(records) / 2]
    return any(one - other and other - one for one in often for other in kinds)


def blocks_of(
    rows: Iterable[tuple[int, Mapping[Key, Cell]]], keys: Sequence[Key]
) -> Iterator[Block]:
    cells = ((place, [record.get(key) for key in keys]) for place, record in rows)
    while part := list(itertools.islice(cells, BLOCK_ROWS)):
        places, values = zip(*part, strict=True)
        yield Block(places, list(zip(*values, strict=True)))


def holds_json_lines(top: Sequence[str]) -> bool:
    lines = [line for line in top[:50] if line.strip()]
    return 2 * sum(_record(line) is not None for line in lines) > max(len(lines), 2)


def read_json_lines(top: Sequence[str], lines: Iterator[tuple[int, str]]) -> Table:
    records = [each for each in map(_record, top) if each is not None]
    # A first record of another kind holds settings.
    has_settings = len(records) > 2 and not records[0].keys() & keys_of(records[1:])
    stated = stated_in_fields(records.pop(0)) if has_settings else ()
    keys = keys_of(records)

    def rows() -> Iterator[tuple[int, Mapping[str, Cell]]]:
        for number, line in lines:
            if line.strip():
                record = _record(line)
                if record is None:
                    table.garbled.add(number, f"Line {number} is not valid JSON.")
                if record is None or not record.keys().isdisjoint(keys):
                    yield number, record or {}

    table = Table(
        format="JSON Lines",
        headings=[heading_of(key, stated) for key in keys],
        read=lambda positions: blocks_of(rows(), [keys[i] for i in positions]),
        top=lambda: [[each.get(key) for each in records] for key in keys],
        place="line",
        separator=",",
        sparse=report_separately(records),
    )
    return table


def _record(line: str) -> dict[str, Cell] | None:
    try:
        record = json.loads(line.strip().removesuffix(","))
    except (ValueError, RecursionError):
        return None
    return fields_of(record) if isinstance(record, dict | list) else None
