"""Dates and times of day, written as text."""

import datetime
import math
import re
from typing import NamedTuple

from framework._durations import DAY
from framework._errors import Error

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?: \d{{1,4}} [-/.] \d{{1,2}} [-/.] \d{{1,4}} | \d{{8}}(?=[t\ ])
      | \d{{1,4}} [-/\ ] {_MONTH} [-/\ ] \d{{1,4}} | {_MONTH} \ +\d{{1,2}} ,?\ \d{{4}} )"""
_CLOCK = r"""
    (?P<first>\d+) : (?P<second>\d\d) (?: :(?P<third>\d\d) )?
    (?: (?:[.,] | [:;](?=\d{3})) (?P<fraction>\d+) )?
    \ ?(?P<half>[ap]m)? \ ?(?P<zone> (?:[a-z]{1,4})? (?:[+-]\d\d:?(?:\d\d)?)? )"""
# For lower-case text. A PLC writes DT#2026-03-04-12:00:00, and pandas "1 days 02:00:00".
_STAMP = re.compile(
    rf"""(?=.) (?: (?:l?dt\#)? (?P<date>{_DATE}) | (?P<days>\d+)\ days?(?=,?\ \d) )?
    (?: (?:^|[t_-]|,?\ +) (?<!^-) {_CLOCK} )?""",
    re.VERBOSE,
)


class Stamp(NamedTuple):
    date: str
    zone: str
    clock: float
    """The seconds since midnight."""
    is_short: bool
    """Whether it is only two fields, as in 12:30. ``clock`` then takes them for hh:mm."""


def is_stamp(text: str) -> bool:
    return _match(text) is not None


def _match(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(" ".join(text.lower().split()))


def stamp_in(text: str) -> Stamp | None:
    found = _match(text)
    if found is None:
        return None
    date, days, first, second, third, fraction, half, zone = found.groups("")
    parts = [first or "0", second or "0", third or "0"]
    if fraction and not third:
        # A spreadsheet shortens a time with a fraction to minutes and seconds.
        parts = ["0", first, second]
    hours, minutes, seconds = map(int, parts)
    if seconds > 60 or (third and minutes > 59):
        return None
    if half:
        hours = hours % 12 + 12 * (half == "pm")
    clock = DAY * int(days or 0) + 3600 * hours + 60 * minutes + seconds + float(f"0.{fraction}")
    return Stamp(date, zone, clock, not (date or days or third or fraction or half or zone))


class Order(NamedTuple):
    """Of the fields of a date such as 01/02/03."""

    day_first: bool = False
    year_first: bool = False


def orders_for(date: str) -> list[Order]:
    """Return the ways to read a date of this form, with the likeliest first."""
    if re.match(r"\d{4}", date):
        return [Order(), Order(day_first=True)]
    usual = [Order(day_first="." in date), Order(day_first="." not in date)]
    return [*usual, Order(year_first=True)]


def midnight(date: str, zone: str, order: Order) -> datetime.datetime:
    """Return the start of that day. Without a zone's offset it is taken to be in UTC."""
    from dateutil import parser

    offset = re.sub("[a-z]", "", zone) or "+00:00"
    try:
        moment = parser.parse(
            f"{date} 00:00 {offset}", dayfirst=order.day_first, yearfirst=order.year_first
        )
        if math.isfinite(moment.timestamp()):
            return moment
    except (ValueError, OverflowError):
        pass
    raise Error(f"'{date}' is not a date.")
