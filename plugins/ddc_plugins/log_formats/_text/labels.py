"""Serial dumps, whose lines name their own values: "12:00:00.1 -> pwm:120 rpm:800".

The text between a line's values is its pattern. The patterns that recur at the top of the file
say what the values are, and a line with any other pattern is garbled.
"""

import collections
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self, TypeAlias

from ddc_plugins.log_formats._stated import stated_in_lines
from ddc_plugins.log_formats._text.header import UNITS
from ddc_plugins.log_formats._text.records import blocks_of, keys_of
from framework import Message, Setting
from framework.logs import Cell, Heading, Reading, Table
from framework.logs.parsing import Kind, Unsettled, is_named, kind_of

_STAMP = r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T_ ])?\d+:\d\d(?::\d\d)?(?:\.\d+)?(?:Z|\ ?[AP]M\b)?"
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# A number that a colon follows is part of a label, as in "gyro[0]:" or "Motor 1:".
_VALUE = re.compile(
    rf"""( (?<![\w.^]) (?: {_STAMP} | ^{_NUMBER} | {_NUMBER} (?![\d.]) (?!(?:[\w/]*[\])])?\ *[:=]) )
         | (?<=[:=]) [A-Za-z]+ (?![\w.\[]) (?!\ *[:=])
         | (?<=[:=]\ ) (?i:nan|inf|ovf|on|off|true|false)\b )""",
    re.VERBOSE,
)
_BETWEEN_FIELDS = re.compile(r"[,;|\t:={}>]|^[^\[(]*[\])]|\s{2,}|\s-+\s")
_COMMA_IN_A_VALUE = re.compile(r"[:=] ?([+-]?\d+,\d+)(?![\d.]|,\d)")
# A pattern counts if it has this share of the lines at the top.
_RECURRING = 0.1

Pattern: TypeAlias = tuple[str, ...]
# A label, or "" for a value that has none, and which of its kind in the line it is.
Key: TypeAlias = tuple[str, int]


class _Field(NamedTuple):
    key: Key
    unit: str


class Labels:
    def __init__(self, top: Sequence[str], patterns: dict[Pattern, list[_Field]]) -> None:
        self._top, self._patterns = top, patterns

    @classmethod
    def of(cls, top: Sequence[str], names: Sequence[str]) -> Self | None:
        """Return the patterns of these lines. None if they have no labels."""
        if not any(re.search(r"""[^\W\d][\w\])%]* ?\d*["']? *[:=]""", line) for line in top):
            return None
        counts = collections.Counter(pattern for pattern, values in map(_split, top) if values)
        patterns: dict[Pattern, list[_Field]] = {}
        for pattern, count in counts.most_common():
            fields, known = _fields(pattern), {f.key for each in patterns.values() for f in each}
            # Among plain rows of a time and values, "u: 15.0 47.5" is an event with its time.
            if [bool(each.key[0]) for each in fields] == [True, False] and ("", 1) in known:
                fields = [fields[1], fields[0]._replace(unit=fields[1].unit)]
                names = names or [fields[1].key[0]] * (count > 2)
            new = [Heading.of(each.key[0]) for each in fields if each.key not in known]
            # A rare line counts if it brings a wanted signal, and has a time like the others.
            is_event = any(is_named(name, new) for name in names) and len(new) < len(fields)
            if count >= max(_RECURRING * counts.total(), 2) or is_event:
                patterns[pattern] = fields
        labels = {each.key for fields in patterns.values() for each in fields}
        labelled = [Heading.of(label) for label, _ in labels if label]
        is_wanted = any(is_named(name, labelled) for name in names)
        is_most = 2 * len(labelled) >= len(labels) > 0
        covers = 2 * sum(counts[each] for each in patterns) > counts.total()
        return cls(top, patterns) if covers and (is_wanted or is_most) else None

    def table(self, lines: Iterable[tuple[int, str]], reading: Reading) -> Table:
        commas = [found[1] for line in self._top if (found := _COMMA_IN_A_VALUE.search(line))]
        if reading.decimal is None and len(commas) > _RECURRING * len(self._top):
            raise Unsettled(
                f"In {commas[0]}, the comma may be a decimal mark or may part two values. Set "
                + Message(
                    Setting("data", "decimal", "comma"),
                    " or ",
                    Setting("data", "decimal", "point"),
                    ".",
                )
            )
        timed = reading.time is not None
        units = {each.key: each.unit for fields in self._patterns.values() for each in fields}
        keys = keys_of([dict.fromkeys(units)])
        each_line = [{each.key for each in fields} for fields in self._patterns.values()]
        differ = any(each != each_line[0] for each in each_line)
        # Lines that have nothing in common have no time either, and together make up a row.
        joined = differ and not set.intersection(*each_line)
        first = next(i for i, line in enumerate(self._top) if _split(line)[0] in self._patterns)
        stated = tuple(stated_in_lines(self._top[:first]))

        def rows(
            lines: Iterable[tuple[int, str]], table: Table | None
        ) -> Iterator[tuple[int, Mapping[Key, Cell]]]:
            records = self._records(lines, timed, table)
            return _joined(records, keys) if joined else records

        top = [record for _, record in rows(enumerate(self._top), None)]
        table = Table(
            format="a serial dump with labels",
            headings=[
                Heading.of(label, units[label, n] or None)._replace(
                    aliases=(label.rpartition(" ")[2],), stated=stated
                )
                for label, n in keys
            ],
            read=lambda positions: blocks_of(rows(lines, table), [keys[i] for i in positions]),
            top=lambda: [[record.get(key) for record in top] for key in keys],
            place="line",
            decimal=".",
            sparse=differ and not joined,
        )
        return table

    def _records(
        self, lines: Iterable[tuple[int, str]], timed: bool, table: Table | None
    ) -> Iterator[tuple[int, Mapping[Key, Cell]]]:
        has_begun = False
        for number, line in lines:
            pattern, values = _split(line)
            if fields := self._patterns.get(pattern):
                has_begun = True
                yield number, {each.key: value for each, value in zip(fields, values, strict=True)}
            # A message between two lines is no gap, if their times can show one.
            elif has_begun and line.strip() and not (timed and _is_a_message(line, values)):
                if table:
                    table.garbled.add(number, f"Line {number} is unlike those at the top.")
                yield number, {}


def with_decimal_points(line: str) -> str:
    return re.sub(r"(?<=\d),(?=\d)", ".", line)


def _split(line: str) -> tuple[Pattern, list[str]]:
    parts = _VALUE.split(line.strip())
    return tuple(map(str.strip, parts[::2])), parts[1::2]


def _is_a_message(line: str, values: Sequence[str]) -> bool:
    """It may begin with the terminal's time stamp, but holds no number."""
    numbers = [each for each in values if kind_of(each) is Kind.VALUE and ":" not in each]
    is_prose = re.search(r"[^\W\d]{2}", line) and not re.search(r"[:=]\s*$", line)
    return bool(is_prose) and not numbers and line.strip().isprintable()


def _fields(pattern: Pattern) -> list[_Field]:
    """Return the label before each value of such a line, and the unit after it."""
    labels, units = [], []
    for i, text in enumerate(pattern):
        has_label = text.endswith((":", "=")) and i < len(pattern) - 1
        pieces = _BETWEEN_FIELDS.split(text[:-1].strip() if has_label else text)
        label, unit = pieces[-1].strip() * has_label, pieces[0].strip() * (i > 0)
        if has_label and len(pieces) == 1:
            unit, _, rest = label.partition(" ")
            is_unit = i > 0 and rest and (UNITS.fullmatch(unit) or unit in ("C", "F", "K"))
            label, unit = (rest, unit) if is_unit else (label, "")
        labels.append(label.strip("\"' ") if re.search(r"[^\W\d]", label) else "")
        units.append(unit if re.fullmatch(r"[\w%\xb0/^]{1,8}", unit) else "")
    return [
        _Field((label, labels[:i].count(label)), units[i + 1])
        for i, label in enumerate(labels[:-1])
    ]


def _joined(
    records: Iterable[tuple[int, Mapping[Key, Cell]]], keys: Sequence[Key]
) -> Iterator[tuple[int, Mapping[Key, Cell]]]:
    """A row ends where the order of the labels starts again, or where a line is garbled."""
    row: dict[Key, Cell] = {}
    place = last = 0
    for number, record in records:
        position = min(map(keys.index, record), default=-1)
        if row and position <= last:
            yield place, row
            row = {}
        if not record:
            yield number, record
        place, last = place if row else number, position
        row |= record
    if row:
        yield place, row
