"""From the address of an SQLite store to its file, and back."""

import functools
import os
import re
from importlib import metadata
from pathlib import Path
from urllib.parse import unquote

SQLITE = "sqlite:///"
# A database consists of whole pages, which tells it from another file of the same name.
_PAGE_BYTES = 4096


def absolute(uri: str, home: Path) -> str:
    """Return the address with an absolute path, in which no character is taken for syntax."""
    typed, query = _split(uri)
    database = _chosen(typed, home).as_posix()
    if _is_decoded():
        database = database.replace("%", "%25").replace("?", "%3F")
    return SQLITE + database + query


def file_of(uri: str) -> Path:
    """Return the file that SQLAlchemy opens."""
    return Path(_decoded(uri.removeprefix(SQLITE).partition("?")[0]))


def _chosen(typed: str, home: Path) -> Path:
    decoded, literal = home / _decoded(typed), home / typed
    for each in (decoded, literal):
        if _size(each):
            return each
    # An earlier release escaped nothing. It made a file where the path was cut off at a question
    # mark, and MLflow kept the runs where that path led once it was decoded.
    cut = literal.as_posix().partition("?")[0]
    misplaced = Path(_decoded(cut))
    if _size(Path(cut)) is not None and (size := _size(misplaced)) and size % _PAGE_BYTES == 0:
        return misplaced
    # The name of a folder that is there may only look escaped.
    folders = zip(reversed(literal.parents), reversed(decoded.parents), strict=False)
    is_literal = any(os.access(one, os.F_OK) for one, other in folders if one != other)
    return literal if is_literal else decoded


def _size(path: Path) -> int | None:
    """None unless it is a file. Opening it would drop the locks that SQLite holds on it."""
    try:
        return path.stat().st_size if path.is_file() else None
    except OSError:
        return None


def _split(uri: str) -> tuple[str, str]:
    path, *query = re.split(r"(?=\?\w+=)", uri.removeprefix(SQLITE), maxsplit=1)
    return path, "".join(query)


def _decoded(path: str) -> str:
    return unquote(path) if _is_decoded() else path


@functools.cache
def _is_decoded() -> bool:
    """SQLAlchemy decodes the path in an address from version 2.1 on."""
    major, minor, *_ = metadata.version("sqlalchemy").split(".")
    return (int(major), int(minor)) >= (2, 1)
