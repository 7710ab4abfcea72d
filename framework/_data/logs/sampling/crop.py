"""The part of a log between `start` and `end`."""

import datetime
import math
from typing import NamedTuple

from framework._data.logs.options import Reading, seconds_of
from framework._data.logs.stamps import Order, midnight, stamp_in
from framework._durations import DAY, spelled
from framework._errors import Error


class Origin(NamedTuple):
    """What a log's clock showed when its seconds were zero."""

    moment: datetime.datetime | None = None
    """None if it shows only the time of day. Zero is then a midnight."""
    order: Order = Order()
    """How the log's dates are written."""


def bounds(
    reading: Reading, origin: Origin | None, first: float, last: float
) -> tuple[float, float]:
    """Return the seconds after the ``first`` sample at which the wanted part starts and ends."""
    start = 0.0 if reading.start is None else _elapsed(reading.start, origin, first, last)
    end = math.inf if reading.end is None else _elapsed(reading.end, origin, first, last, start)
    if not max(start, 0) < min(end, last - first):
        since = ""
        if origin and origin.moment:
            since = f" from {origin.moment + datetime.timedelta(seconds=first):%Y-%m-%d %H:%M:%S}"
        asked = {"start": reading.start, "end": reading.end}
        settings = " and ".join(f"{k}={v}" for k, v in asked.items() if v is not None)
        raise Error(
            f"Nothing is left with {settings}. It lasts {last - first:.6g} s{since}, and a number "
            "counts the seconds from its first sample."
        )
    # A sample at a bound is kept, however its time was rounded.
    rounding = 4 * math.ulp(max(abs(first), abs(last))) + 1e-9 * (last - first)
    return start - rounding, end + rounding


def _elapsed(
    moment: float | str, origin: Origin | None, first: float, last: float, after: float = 0.0
) -> float:
    if (seconds := seconds_of(moment)) is not None:
        return seconds
    stamp = stamp_in(str(moment))
    if stamp is None or origin is None or (stamp.date and origin.moment is None):
        lacks = "dates" if origin else "dates or times of day"
        raise Error(
            f"It has no {lacks}, so '{moment}' cannot be found in it. Give the seconds from its "
            f"first sample, of which it has {spelled(last - first)}."
        )
    zero = origin.moment
    if stamp.date and zero:
        is_iso = stamp.date[:4].isdigit()
        day = midnight(stamp.date, stamp.zone, Order() if is_iso else origin.order)
        day = day if stamp.zone else day.replace(tzinfo=zero.tzinfo)
        return (day - zero).total_seconds() + stamp.clock - first
    at_first = first
    if zero:
        at_first += (zero - zero.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    # The next time that the clock shows this, or the time before if the log is nearer to that.
    after = max(after, 0.0)
    wait = (stamp.clock - at_first - after) % DAY
    return after + wait - DAY * (after + wait - (last - first) > DAY - wait)
