"""Dates and times of day, written as text."""

import datetime
import math
import re

import numpy as np

from framework._errors import Error
from framework.arrays import Array

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?: \d{{1,4}} [-/.] \d{{1,2}} [-/.] \d{{1,4}} | \d{{8}}(?=[t\ ])
      | \d{{1,4}} [-/\ ] {_MONTH} [-/\ ] \d{{1,4}} | {_MONTH} \ +\d{{1,2}} ,?\ \d{{4}} )"""
_CLOCK = r"""
    (?P<first>\d+) : (?P<second>\d\d) (?: :(?P<third>\d\d) )? (?: [.,](?P<fraction>\d+) )?
    \ ?(?P<half>[ap]m)? \ ?(?P<zone> (?:[a-z]{1,4})? (?:[+-]\d\d:?(?:\d\d)?)? )"""
# For lower-case text.
_STAMP = re.compile(rf"(?=.)(?P<date>{_DATE})? (?: (?:^|[t_]|,?\ +) {_CLOCK} )?", re.VERBOSE)

_DAY = 86_400


def is_stamp(text: str) -> bool:
    return _match(text) is not None


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(" ".join(text.lower().split()))


class Stamps:
    """Collects stamps, whose dates can be told apart only once they are all known."""

    def __init__(self) -> None:
        self._days: dict[tuple[str, str], int] = {}

    def split(self, text: str) -> tuple[float, float] | None:
        """The index of the stamp's date, and the seconds since its midnight. None if it is none."""
        found = _match(text)
        if found is None:
            return None
        date, first, second, third, fraction, half, zone = found.groups("")
        parts = [first or "0", second or "0", third or "0"]
        if fraction and not third:
            # A spreadsheet shortens a time with a fraction to minutes and seconds.
            parts = ["0", first, second]
        hours, minutes, seconds = map(int, parts)
        if half:
            hours = hours % 12 + 12 * (half == "pm")
        day = self._days.setdefault((date, zone), len(self._days))
        return day, 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction}")

    def seconds(self, days: Array, clock: Array) -> Array:
        """From what ``split`` gave, with NaN for no stamp."""
        known = ~np.isnan(days)
        seconds = np.full(len(days), math.nan)
        if not any(date for date, _ in self._days):
            midnights = np.cumsum(np.diff(clock[known], prepend=0.0) < -_DAY / 2)
            seconds[known] = clock[known] + _DAY * midnights
            return seconds
        # Only the steps matter here. Read the wrong way round, 01/02 makes a night last a month.
        readings = [
            self._midnights(day_first, year_first)[days[known].astype(int)] + clock[known]
            for day_first, year_first in ((False, False), (True, False), (False, True))
        ]
        seconds[known] = min(readings, key=_irregular_steps)
        return seconds

    def _midnights(self, day_first: bool, year_first: bool) -> Array:
        from dateutil import parser

        moments = []
        for date, zone in self._days:
            offset = re.sub("[a-z]", "", zone) or "+00:00"
            try:
                moment: datetime.datetime = parser.parse(
                    f"{date} 00:00 {offset}", dayfirst=day_first, yearfirst=year_first
                )
                moments.append(moment.timestamp())
            except (ValueError, OverflowError):
                raise Error(f"'{date}' in the time column is not a date.") from None
        return np.array([each - moments[0] for each in moments])


def _irregular_steps(seconds: Array) -> int:
    steps = np.diff(seconds)
    usual = np.median(steps) if len(steps) else 0.0
    return int(np.count_nonzero(np.abs(steps - usual) > abs(usual) / 2))
