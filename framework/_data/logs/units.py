"""Units of time: as headings and cells spell them, and as a person would read a duration."""

import re
from typing import NamedTuple

from framework._durations import DAY, HOUR, MINUTE, spelled
from framework._errors import Error


class Unit(NamedTuple):
    symbol: str
    name: str
    seconds: float
    spellings: str


_SECOND = r"(?:sec(?:ond(?:s|es?|i|o)?)?s?|se[kg](?:und(?:en?|os?))?)"
UNITS = (
    Unit("ns", "nanoseconds", 1e-9, rf"ns|nanos|n(?:ano)?{_SECOND}"),
    Unit("us", "microseconds", 1e-6, rf"[u\u03bc]s|micros|(?:[u\u03bc]|mi[ck]ro){_SECOND}"),
    Unit(
        "ms",
        "milliseconds",
        1e-3,
        rf"ms|millis|millitm|m(?:illi)?{_SECOND}|\u043c\u0441|\u6beb\u79d2",
    ),
    Unit("s", "seconds", 1.0, rf"s|{_SECOND}|\u0441|\u0441\u0435\u043a|\u79d2"),
    Unit("min", "minutes", MINUTE, r"mins?|minut(?:e[sn]?|os?|i)|\u043c\u0438\u043d|\u5206"),
    Unit("h", "hours", HOUR, r"h|hrs?|hours?|std|stunden?|heures?|horas"),
    Unit("d", "days", DAY, r"d|days?|tage|jours"),
)
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
# The origin of a count, whose words are no unit: "seconds of the day", "ms since boot".
_ORIGIN = re.compile(r"\b(?:since|from|after|seit|of|per)\b.*")
_RUN_TOGETHER = re.compile(r"(?:(?:up|run|elapsed)?time(?:stamp)?|elapsed|zeit)(?!s$)(.+)")


class Unsettled(Error):
    """The log cannot be read until an option is set. Its first setting is the likeliest."""


def seconds_per(unit: str) -> float | None:
    """Return the seconds in a unit or a duration, such as "msec", "x 10 ms" or "1.5 min"."""
    text = _ORIGIN.sub("", unit.casefold()).strip(" .")
    found = re.fullmatch(rf"(?:in |[x*\xd7] ?)?({_NUMBER})? ?(\D+)", text)
    for each in UNITS if found else ():
        if found and re.fullmatch(each.spellings, re.sub("[ -]", "", found[2])):
            return float(found[1] or 1) * each.seconds
    return None


def seconds_in_name(name: str) -> float | None:
    """Return the seconds in the unit that is part of a name, such as TimeUS or time_boot_ms."""
    whole = re.findall(r"[^\W_]+", name)
    split = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z\xb5\u03bc])", " ", name))
    # The first form reads t_mS, and the second TimeMs.
    for words in (whole, split):
        text = _ORIGIN.sub("", " ".join(words).casefold())
        words = re.sub(r"\b(milli|micro|nano) (?=sec)|\b(10+) ", r"\1\2", text).split()
        units = set()
        for i, word in enumerate(words, 1):
            word = found[1] if (found := _RUN_TOGETHER.fullmatch(word)) else word
            # A single letter counts only at the end, and a number only if it scales the unit.
            if (len(word) > 1 or i == len(words)) and re.fullmatch(r"(10+)?\D+", word):
                units.add(seconds_per(word))
        if len(units := units - {None}) == 1:
            return units.pop()
    return None


def unit_of(seconds: float) -> Unit:
    """Return the unit that has so many seconds, which may be a tick of a clock without a name."""
    tick = Unit(f"{seconds:g}", f"ticks of {spelled(seconds)}", seconds, "")
    return next((each for each in UNITS if each.seconds == seconds), tick)
