"""A JSON file that is one document: records, rows, columns, or several runs of those."""

import codecs
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ddc_plugins.log_formats._isolation import isolated
from ddc_plugins.log_formats._stated import stated_in_fields
from ddc_plugins.log_formats._text.encoding import encoding_of
from ddc_plugins.log_formats._text.records import fields_of, heading_of, keys_of, report_separately
from ddc_plugins.log_formats._variables import Column, Contents, Variables, table_of_contents
from framework import Error
from framework.contracts import Traits
from framework.logs import Cell, Heading, LogFile, Stated, Table
from framework.logs.parsing import TOP_ROWS, require_few_values

# A document is parsed whole, which takes many times its size in memory.
_MOST_BYTES, _HARMLESS_BYTES = 100_000_000, 2_000_000
_START = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')


@dataclass
class JSONDocument:
    """A JSON document of records, rows or columns."""

    traits: ClassVar = Traits(precedence=-5)

    def recognises(self, file: LogFile) -> bool:
        try:
            return not file.reading.skip and is_json_document(file.head, encoding_of(file))
        except Error:  # It is no text, which the format for text will say.
            return False

    def read(self, file: LogFile) -> Table:
        contents = read_json_document(file.path, encoding_of(file))
        return table_of_contents(contents, file.reading, "a JSON document")


def is_json_document(head: bytes, encoding: str) -> bool:
    """In JSON Lines, or under a line of settings, something follows the first value."""
    text = codecs.getincrementaldecoder(encoding)("replace").decode(head).lstrip()
    if not _START.match(text):
        return False
    try:
        return not text[json.JSONDecoder().raw_decode(text)[1] :].strip("\0 \t\r\n")
    except (ValueError, RecursionError):
        # Lines of records whose first one is garbled, or else a document that is long or damaged.
        return not re.match(r'\s*\{.*\n\s*\{\s*"', text)


def read_json_document(path: Path, encoding: str) -> Contents:
    if (size := path.stat().st_size) > _MOST_BYTES:
        raise Error(
            f"It holds {size / 1e6:,.0f} MB, and the limit for one JSON document is "
            f"{_MOST_BYTES / 1e6:.0f} MB. Save it as JSON Lines or CSV."
        )
    return _read(path, encoding) if size < _HARMLESS_BYTES else isolated(_read, path, encoding)


def _read(path: Path, encoding: str) -> Contents:
    try:
        document = json.loads(path.read_text(encoding, errors="replace").rstrip("\0"))
    except json.JSONDecodeError as error:
        raise Error(f"It is JSON, but damaged in line {error.lineno}: {error.msg}.") from None
    reader = _Reader()
    reader.add("", document, ())
    try:
        return reader.variables.contents()._replace(sparse=reader.sparse)
    except Error as error:
        raise Error(f"It is JSON, with no list of records, rows or columns. {error}") from None


class _Reader:
    def __init__(self) -> None:
        self.variables, self.sparse = Variables(), False

    def add(self, name: str, value: Any, stated: tuple[Stated, ...]) -> None:
        if isinstance(value, dict):
            self._add_object(name, value, stated_in_fields(value) or stated)
        elif _are(value, list) and all(_are(each, dict) or _are(each, list) for each in value):
            self._add_records(name, dict(enumerate(value, 1)), stated)
        elif _are(value, dict):
            self._add_records(name, {"": value}, stated)
        elif _are(value, list):
            self._add_rows(name, value, stated)
        elif isinstance(value, list) and len(value) > 1:
            cells = [fields_of(each).get("") for each in value]
            self.variables.nested.append(Column(heading_of(name, stated), _compact(cells)))

    def _add_object(self, name: str, value: Mapping[str, Any], stated: tuple[Stated, ...]) -> None:
        parts = list(value.values())
        titles, rows = value.get("columns", []), value.get("data", value.get("values", []))
        if _are(titles, str) and _are(rows, list):
            self._add_rows(name, [titles, *rows], stated)
            self.add(_joined(name, "index"), value.get("index"), stated)
        elif _are(parts, dict) and _is_an_index(value):
            self._add_records(name, {"": [{**v, "index": k} for k, v in value.items()]}, stated)
        elif (
            _are(parts, dict)
            and all(each.keys() == parts[0].keys() for each in parts)
            and _is_an_index(parts[0])
        ):
            # pandas writes each column as an object, with the index for its keys.
            columns = {k: [each[row] for row in parts[0]] for k, each in value.items()}
            self._add_object(name, {**columns, "index": list(parts[0])}, stated)
        elif len(parts) > 1 and _are_runs(parts):
            self._add_records(name, value, stated)
        else:
            for key, each in value.items():
                self.add(_joined(name, key), each, stated)

    def _add_rows(self, name: str, rows: Sequence[list[Any]], stated: tuple[Stated, ...]) -> None:
        if _are(rows[0], str) and len(rows) > 1 and not _are(rows[1], str):
            records = [
                dict(zip(rows[0], row, strict=True)) if len(row) == len(rows[0]) else {}
                for row in rows[1:]
            ]
            self._add_records(name, {"": records}, stated)
        elif all(len(row) == len(rows[0]) and _are(row, int | float) for row in rows):
            self.variables.add(name, np.array(rows, np.float64), Column(Heading(stated=stated), ()))
        else:
            self._add_records(name, {"": rows}, stated)

    def _add_records(
        self, name: str, runs: Mapping[Any, Sequence[Any]], stated: tuple[Stated, ...]
    ) -> None:
        """With several runs, a last column names them. That makes {tag: readings} a long format."""
        records = [fields for run in runs.values() for fields in _records(run)]
        keys = keys_of(records)
        require_few_values(len(records) * len(keys))
        self.sparse |= report_separately(records[:TOP_ROWS])
        starts = (np.cumsum([len(run) for run in runs.values()])[:-1] + 1).tolist()
        for key in keys:
            heading = heading_of(key, stated)
            heading = heading._replace(aliases=(*heading.aliases, _joined(name, key)))
            cells = _compact([each.get(key) for each in records])
            self.variables.nested.append(Column(heading, cells, runs=starts))
        if len(runs) > 1:
            names = [str(key) for key, run in runs.items() for _ in run]
            self.variables.nested.append(Column(Heading.of("series"), names, runs=starts))


def _records(run: Sequence[Any]) -> list[dict[str, Cell]]:
    """In a row that is longer or shorter than most, there is no telling which cell is which."""
    widths = [len(each) for each in run if isinstance(each, list)]
    usual = np.bincount(widths).argmax() if widths else 0
    return [{} if isinstance(e, list) and len(e) != usual else fields_of(e) for e in run]


def _are(values: Any, kind: Any) -> bool:
    return isinstance(values, list) and bool(values) and all(isinstance(v, kind) for v in values)


def _is_an_index(keys: Mapping[str, Any]) -> bool:
    return len(keys) > 2 and all(key.lstrip("-")[:1].isdigit() for key in keys)


def _are_runs(parts: Sequence[Any]) -> bool:
    """Records with the same fields, or rows of one width that begin with a rising time."""
    if all(_are(each, dict) for each in parts):
        return all(each[0].keys() == parts[0][0].keys() for each in parts)
    if not all(_are(each, list) and len(each[0]) == len(parts[0][0]) > 1 for each in parts):
        return False
    firsts = [[row[0] for row in each[:20] if row] for each in parts]
    return all(_are(e, str) or (_are(e, int | float) and np.all(np.diff(e) > 0)) for e in firsts)


def _compact(cells: list[Cell]) -> Any:
    is_text = any(isinstance(each, str) for each in cells)
    return cells if is_text else np.array(cells, np.float64)


def _joined(outer: str, inner: str) -> str:
    return f"{outer}.{inner}" if outer else inner
