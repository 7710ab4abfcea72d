"""Opening a log with the first installed format that recognises it."""

import contextlib
import os
import re
import stat
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, BinaryIO, Protocol

from framework._data.logs import options
from framework._data.logs.frames import is_frame, read_frame
from framework._data.logs.options import Reading, require_few_bytes
from framework._data.logs.table import Table, printable
from framework._errors import Error
from framework._registry.components import create, installed, label_of, require_installed
from framework._registry.traits import traits_of

_HEAD_BYTES, _DEEPEST = 65_536, 3


@dataclass
class _Resources:
    """What the files of one log share until its table has been read."""

    stack: contextlib.ExitStack
    unpacked_bytes: int = 0


@dataclass(frozen=True)
class LogFile:
    """A file that a log format is asked about. It may have been unpacked from an archive."""

    path: Path
    """Where it is. A file from an archive keeps only the endings of its name."""
    head: bytes = field(repr=False)
    """Its first 65 536 bytes."""
    reading: Reading
    """The options of ``data``, such as the columns that the user wants."""
    _resources: _Resources = field(repr=False)
    _depth: int = field(default=0, repr=False)

    def open(self) -> BinaryIO:
        """Return the file's bytes as a stream, which is closed once the table has been read."""
        return self._resources.stack.enter_context(self.path.open("rb"))

    def unpacked(self, stream: IO[bytes], name: str, reading: Reading | None = None) -> Table:
        """Return the table of a file within this one, whichever format that has.

        Args:
            stream: The inner file's bytes.
            name: Its name.
            reading: The options to read it with. Unset: those of this file.
        """
        if self._depth == _DEEPEST:
            raise Error("It is an archive within archives. Unpack it first.")
        resources = self._resources
        folder = Path(resources.stack.enter_context(tempfile.TemporaryDirectory()))
        # The rest of a name from an archive could lead out of the folder.
        endings = re.search(r"(\.[A-Za-z0-9]{1,16}){1,3}\Z", name)
        path = folder / f"log{endings[0] if endings else ''}"
        with _as_errors():
            with path.open("wb") as copy:
                while part := stream.read(1 << 20):
                    resources.unpacked_bytes += len(part)
                    if resources.unpacked_bytes > options.MOST_BYTES:
                        raise Error(
                            f"It holds over {options.MOST_BYTES / 1e6:.0f} MB unpacked, which is "
                            "the limit. Save fewer rows or columns."
                        )
                    copy.write(part)
            return _table_of(_file(path, reading or self.reading, resources, self._depth + 1))


class LogFormat(Protocol):
    """A kind of file that holds a log."""

    def recognises(self, file: LogFile, /) -> bool:
        """Return whether the file has this format. Every file is shown, so its head should tell."""

    def read(self, file: LogFile, /) -> Table:
        """Return the file's table, or raise ``framework.Error`` with what is wrong with it."""


@contextlib.contextmanager
def opened(source: object, reading: Reading) -> Iterator[Table]:
    """The table of a path or a frame. Whatever goes wrong while it is read is an ``Error``."""
    if is_frame(source):
        yield read_frame(source)
        return
    if not isinstance(source, str | os.PathLike):
        raise Error("Give a path or a DataFrame. For arrays, use framework.Recording(u, y, dt).")
    with _as_errors(), log_file(Path(source).expanduser(), reading) as file:
        yield _table_of(file)


@contextlib.contextmanager
def log_file(path: Path, reading: Reading) -> Iterator[LogFile]:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise Error("It is not a file. For several files, give a list of them.")
    require_few_bytes(status.st_size)
    with contextlib.ExitStack() as stack:
        yield _file(path, reading, _Resources(stack), 0)


def damaged(error: BaseException) -> Error:
    """Return the error that tells the user of an exception from a format's library."""
    if isinstance(error, MemoryError) or isinstance(error.__cause__, MemoryError):
        return Error(
            "Reading it needs more memory than the limit allows. It is damaged, or holds far more "
            "than its size suggests. Save fewer rows or columns, or save it as CSV."
        )
    if isinstance(error, OSError) and error.strerror:
        return Error(f"{printable(error.strerror)}.")
    return Error(f"It seems damaged ({type(error).__name__}: {printable(error)}).")


@contextlib.contextmanager
def _as_errors() -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except Exception as error:  # Each format's library has exceptions of its own.
        raise damaged(error) from error


def _file(path: Path, reading: Reading, resources: _Resources, depth: int) -> LogFile:
    with path.open("rb") as stream:
        return LogFile(path, stream.read(_HEAD_BYTES), reading, resources, depth)


def _table_of(file: LogFile) -> Table:
    require_installed("log_format")
    formats = [create("log_format", name) for name in installed()["log_format"]]
    formats = [each for each in formats if hasattr(each, "recognises")]
    for each in sorted(formats, key=lambda each: -traits_of(each).precedence):
        if _recognises(each, file):
            if not isinstance(table := each.read(file), Table):
                raise Error(f"The log format '{label_of('log_format', each)}' must return a Table.")
            return table
    raise Error(f"It has none of the installed formats: {', '.join(installed()['log_format'])}.")


def _recognises(format: LogFormat, file: LogFile) -> bool:
    try:
        return bool(format.recognises(file))
    except Exception as error:  # One plugin's fault must not keep the others from their files.
        name = label_of("log_format", format)
        message = f"Skipped the log format '{name}': {type(error).__name__}: {printable(error)}"
        warnings.warn(message, stacklevel=1)
        return False
