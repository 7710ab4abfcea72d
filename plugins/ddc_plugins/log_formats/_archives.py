"""Logs of any format that have been compressed, or put into a zip archive."""

import bz2
import dataclasses
import functools
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from ddc_plugins.log_formats._parts import table_with_the_columns
from framework import Error, Message, Setting
from framework.contracts import Traits
from framework.logs import LogFile, Reading, Table
from framework.logs.parsing import damaged, printable, require_few_bytes

_COMPRESSED: dict[bytes, tuple[str, Callable[..., Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9]1AY&SY": ("bzip2", bz2.open),
    rb"\xfd7zXZ\0": ("xz", lzma.open),
}
_ZIP = b"PK\x03\x04"
_MOST_MEMBERS = 50


@dataclass
class Compressed:
    """A log that is compressed with gzip, bzip2 or xz."""

    traits: ClassVar = Traits(precedence=-2)

    def recognises(self, file: LogFile) -> bool:
        return any(re.match(start, file.head) for start in _COMPRESSED)

    def read(self, file: LogFile) -> Table:
        how, unpack = next(v for start, v in _COMPRESSED.items() if re.match(start, file.head))
        with unpack(file.open()) as stream:
            return _packed(file.unpacked(stream, file.path.stem), how)


@dataclass
class Zip:
    """A zip archive, of whose files the one with the wanted columns is read."""

    # Workbooks and NumPy's npz files are zip archives too.
    traits: ClassVar = Traits(precedence=-3)

    def recognises(self, file: LogFile) -> bool:
        return file.head.startswith(_ZIP)

    def read(self, file: LogFile) -> Table:
        require_small_if_zipped(file)
        archive, reading = zipfile.ZipFile(file.open()), file.reading
        # Folders, and what macOS adds to an archive, hold no log.
        members = [
            name
            for name in archive.namelist()
            if not re.search(r"/$|(^|/)(__MACOSX/|\.[^./])", name)
        ]

        def member(name: str, reading: Reading) -> Table:
            if archive.getinfo(name).flag_bits & 1:
                raise Error("It has a password. Unpack it first.")
            try:
                stream = archive.open(name)
            except Exception as error:  # The other members may be sound.
                raise damaged(error) from error
            with stream:
                return _packed(file.unpacked(stream, name, reading), "zip")

        if len(members) == 1 and reading.sheet != printable(members[0]):
            return member(members[0], reading)
        if len(members) > _MOST_MEMBERS and reading.sheet is None:
            sheet = Setting("data", "sheet", placeholder="NAME")
            raise Error(
                Message(
                    f"It holds {len(members)} files. Choose one with ", sheet, ", or unpack it."
                )
            )
        inner = dataclasses.replace(reading, sheet=None)
        parts = {printable(name): functools.partial(member, name, inner) for name in members}
        return table_with_the_columns(parts, reading, "file")


def zipped_names(file: LogFile) -> list[str]:
    """Return the names in a zip archive. A damaged one has none, and is left to ``Zip``."""
    try:
        return [each.filename for each in _entries(file)]
    except Exception:
        return []


def require_small_if_zipped(file: LogFile) -> None:
    require_few_bytes(sum(each.file_size for each in _entries(file)), " unpacked")


def _entries(file: LogFile) -> list[zipfile.ZipInfo]:
    if not file.head.startswith(_ZIP):
        return []
    with zipfile.ZipFile(file.path) as archive:
        return archive.infolist()


def _packed(table: Table, how: str) -> Table:
    table.format += f", packed with {how}"
    return table
