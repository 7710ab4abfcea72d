"""Columns of numbers, stamps or date-times, as seconds."""

import datetime
import math
import re
import reprlib
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from framework._data.logs.cells import BadCell, Kind, Numbers, kind_of
from framework._data.logs.sampling.crop import Origin
from framework._data.logs.sampling.logged import runs_backwards
from framework._data.logs.signals import packed_dates, time_unit
from framework._data.logs.stamps import Order, is_stamp, midnight, orders_for, stamp_in
from framework._data.logs.table import Cells, Duration, Heading
from framework._data.logs.units import seconds_per, unit_of
from framework._durations import DAY, HOUR, MINUTE
from framework._errors import Error
from framework._messages import Message, Setting
from framework.arrays import Array


class Times(NamedTuple):
    seconds: Array
    """NaN where a row has no time."""
    origin: Origin | None
    """What the calendar or the clock on the wall showed at zero, if that is known."""
    source: str
    """Where the times come from, in words."""
    doubt: str = ""
    unit: float | None = None
    """The seconds in one count, if the column holds plain numbers."""


class TimeColumn:
    """Collects the cells of one column. Its first value says what kind they are."""

    def __init__(self, heading: Heading, numbers: Numbers) -> None:
        self.heading, self._numbers = heading, numbers
        self._kind: Literal["numbers", "stamps", "durations"] | None = None
        # The stamps' dates, which can be told apart only once they are all known.
        self._dates: dict[tuple[str, str], int] = {}
        self._first: Any = None
        self._values: list[Array] = []
        self._days: list[Any] = []
        self._short: list[Any] = []

    def add(self, cells: Cells, bad: list[BadCell]) -> None:
        values = np.full(len(cells), math.nan)
        days, short = np.zeros(len(cells), np.int32), np.zeros(len(cells), bool)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
            self._kind, values = "durations", self._since_the_first(cells)
        elif self._kind_in(cells) == "stamps":
            last, stamp = None, None
            for i, cell in enumerate(cells):
                if isinstance(cell, Duration):
                    values[i] = cell
                    continue
                if cell != last:
                    last, stamp = cell, stamp_in(str(cell))
                if stamp:
                    values[i], short[i] = stamp.clock, stamp.is_short
                    days[i] = self._dates.setdefault(stamp[:2], len(self._dates))
                elif kind_of(cell) in (Kind.TEXT, Kind.VALUE):
                    why = f"{reprlib.repr(cell)} is not a date-time like the others."
                    bad.append(BadCell(i, why, meaningful=False))
        elif self._kind == "durations":
            for i, cell in enumerate(cells):
                if (seconds := _duration(cell)) is not None:
                    values[i] = seconds
                elif kind_of(cell) in (Kind.TEXT, Kind.VALUE):
                    bad.append(BadCell(i, f"{reprlib.repr(cell)} has no unit, as the others do."))
        else:
            values = self._numbers.convert(cells, bad)
        self._values.append(np.where(np.isinf(values), math.nan, values))
        self._days.append(days)
        self._short.append(short)

    def _since_the_first(self, cells: Any) -> Array:
        """Seconds since 1970 would leave a float too few digits for a fast log."""
        if self._first is None:
            first = next(iter(cells[~np.isnat(cells)]), None)
            is_date = first is not None and cells.dtype.kind == "M"
            self._first = first.astype("datetime64[D]") if first is not None and is_date else first
        if self._first is None:
            return np.full(len(cells), math.nan)
        start = self._first if cells.dtype.kind == "M" else np.timedelta64(0, "s")
        seconds: Array = (cells - start) / np.timedelta64(1, "s")
        return seconds

    def _kind_in(self, cells: Cells) -> str | None:
        for cell in cells if self._kind is None else ():
            if isinstance(cell, Duration) or (isinstance(cell, str) and is_stamp(cell)):
                self._kind = "stamps"
            elif _duration(cell) is not None:
                self._kind = "durations"
            elif kind_of(cell) is Kind.VALUE:
                self._kind = "numbers"
            if self._kind:
                break
        return self._kind

    def _packed(self) -> Array | None:
        """Return the seconds since 1970, if its numbers are dates such as 20260304."""
        if self._kind != "numbers" or time_unit.unit_in(self.heading):
            return None
        values = np.concatenate(self._values)
        # A few numbers of a clock that ticks may look like dates by chance.
        is_date = re.search("dat|day|yy", self.heading.text.lower()) or _first(values) > 1e11
        return packed_dates.since_1970(values) if is_date else None

    @property
    def has_dates(self) -> bool:
        if self._packed() is not None:
            return True
        if self._kind == "numbers":
            has_unit = time_unit.unit_in(self.heading) not in (None, DAY)
            return not has_unit and time_unit.holds_date_numbers(_first(self._values[0]))
        return isinstance(self._first, np.datetime64) or any(date for date, _ in self._dates)

    @property
    def is_a_count(self) -> bool:
        return self._kind == "numbers" and self._packed() is None

    @property
    def is_time_of_day(self) -> bool:
        return self._kind == "stamps" and not self.has_dates

    def times(self, unit: float | None, dt: float | None) -> Times:
        """``unit`` is what the user set, and ``dt`` a sample time that is known otherwise."""
        values, source = np.concatenate(self._values), f"the column '{self.heading.name}'"
        if np.isnan(values).all():
            raise Error(f"The time column '{self.heading.name}' holds no times.")
        if unit is None and (packed := self._packed()) is not None:
            return Times(packed - _first(packed), _origin(_first(packed)), f"{source}, as dates")
        if self._kind == "numbers":
            scale = time_unit.scale_of(self.heading, values, unit, dt)
            at_1970 = time_unit.count_at_1970(first := _first(values), scale.seconds)
            # Counted from the first, or the scale would round a date's last digits away.
            start = first if at_1970 is not None and scale.seconds != 1 else 0.0
            origin = None if at_1970 is None else _origin((start - at_1970) * scale.seconds)
            source += f", in {unit_of(scale.seconds).name}"
            if scale.is_assumed:
                source += Message(
                    " unless you set ", Setting("data", "time_unit", placeholder="UNIT")
                )
            return Times(
                (values - start) * scale.seconds, origin, source, scale.doubt, scale.seconds
            )
        if self.has_dates:
            return Times(*self.with_dates(values), source)
        if self._kind == "durations":
            return Times(values, None, source)
        return self._times_of_day(values, unit, dt)

    def with_dates(self, clock: Array) -> tuple[Array, Origin | None]:
        """Return these seconds of the day plus the column's dates, and their origin."""
        if (packed := self._packed()) is not None:
            midnights = packed // DAY * DAY
            return midnights - _first(midnights) + clock, _origin(_first(midnights))
        if self._kind == "numbers":
            days = np.floor(np.concatenate(self._values))
            at_1970 = time_unit.count_at_1970(first := _first(days), DAY) or 0.0
            return (days - first) * DAY + clock, _origin((first - at_1970) * DAY)
        if self._kind == "durations":
            start = float((self._first - np.datetime64(0, "D")) / np.timedelta64(1, "s"))
            own = np.concatenate(self._values)
            # Its own values hold their dates already.
            same = np.array_equal(own, clock, equal_nan=True)
            return own if same else own // DAY * DAY + clock, _origin(start)
        days = np.concatenate(self._days)
        clock = np.where(np.isnan(np.concatenate(self._values)), math.nan, clock)
        date = next(date for date, _ in self._dates if date)

        def read(order: Order) -> tuple[Array, Origin]:
            moments = [midnight(*each, order) for each in self._dates]
            midnights = np.array([(each - moments[0]).total_seconds() for each in moments])
            return midnights[days] + clock, Origin(moments[0], order)

        # Only the steps tell. Read the wrong way round, 01/02 makes a night last a month.
        try:
            return min(map(read, orders_for(date)), key=lambda each: _irregular_steps(each[0]))
        except Error as error:
            raise Error(f"In the time column, {error}") from None

    def part_of_a_day(self, unit: float | None) -> Array:
        """Return the seconds that this column adds to the others that it is joined with."""
        values = np.concatenate(self._values)
        if self._kind != "numbers":
            return values % DAY if self.has_dates else values
        # A spreadsheet stores a time of day as a fraction.
        fraction = DAY if np.nanmax(values, initial=0) < 1 else None
        if scale := time_unit.unit_in(self.heading) or unit or fraction:
            return values * scale
        # Seconds of the day would run through 60 to 99 in their last two digits.
        spans_minutes = np.nanmax(values) - np.nanmin(values) > 100
        if spans_minutes and (clock := packed_dates.seconds_of_the_day(values)) is not None:
            return clock
        raise Error(
            Message(
                f"The time column '{self.heading.name}' has no unit. Set ",
                Setting("data", "time_unit"),
                ".",
            )
        )

    def _times_of_day(self, values: Array, unit: float | None, dt: float | None) -> Times:
        short, known = np.concatenate(self._short), ~np.isnan(values)
        source, doubt, period = f"the column '{self.heading.name}'", "", DAY
        in_seconds = np.where(short, values / MINUTE, values)
        if short[known].all():
            scale = time_unit.scale_of_short_stamps(self.heading, in_seconds[known], unit, dt)
            values, doubt = in_seconds * scale.seconds, scale.doubt
            source += ", as mm:ss" if scale.seconds == 1 else ", as hh:mm"
        elif short.any():
            # A stopwatch goes from 59:59 to 1:00:00, and a clock may drop its zero seconds.
            values = min(values, in_seconds, key=_irregular_steps)
        clock = values[known]
        steps = np.diff(clock, prepend=clock[0])
        if clock.max() < HOUR and np.abs(steps).max() > HOUR - 2 * np.median(np.abs(steps)):
            period = HOUR
        if clock.max() <= period:
            direction = -1 if runs_backwards(clock) else 1
            values[known] += direction * period * np.cumsum(direction * steps < -period / 2)
        return Times(values, Origin(), source, doubt)


def times_of(columns: Sequence[TimeColumn], unit: float | None, dt: float | None) -> Times:
    """Return the times in one column, or in several that are joined, such as a date and a time."""
    if len(columns) == 1:
        return columns[0].times(unit, dt)
    source = "the columns " + " and ".join(f"'{each.heading.name}'" for each in columns)
    main = next((each for each in columns if each.has_dates), columns[0])
    others = [each for each in columns if each is not main]
    rest = np.sum([each.part_of_a_day(unit) for each in others], axis=0)
    if main.has_dates and any(each.is_time_of_day or each.has_dates for each in others):
        return Times(*main.with_dates(rest), source)
    times = main.times(DAY if main.has_dates and main.is_a_count else None, None)
    return times._replace(seconds=times.seconds + rest, source=source)


def aligned(times: Sequence[Times]) -> list[Times]:
    """Return the times of several clocks, all counted from the zero of the first."""
    found = []
    for each in times:
        ours, theirs, offset = times[0].origin, each.origin, 0.0
        if bool(ours and ours.moment) != bool(theirs and theirs.moment):
            raise Error("Only some of the time columns hold dates, so they cannot be compared.")
        if ours and theirs and ours.moment and theirs.moment:
            offset = (theirs.moment - ours.moment).total_seconds()
        elif ours and theirs:
            # One may begin before midnight, and another after it.
            offset = DAY * round((np.nanmin(times[0].seconds) - np.nanmin(each.seconds)) / DAY)
        found.append(each._replace(seconds=each.seconds + offset, origin=ours))
    return found


def _duration(cell: Any) -> float | None:
    """MATLAB writes a duration as "1.5 sec", and a PLC as T#1m30s."""
    text = cell.strip().lower() if isinstance(cell, str) else ""
    if literal := re.fullmatch(r"l?t(?:ime)?#((?:[\d.]+(?:[dhms]|[mun]s)_?)+)", text):
        parts = re.findall(r"(\d+\.?\d*)([a-z]+)", literal[1])
        return sum(seconds_per(n + ("min" if unit == "m" else unit)) or 0.0 for n, unit in parts)
    return seconds_per(text) if text.lstrip("-")[:1].isdigit() else None


def _first(values: Array) -> float:
    return float(next(iter(values[~np.isnan(values)][:1]), math.nan))


def _origin(since_1970: float) -> Origin:
    start = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    return Origin(start + datetime.timedelta(seconds=since_1970))


def _irregular_steps(seconds: Array) -> tuple[int, float]:
    """Their number, and then the time spanned, which tells where all steps are uneven."""
    known = seconds[~np.isnan(seconds)]
    steps = np.diff(known)
    usual = np.median(steps) if len(steps) else 0.0
    irregular = np.count_nonzero(np.abs(steps - usual) > abs(usual) / 2)
    return int(irregular), round(float(np.ptp(known)) / DAY)
