"""The log of a run on a plant: a CSV file whose headings say what each column is."""

import contextlib
import csv
import dataclasses
import io
import itertools
import os
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

import framework
from ddc_plugins.links._row import Channels, Mode, Row
from framework import Error
from framework.logs import Heading, LogFile, Table

_TIME, _LAST = "time [s]", ["mode", "late [ms]"]
_ROLES = {"inputs": "input/", "outputs": "output/", "disturbances": "disturbance/"}
_REFERENCE = "reference/"
# Each row goes to the system at once, which outlasts a crash of the program. This many seconds
# later it is on the disk, which outlasts one of the computer.
_SYNC = 0.5


class LogWriter:
    """Writes each row as it comes. It never replaces a file, and leaves none without rows."""

    def __init__(self, path: Path, channels: Channels, is_closed_loop: bool) -> None:
        """``is_closed_loop`` says whether the set points are those that the plant follows."""
        self.path, self.rows, self._channels = path, 0, channels
        _, inputs, outputs, disturbances = channels
        prefixes = [*_ROLES.values(), _REFERENCE if is_closed_loop else "set_point/", "move/"]
        sides = zip(prefixes, (inputs, outputs, disturbances, outputs, inputs), strict=True)
        self._headings = [_TIME, *(x + each.label for x, side in sides for each in side), *_LAST]
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        with self._as_error():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._file = self.path.open("xb", buffering=0)
        self._syncer = threading.Thread(target=self._keep_syncing, daemon=True)
        self._syncer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._syncer.join()
        self._file.close()
        if not self.rows:
            self.path.unlink(missing_ok=True)

    def add(self, row: Row, late: float) -> None:
        values = np.concatenate(row[1:6]).tolist()
        cells = ",".join([f"{each:.10g}" if each == each else "" for each in values])
        line = f"{row.time:.14g},{cells},{row.mode},{1e3 * late:.3f}\n"
        if not self.rows:
            csv.writer(top := io.StringIO(), lineterminator="\n").writerow(self._headings)
            line = top.getvalue() + line
        with self._as_error():
            if (count := self._file.write(data := line.encode())) < len(data):
                # Half a number would be read as a whole one.
                self._file.truncate(self._file.tell() - count)
                raise Error(f"Cannot write the log {self.path}: the disk is full.")
        self.rows += 1

    def read_again(self) -> Iterator[Row]:
        _, inputs, outputs, disturbances = self._channels
        ends = np.cumsum([1, *map(len, (inputs, outputs, disturbances, outputs, inputs))]).tolist()
        parts = [slice(*each) for each in itertools.pairwise(ends)]
        # Someone may have moved it meanwhile.
        with contextlib.suppress(OSError), self.path.open(newline="", encoding="utf-8") as file:
            next(rows := csv.reader(file))
            for *cells, mode, _ in rows:
                values = np.array([float(each or "nan") for each in cells])
                u, y, d, set_point, move = (values[each] for each in parts)
                yield Row(float(cells[0]), u, y, d, set_point, move, cast(Mode, mode))

    def _keep_syncing(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(_SYNC)
            with contextlib.suppress(OSError):
                os.fsync(self._file.fileno())

    @contextlib.contextmanager
    def _as_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Error(f"Cannot write the log {self.path}: {error.strerror}.") from error


@dataclass
class Recorded:
    """The log of `task=record` or `task=operate`, which states its channels and its timing."""

    def recognises(self, file: LogFile) -> bool:
        pattern = rb'(\xef\xbb\xbf)?"?time \[s\]\W.*output/.*\Wmode\W+late \[ms\]'
        return bool(re.match(pattern, file.head))

    def read(self, file: LogFile) -> Table:
        table: Table = framework.create("log_format", "text").read(file)
        names, reading = [each.name for each in table.headings], file.reading
        found = {
            role: [each.removeprefix(prefix) for each in names if each.startswith(prefix)]
            for role, prefix in _ROLES.items()
        }
        chosen = {name.partition(" [")[0] for name in reading.names}
        options: dict[str, Any] = {
            role: [each for each in signals if each not in chosen] or None
            for role, signals in found.items()
            if getattr(reading, role) is None
        }
        outputs = reading.outputs or options["outputs"] or []
        references = [_REFERENCE + x for x in ([outputs] if isinstance(outputs, str) else outputs)]
        if not reading.reference and all(_has_values(table, names, x) for x in references):
            options["reference"] = references
        options |= {} if reading.time or reading.dt else {"time": "c1"}
        options |= {"shift": False} if reading.shift == "auto" else {}
        prefix = re.compile(f"^({'|'.join(_ROLES.values())})")
        taken = {name.casefold() for signals in found.values() for name in signals}

        def renamed(heading: Heading) -> Heading:
            """A channel gets its bare name, even if that is `mode` or `time`."""
            start = "run/" * (heading.name.casefold() in taken and not prefix.match(heading.name))
            text, name = (start + prefix.sub("", each) for each in (heading.text, heading.name))
            return heading._replace(text=text, name=name, aliases=(heading.name,))

        headings = list(map(renamed, table.headings))
        return dataclasses.replace(
            table, format="a recorded log", headings=headings, options=options
        )


def _has_values(table: Table, names: list[str], name: str) -> bool:
    return name in names and any(each not in (None, "") for each in table.top()[names.index(name)])
