"""Workbooks: xlsx, and with the extra 'logs' xls, xlsb and ods."""

import contextlib
import datetime
import functools
import itertools
import mmap
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, ClassVar
from xml.parsers import expat

from ddc_plugins.log_formats._archives import require_small_if_zipped, zipped_names
from ddc_plugins.log_formats._isolation import isolated, require_extra
from ddc_plugins.log_formats._parts import table_with_the_columns
from ddc_plugins.log_formats._text.layout import table_of
from ddc_plugins.log_formats._text.rows import Row
from framework import Error
from framework.contracts import Traits
from framework.logs import Cell, Duration, LogFile, Reading, Table
from framework.logs.parsing import (
    MOST_COLUMNS,
    TOP_ROWS,
    printable,
    require_few_bytes,
    require_few_values,
)

# The container's entry for such a file, or in xls the record FILEPASS at the workbook's start.
_ENCRYPTED = re.compile(
    re.escape("EncryptedPackage\0".encode("utf-16-le")) + rb".{30}\x22\0\x02"
    rb"|\x09\x08(?:\x10\0\0\x06\x05\0.{12}|\x08\0\0\x05\x05\0.{4})(?:\x86\0\0\0)?\x2f\0",
    re.DOTALL,
)


@dataclass
class Workbook:
    """A workbook: xlsx, and with the extra `logs` xls, xlsb and ods."""

    traits: ClassVar = Traits(precedence=-2)

    def recognises(self, file: LogFile) -> bool:
        return _kind_of(file) is not None

    def read(self, file: LogFile) -> Table:
        require_small_if_zipped(file)
        kind = _kind_of(file) or ""
        if _is_encrypted(file, kind):
            raise Error("It is a workbook with a password. Save it without one.")
        if kind == "xlsx":
            return read_xlsx(file.open(), file.reading)
        try:
            return read_other_workbook(file.path, file.reading, kind)
        except Error as error:
            # Other programs' files begin in the same way.
            if kind == "xls" and str(error).startswith("It seems damaged"):
                raise Error(f"It begins like an xls workbook. {error}") from None
            raise


def _kind_of(file: LogFile) -> str | None:
    if file.head.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    names = set(zipped_names(file))
    if "mimetype" in names and names & {"content.xml", "encrypted-package"}:
        return "ods"
    if "xl/workbook.bin" in names:
        return "xlsb"
    return "xlsx" if "[Content_Types].xml" in names else None


def _is_encrypted(file: LogFile, kind: str) -> bool:
    """Excel puts an encrypted xlsx or xlsb file into a container like that of xls."""
    if kind == "ods":
        with zipfile.ZipFile(file.path) as archive:
            manifest = "META-INF/manifest.xml"
            return manifest in archive.namelist() and b"encryption-data" in archive.read(manifest)
    if kind != "xls":
        return False
    with mmap.mmap(file.open().fileno(), 0, access=mmap.ACCESS_READ) as content:
        return _ENCRYPTED.search(content) is not None


def read_xlsx(file: BinaryIO, reading: Reading) -> Table:
    import openpyxl

    def values(sheet: Any) -> Iterator[Sequence[Any]]:
        # The size that a sheet declares may be wrong, and would cut its rows off.
        sheet.reset_dimensions()
        rows = sheet.iter_rows(values_only=True)
        while True:
            with _quietly():
                batch = list(itertools.islice(rows, TOP_ROWS))
            if not batch:
                return
            yield from batch

    with _quietly():
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    return _table({each.title: values(each) for each in book.worksheets}, reading, "xlsx")


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """openpyxl warns of styles and extensions, which have no bearing on the numbers."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def read_other_workbook(path: Path, reading: Reading, kind: str) -> Table:
    require_extra("python_calamine", f"an {kind} workbook, unlike one saved as xlsx or CSV")
    return _table(isolated(_sheets, path, kind), reading, kind)


def _table(sheets: Mapping[str, Iterable[Sequence[Any]]], reading: Reading, kind: str) -> Table:
    parts: dict[str, Callable[[], Table]] = {
        printable(title): functools.partial(
            table_of, _rows(rows, reading.skip), reading, None, f"an {kind} workbook"
        )
        for title, rows in sheets.items()
    }
    return table_with_the_columns(parts, reading, "sheet")


def _rows(rows: Iterable[Sequence[Any]], skip: int) -> Iterator[Row]:
    for number, values in enumerate(rows, 1):
        if number > skip:
            yield Row(number, list(map(_cell, _filled(values))))


def _filled(values: Sequence[Any]) -> Sequence[Any]:
    """A cell that only has a format may lie far to the right."""
    last = max((i for i, value in enumerate(values) if value not in (None, "")), default=-1)
    return values[: min(last, MOST_COLUMNS) + 1]


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime.timedelta):
        return Duration(value.total_seconds())
    cell: Cell = value.isoformat() if isinstance(value, datetime.date | datetime.time) else value
    return cell


def _sheets(path: Path, kind: str) -> dict[str, list[Sequence[Any]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if kind == "ods":
        _require_few_repeats(path)
    sheets, cells = {}, 0
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    # A sheet that holds a chart or macros has no cells.
    for name in (each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet):
        sheet = book.get_sheet_by_name(name)
        rows, columns = sheet.end or (0, 0)
        require_few_values(cells := cells + (rows + 1) * (columns + 1))
        # A whole number is a float here, but may be the name of a column.
        sheets[name] = [
            _filled([int(v) if isinstance(v, float) and v.is_integer() else v for v in row])
            for row in sheet.to_python(skip_empty_area=False)
        ]
    return sheets


def _require_few_repeats(path: Path) -> None:
    """In ods, a few bytes can repeat a cell over a whole sheet. Measure before that is unpacked."""
    rows = columns = down = across = height = width = cells = text = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal rows, columns, down, across, height, width, cells
        if name == "table:table":
            cells, rows, height, width = cells + height * width, 0, 0, 0
        elif name == "table:table-row":
            down = int(attributes.get("table:number-rows-repeated", 1))
            rows, columns = rows + down, 0
        elif name.endswith("table-cell"):
            across = int(attributes.get("table:number-columns-repeated", 1))
            columns += across
            if "office:value-type" in attributes or "table:formula" in attributes:
                height, width = rows, max(width, columns)
                require_few_values(cells + height * width)

    def characters(data: str) -> None:
        nonlocal text
        require_few_bytes(text := text + len(data.strip()) * down * across, " unpacked")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = start, characters
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as content:
        parser.ParseFile(content)
