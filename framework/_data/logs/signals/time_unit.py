"""The unit of a time column that holds plain numbers, or stamps of only two fields."""

import math
import re
from typing import NamedTuple

import numpy as np

from framework._data.logs.sampling.clock import SAME_RATE, shortest
from framework._data.logs.table import Heading
from framework._data.logs.units import UNITS, Unsettled, seconds_in_name, seconds_per, unit_of
from framework._durations import DAY, HOUR, MINUTE, spelled
from framework._messages import Message, Setting
from framework.arrays import Array

# Without a unit, a step of this many might be milliseconds, and one of so many is hardly seconds.
_DOUBTFUL_STEP, _UNLIKELY_STEP = 10, 1000
# A clock that has counted this many steps before the first row has run since a device was started.
_LATE_START = 100
# The share by which the usual step may differ from a known sample time, and still show the unit.
_NEAR = 0.1
_COUNTER = re.compile(r"sequence|samples?|index|counts?|loop\w*|frames?|n[or]?\.?", re.IGNORECASE)
_SPREADSHEET_1970 = 25_569


class _Calendar(NamedTuple):
    """A way to write a date as one number, which is known by its size."""

    name: str
    low: float
    high: float
    seconds: float
    at_1970: float


_TICKS = (
    _Calendar(".NET ticks of 100 ns", 6.3e17, 6.5e17, 1e-7, 621_355_968e9),
    _Calendar("Windows file times, in ticks of 100 ns", 1.25e17, 1.4e17, 1e-7, 116_444_736e9),
    _Calendar("milliseconds since 1970", 5e11, 5e12, 1e-3, 0),
    _Calendar("microseconds since 1970", 5e14, 5e15, 1e-6, 0),
    _Calendar("nanoseconds since 1970", 5e17, 5e18, 1e-9, 0),
)
_DATE_NUMBERS = (
    _Calendar("a spreadsheet's date numbers, in days", 3e4, 6e4, DAY, _SPREADSHEET_1970),
    _Calendar("MATLAB's date numbers, in days", 7.2e5, 7.6e5, DAY, 719_529),
    _Calendar("Julian dates, in days", 2.44e6, 2.49e6, DAY, 2_440_587.5),
)
# Siemens panels write these under the heading Time_ms.
_WINCC = _Calendar("WinCC's millionths of a day", 3e10, 6e10, 0.0864, _SPREADSHEET_1970 * 1e6)


class Scale(NamedTuple):
    seconds: float
    """In one count of the column."""
    doubt: str = ""
    """A note for the user, if another reading is plausible."""
    is_assumed: bool = False
    """Whether it is seconds only because nothing says otherwise."""


def scale_of(heading: Heading, values: Array, given: float | None, dt: float | None) -> Scale:
    """``given`` is the unit that the user set, and ``dt`` a sample time that is known otherwise."""
    known = values[np.isfinite(values)]
    steps = np.abs(np.diff(known))
    moves = steps[steps > 0]
    first, step = (float(known[0]), float(np.median(moves))) if len(moves) else (0.0, 0.0)
    if given:
        return Scale(given)
    if heading.name.lower() == "time_ms" and _fits(_WINCC, first) and _rounder(step, _WINCC):
        return _guessed(_WINCC.name, _WINCC.seconds)
    if own := unit_in(heading):
        return Scale(own)
    if dt and step:
        if step == 1 and any(map(_COUNTER.fullmatch, (heading.name, heading.unit))):
            return Scale(dt)
        # Bursts and repeated stamps leave only the mean step to go by.
        for each in (step, float(steps.mean())):
            for unit in UNITS:
                if abs(each * unit.seconds / dt - 1) < _NEAR:
                    return Scale(unit.seconds)
    return _by_the_look(heading, first, step, whole=bool(np.all(known == np.round(known))))


def unit_in(heading: Heading) -> float | None:
    return seconds_per(heading.unit) or seconds_in_name(heading.unit or heading.name)


def count_at_1970(first: float, seconds: float) -> float | None:
    """Return what a column that starts like this would hold in 1970. None if it holds no dates."""
    calendars = (*_TICKS, *_DATE_NUMBERS, _WINCC, _Calendar("", 5e8, 5e9, 1.0, 0))
    found = (each for each in calendars if each.seconds == seconds and _fits(each, first))
    return next((each.at_1970 for each in found), None)


def holds_date_numbers(first: float) -> bool:
    return any(_fits(each, first) for each in _DATE_NUMBERS)


def _by_the_look(heading: Heading, first: float, step: float, whole: bool) -> Scale:
    for each in _TICKS:
        if _fits(each, first) and not _is_unlikely(step * each.seconds):
            return _guessed(each.name, each.seconds)
    for each in _DATE_NUMBERS:
        if _fits(each, first) and 0 < step < 0.5 and _rounder(step, each):
            # The seconds of the day at 60 Hz look the same as date numbers every 24 minutes.
            if _is_usual_rate(1 / step):
                return _guessed("seconds, and not as date numbers", 1.0)
            return _guessed(each.name, each.seconds)
    since_1970 = count_at_1970(first, 1.0) is not None
    since_start = whole and first >= _LATE_START * step > 0 and not since_1970
    if whole and _is_unlikely(step) and (since_start or step > HOUR):
        unit = "ms" if step < 2 * _UNLIKELY_STEP else "us" if step < 2e6 else "ns"
        readings = (f"{spelled(step * each.seconds)} in {each.name}" for each in UNITS[3:0:-1])
        raise Unsettled(
            f"The time column '{heading.name}' has no unit, and advances by {step:g} a row. That "
            f"is {', '.join(readings)}. Set "
            + Message(Setting("data", "time_unit", unit), ", or whichever is right.")
        )
    if heading.unit:
        return _guessed(f"seconds, for its unit '{heading.unit}' is not known", 1.0)
    # In days, a round step in seconds is neither a round number nor a round rate.
    in_days = _rounder(step, _DATE_NUMBERS[0]) and step < 0.01 and _digits(1 / step) > 2
    in_days = in_days and not _is_usual_rate(1 / step)
    is_long = step >= _DOUBTFUL_STEP and not (since_1970 and step <= 5 * MINUTE)
    if in_days or is_long or since_start or _COUNTER.fullmatch(heading.name):
        return Scale(
            1.0,
            f"The time column has no unit, and was taken as seconds: a row every {spelled(step)}. "
            + Message(
                "If that is wrong, set ",
                Setting("data", "time_unit", "d" if in_days else "ms"),
                " or another unit.",
            ),
        )
    return Scale(1.0, is_assumed=not since_1970)


def _guessed(what: str, seconds: float) -> Scale:
    remedy = Message("If that is wrong, set ", Setting("data", "time_unit"), ".")
    return Scale(seconds, f"The time column was taken as {what}. " + remedy)


def _fits(calendar: _Calendar, first: float) -> bool:
    return calendar.low < first < calendar.high


def _rounder(step: float, calendar: _Calendar) -> bool:
    """Whether the step has fewer digits in seconds than in the calendar's own counts."""
    return step > 0 and _digits(step * calendar.seconds) < _digits(step)


def _digits(value: float) -> int:
    return len(f"{shortest(value, 1e-3 * value):e}".partition("e")[0].rstrip("0").replace(".", ""))


def _is_usual_rate(hertz: float) -> bool:
    """Those of video and of the mains, and the powers of two."""
    rate = round(hertz)
    return abs(hertz / rate - 1) < 1e-3 and (
        math.log2(rate).is_integer() or (rate % 15 == 0 and rate <= 300)
    )


def _is_unlikely(seconds: float) -> bool:
    """A logger that is this slow divides the day into equal parts of whole minutes."""
    if seconds < _UNLIKELY_STEP * (1 - _NEAR / 2):
        return False
    periods = [each * MINUTE for each in range(15, 1441) if 1440 % each == 0 and each % 5 == 0]
    return not any(abs(seconds / each - 1) < SAME_RATE for each in (*periods, 2 * DAY, 7 * DAY))


def scale_of_short_stamps(
    heading: Heading, minutes: Array, given: float | None, dt: float | None
) -> Scale:
    """Return the seconds in the last field of stamps such as 12:30, given as 750 ``minutes``."""
    spelling = re.search(r"\b(m+|min|h+):(s+|sec|m+|min)\b", heading.text.lower().replace("_", " "))
    if given or spelling:
        is_hours = given >= MINUTE if given else bool(spelling and spelling[1].startswith("h"))
        return Scale(MINUTE if is_hours else 1.0)
    steps = np.abs(np.diff(minutes))
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    for seconds in (1.0, MINUTE):
        if dt and abs(step * seconds / dt - 1) < _NEAR:
            return Scale(seconds)
    # A clock starts again after 23:59, or after 59:59.
    day, hour = 24 * 60, 60 * 60
    for period, seconds in ((day, MINUTE), (hour, 1.0)):
        if minutes.max() < period and np.any(np.abs(steps + step - period) <= step):
            return Scale(seconds)
    low, high = minutes.min(), minutes.max()
    if low < 60 and not day - 60 <= high <= day:
        raise Unsettled(
            f"The stamps in the time column '{heading.name}' may be minutes and seconds, or hours "
            "and minutes. Set "
            + Message(Setting("data", "time_unit", "s"), " for mm:ss, or ")
            + Message(Setting("data", "time_unit", "min"), " for hh:mm.")
        )
    taken, other, seconds = ("mm:ss", MINUTE, 1.0) if high > day else ("hh:mm", 1.0, MINUTE)
    return Scale(
        seconds,
        f"The time stamps were taken as {taken}: a row every {spelled(step * seconds)}. If that is "
        "wrong, set " + Message(Setting("data", "time_unit", unit_of(other).symbol), "."),
    )
