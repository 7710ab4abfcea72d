"""Dates and times whose digits are run together into one number, such as 20260304143000."""

import numpy as np

from framework._durations import DAY, HOUR, MINUTE
from framework.arrays import Array


def since_1970(values: Array) -> Array | None:
    """Return the seconds of yyyymmdd, with hhmm or hhmmss behind it. None for other numbers."""
    known = ~np.isnan(values)
    for scale in (1, 10**4, 10**6):
        if known.any() and np.all(
            (values[known] > 1990e4 * scale) & (values[known] < 2100e4 * scale)
        ):
            date, time = np.divmod(values[known], scale)
            days, clock = _days(date), seconds_of_the_day(time * (10**6 // scale))
            if days is not None and clock is not None and not np.any(values[known] % 1):
                seconds = values.copy()
                seconds[known] = DAY * days + clock
                return seconds
    return None


def seconds_of_the_day(values: Array) -> Array | None:
    """Return the seconds of hhmmss. None for other numbers."""
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    if np.any((values < 0) | (hours > 23) | (minutes > 59) | (seconds >= 60)):
        return None
    return HOUR * hours + MINUTE * minutes + seconds


def _days(dates: Array) -> Array | None:
    year, month, day = dates // 10_000, dates // 100 % 100, dates % 100
    if np.any((month < 1) | (month > 12) | (day < 1) | (day > 31)):
        return None
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days: Array = months.astype("datetime64[D]").astype(np.int64) + day - 1
    return days
