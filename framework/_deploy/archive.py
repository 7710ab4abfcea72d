"""Reading an .npz archive that may be damaged. Nothing is allocated on a header's word alone."""

import io
import math
import struct
import zipfile
from typing import BinaryIO

import numpy as np

from framework.arrays import Array

MOST_BYTES = 2_000_000_000
_END_OF_DIRECTORY = struct.Struct("<4s4H2LH")


class Damaged(Exception):
    """The message says what is wrong with the archive."""


def arrays_in(file: BinaryIO) -> dict[str, Array]:
    """Return every array by its name, once each has passed its checksum and fits its size."""
    try:
        with zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
            _require_all_listed(file, entries)
            return {_name_of(each): _array_of(archive.read(each)) for each in entries}
    except (Damaged, MemoryError):
        raise
    except Exception as error:
        # One wrong bit can raise nearly anything in zipfile, zlib or NumPy's parser.
        raise Damaged(f"{type(error).__name__}: {error}") from error


def _require_all_listed(file: BinaryIO, entries: list[zipfile.ZipInfo]) -> None:
    """zipfile would pass over entries that a wrong length in its directory hides."""
    file.seek(max(file.seek(0, io.SEEK_END) - _END_OF_DIRECTORY.size - 0xFFFF, 0))
    tail = file.read()
    count = _END_OF_DIRECTORY.unpack_from(tail, tail.rindex(b"PK\x05\x06"))[4]
    if min(len({each.filename for each in entries}), 0xFFFF) != count:
        raise Damaged(f"it should hold {count} entries, and lists {len(entries)}")
    if (size := sum(each.file_size for each in entries)) > MOST_BYTES:
        raise Damaged(f"it declares {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f}")


def _name_of(entry: zipfile.ZipInfo) -> str:
    if not entry.filename.endswith(".npy"):
        raise Damaged(f"{entry.filename!r} is no array")
    return entry.filename.removesuffix(".npy")


def _array_of(content: bytes) -> Array:
    stream, formats = io.BytesIO(content), np.lib.format
    is_first_version = formats.read_magic(stream) == (1, 0)
    read_header = (
        formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(stream)
    declared, present = math.prod(shape) * dtype.itemsize, len(content) - stream.tell()
    # Entries of no bytes could be as many as they like.
    if declared != present or max(shape, default=0) > MOST_BYTES or not dtype.itemsize:
        raise Damaged(f"an array of shape {shape} has {present} bytes")
    stream.seek(0)
    array: Array = formats.read_array(stream, allow_pickle=False)
    return array
