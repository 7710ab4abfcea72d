"""The log of Klipper, the firmware of 3D printers, with a line of statistics every second.

"Stats 12.0: extruder: target=200 temp=185.2 pwm=0.8" gives extruder.temp, and so on.
"""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ddc_plugins.log_formats._text.records import blocks_of, keys_of
from framework import Error
from framework.contracts import Traits
from framework.logs import Cell, Heading, LogFile, Table
from framework.logs.parsing import TOP_ROWS

# The printer's configuration comes first, and may be longer than the head of the file.
_SIGN = re.compile(
    rb"(?m)(?:^|\r)(?:\S+ )?(?:INFO:root:)?"
    rb"(?:Stats \d+\.\d+: .*\w=|Starting Klippy|===== Config file =)"
)
_STATS = re.compile(r"(?:^|[ :])Stats (\d+\.\d+): (.*)")
_FIELD = re.compile(r"([^\s=:]+)=(\S*)|([^\s=:]+):")
# These belong to no section, wherever in the line they stand.
_OF_THE_HOST = re.compile(
    "gcodein|sd_pos|print_time|buffer_time|print_stall|sysload|cputime|memavail"
)
_TIME = "time [s]"


@dataclass
class Klipper:
    """The statistics in a log of Klipper, such as `extruder.temp` and `extruder.pwm`."""

    traits: ClassVar = Traits(precedence=-5)

    def recognises(self, file: LogFile) -> bool:
        return _SIGN.search(file.head) is not None

    def read(self, file: LogFile) -> Table:
        # A section may first appear after a restart, late in the file.
        keys = keys_of(record for _, record in _records(file))
        if not keys:
            raise Error("It is a log of Klipper without a line of statistics.")
        top = [record for _, record in itertools.islice(_records(file), TOP_ROWS)]
        columns = [[each.get(key) for each in top] for key in keys]
        return Table(
            format="a log of Klipper",
            headings=[Heading.of(key) for key in keys],
            read=lambda positions: blocks_of(_records(file), [keys[i] for i in positions]),
            top=lambda: columns,
            place="line",
            decimal=".",
            clock=0,
        )


def _records(file: LogFile) -> Iterator[tuple[int, dict[str, Cell]]]:
    before = ""
    with io.TextIOWrapper(file.open(), "utf-8", errors="replace") as lines:
        for number, line in enumerate(lines, 1):
            if number > file.reading.skip and (stats := _STATS.search(line)):
                # A last line without its end may have been cut off within a number.
                if line.endswith("\n") or _form(stats[2]) == _form(before):
                    yield number, {_TIME: stats[1], **_fields(stats[2])}
                before = stats[2]


def _form(text: str) -> str:
    """Return the line without its digits, but with the count of the decimals of each number."""
    return re.sub(r"\d", "0", re.sub(r"=-?\d+(?=\.)", "=", text))


def _fields(text: str) -> dict[str, Cell]:
    fields: dict[str, Cell] = {}
    section = ""
    for key, value, title in _FIELD.findall(text):
        if title:
            section = f"{title}."
        else:
            fields[key if _OF_THE_HOST.fullmatch(key) else section + key] = value
    return fields
