"""A Modbus address: where a value is, and how registers encode it."""

import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from framework import Error
from framework.reporting import unknown

Order: TypeAlias = Literal["abcd", "cdab", "badc", "dcba"]
ORDERS: tuple[str, ...] = get_args(Order)

# By the first digit of the traditional numbers, which count from 1.
_TABLES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_BIT_TABLES = "coil", "discrete"
_FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}
_TABLE_SIZE = 65536
# What analogue modules give for an overflow or a broken wire, in place of a measurement.
_FAULT_CODES = {"int16": (0x7FFF, -0x8000), "uint16": (0xFFFF,)}
# No unit in use makes a signal smaller or larger, but two thirds of all bit patterns are.
_PLAUSIBLE = 1e-12, 1e12
_EXAMPLE = "such as holding:100:float32, input:0:int16:0..27648:0..100 or coil:7"


@dataclass(frozen=True)
class Address:
    table: str
    start: int
    kind: str = "uint16"
    order: str | None = None
    bit: int | None = None
    """The bit of a register, from 0 for the lowest. It is 0 for a coil or a discrete input."""
    ranges: tuple[tuple[float, float], ...] = ()
    """The raw range and what it stands for, or nothing."""
    is_checked: bool = True

    @property
    def count(self) -> int:
        return struct.calcsize(f">{_FORMATS[self.kind]}") // 2

    @property
    def stop(self) -> int:
        return self.start + self.count

    @property
    def is_writable(self) -> bool:
        """A bit of a register is not, since its neighbours would be written with it."""
        return self.table == "coil" or (self.table == "holding" and self.bit is None)

    def overlaps(self, other: "Address") -> bool:
        return self.table == other.table and self.start < other.stop and other.start < self.stop

    def decode(self, words: Sequence[int]) -> float:
        """The value in engineering units, or NaN if the registers hold none."""
        if self.bit is not None:
            return float(words[0] >> self.bit & 1)
        raw = self._raw(words)
        value = _mapped(raw, *self.ranges) if self.ranges else float(raw)
        return value if math.isfinite(value) and not self._is_fault_code(raw) else math.nan

    def encode(self, value: float) -> list[int]:
        """The registers nearest to the value. Raises ``ValueError`` if it is out of their reach."""
        raw = _mapped(value, *self.ranges[::-1]) if self.ranges else value
        try:
            raw = raw if self.kind.startswith("float") else round(raw)
            packed = struct.pack(f">{_FORMATS[self.kind]}", raw)
        except (OverflowError, struct.error) as error:
            raise ValueError(value) from error
        words = self._ordered(struct.unpack(f">{self.count}H", packed))
        if math.isnan(self.decode(words)) or (self.bit is not None and raw not in (0, 1)):
            raise ValueError(value)
        return words

    def is_plausible(self, words: Sequence[int]) -> bool:
        """Whether the registers look like a number of this type and order."""
        size = abs(raw := self._raw(words))
        if self.kind.startswith("float"):
            return size == 0 or not math.isfinite(size) or _PLAUSIBLE[0] < size < _PLAUSIBLE[1]
        # A small integer with its words exchanged has only the sign left in its low word.
        return size <= 0xFFFF or int(raw) & 0xFFFF not in (0, 0xFFFF)

    def _raw(self, words: Sequence[int]) -> float:
        packed = struct.pack(f">{self.count}H", *self._ordered(words))
        raw: float = struct.unpack(f">{_FORMATS[self.kind]}", packed)[0]
        return raw

    def _ordered(self, words: Sequence[int]) -> list[int]:
        """From the order on the wire to the highest byte first, or back."""
        if self.order in ("badc", "dcba", "ba"):
            words = [word >> 8 | (word & 0xFF) << 8 for word in words]
        return list(words[::-1] if self.order in ("cdab", "dcba") else words)

    def _is_fault_code(self, raw: float) -> bool:
        is_outside = bool(self.ranges) and not min(self.ranges[0]) <= raw <= max(self.ranges[0])
        return is_outside and raw in _FAULT_CODES.get(self.kind, ())


def parse(text: str, order: Order | None = None) -> Address:
    """Read TABLE:OFFSET:TYPE and what follows. ``order`` is for a long value that states none."""
    if re.fullmatch("[0-9]+", text):
        raise Error(f"A number alone may count from 0 or from 1. {traditional(text)}".strip())
    table, offset, *words = text.split(":") if ":" in text else (text, "")
    if not re.fullmatch("[0-9]+", offset):
        raise Error(f"Write the table, the offset from 0 and a register's type, {_EXAMPLE}.")
    if table not in _TABLES.values():
        raise unknown("table", table, _TABLES.values())
    if table not in _BIT_TABLES:
        address = _register(table, int(offset), words, order)
    elif words:
        raise Error(f"A single bit has no type, order or range. Write {table}:{offset}.")
    else:
        address = Address(table, int(offset), bit=0)
    if address.stop > _TABLE_SIZE:
        raise Error(f"A table ends at the offset {_TABLE_SIZE - 1}. {traditional(offset)}".strip())
    return address


def traditional(number: str) -> str:
    """Advice for a number such as 40001, which gives the table and counts from 1."""
    if len(number) in (5, 6) and number[0] in _TABLES and 0 < int(number[1:]) <= _TABLE_SIZE:
        table = _TABLES[number[0]]
        address = f"{table}:{int(number[1:]) - 1}" + ":TYPE" * (table not in _BIT_TABLES)
        return f"If the device's manual counts from {number[0]}0001, its {number} is {address}."
    return f"Give the table and the offset from 0, {_EXAMPLE}."


def _register(table: str, start: int, words: list[str], order: Order | None) -> Address:
    if not words:
        raise Error(
            f"Add the type, as in {table}:{start}:int16. Choose from {', '.join(_FORMATS)}."
        )
    kind, *words = words
    if bit := re.fullmatch("bit([0-9]|1[0-5])", kind):
        if words:
            raise Error(f"A single bit has no order or range. Write {table}:{start}:{kind}.")
        return Address(table, start, bit=int(bit[1]))
    if kind not in _FORMATS:
        raise unknown("type", kind, [*_FORMATS, "bit0 to bit15"])
    address = Address(table, start, kind, is_checked="unchecked" not in words)
    orders = ORDERS if address.count > 1 else ("ab", "ba")
    ranges = tuple(_range(word) for word in words if ".." in word)
    if len(ranges) not in (0, 2):
        raise Error("Give the raw range and then what it stands for, as in 0..27648:0..100.")
    stated = [word for word in words if ".." not in word and word != "unchecked"]
    if len(stated) > 1 or not set(stated) <= set(orders):
        raise Error(
            f"After {kind} may come two ranges, as in 0..27648:0..100, and one order of "
            f"{', '.join(orders)}, but not {':'.join(stated)}."
        )
    inherited = order if address.count > 1 else None
    return replace(address, order=stated[0] if stated else inherited, ranges=ranges)


def _range(word: str) -> tuple[float, float]:
    try:
        low, high = map(float, word.split(".."))
    except ValueError:
        low = high = math.nan
    # Three dots could be read in two ways.
    if low == high or not math.isfinite(high - low) or "..." in word:
        raise Error(f"{word} is no range. Give two different numbers, as in 0..100.")
    return low, high


def _mapped(value: float, source: tuple[float, float], target: tuple[float, float]) -> float:
    return target[0] + (value - source[0]) * (target[1] - target[0]) / (source[1] - source[0])
