"""The sample time that a file states, in a line above its table, a variable or an attribute."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from framework.logs import Stated
from framework.logs.parsing import seconds_in_name, seconds_per

_GAP = r"[ _-]?"
_SAMPLE = rf"(?:sampl(?:e|ing)|log(?:ging)?|scan){_GAP}"
# By convention these are in seconds or in hertz. The others may be in any unit.
_SI_PERIOD = rf"ts|tsam|dt|delta{_GAP}[xt]|(?:x|t|wf)?{_GAP}incr?(?:ement)?"
_PERIOD = rf"{_SI_PERIOD}|{_SAMPLE}(?:time|interval|period)|(?:time{_GAP})?interval|time{_GAP}step"
_RATE = rf"fs|{_SAMPLE}(?:rate|freq(?:uency)?)"
_KEY = re.compile(
    rf"(?:(?P<period>{_PERIOD})|{_RATE})(?: ?[\[(](?P<unit>[^\])]*)[\])]|_(?P<suffix>\w+))?",
    re.IGNORECASE,
)
_SETTING = re.compile(
    rf"""(?:^|(?<=[\t#%;,*/|]))\ *(?P<key>{_KEY.pattern.replace(" ", chr(92) + " ")})[\s:=]+
    (?P<value>\d+(?:[.,]\d*)?(?:e[+-]?\d+)?)(?![\d:/.-])
    (?:\s?[\[(]?(?P<after>[^\s\d\[\](),;|][^\s\])(,;|:=]*+)(?!\ *[:=]))?""",
    re.IGNORECASE | re.VERBOSE,
)
_HERTZ = re.compile(r"([kMG]?)(?:hz|sa?/s|sps|samples/s(?:ec(?:ond)?)?)", re.IGNORECASE)


def is_setting(name: str) -> bool:
    return _KEY.fullmatch(name.strip()) is not None


def stated(name: str, value: float, unit: str = "") -> Stated | None:
    """Return the sample time that a setting gives. None if it is another setting."""
    key = _KEY.fullmatch(name.strip())
    if key is None or not 0 < value < math.inf:
        return None
    unit = key["unit"] or key["suffix"] or unit
    if rate := _HERTZ.fullmatch(unit):
        prefix = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3}.get(rate[1], 1.0)
        return Stated(name, 1 / (value * prefix))
    if unit:
        seconds = seconds_per(unit) or seconds_in_name(unit)
        return Stated(name, float(f"{value * seconds:.15g}")) if seconds else None
    if key["period"]:
        return Stated(name, value, bool(re.fullmatch(_SI_PERIOD, name.strip(), re.IGNORECASE)))
    return Stated(name, 1 / value, name.lower() == "fs")


def stated_in_lines(lines: Iterable[str]) -> Iterator[Stated]:
    """Each line may hold settings such as "Sample rate: 2 kHz". Tabs part its cells."""
    for line in lines:
        for found in _SETTING.finditer(line):
            # In 1,000 the comma may group thousands.
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found["value"]):
                continue
            value = float(found["value"].replace(",", "."))
            if setting := stated(found["key"], value, found["after"] or ""):
                yield setting


def stated_in_fields(fields: Mapping[str, Any]) -> tuple[Stated, ...]:
    """The fields are those of a structure, or the attributes of a channel."""
    unit = fields.get("TimeUnit")
    found: list[Stated | None] = []
    for name, value in fields.items():
        if not is_setting(name) or getattr(value, "size", 1) != 1:
            continue
        value = value.item() if hasattr(value, "item") else value
        if isinstance(value, str):
            found += stated_in_lines([f"{name}={value}"])
        elif isinstance(value, int | float) and not isinstance(value, bool):
            found.append(stated(name, float(value), unit if isinstance(unit, str) else ""))
    return tuple(filter(None, found))
