"""Tables in which signals have time columns of their own, so that a row is no instant."""

import functools
import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from typing import TypeAlias

import numpy as np

from framework._data.logs.options import Reading
from framework._data.logs.sampling.clock import SAME_RATE, even_timing
from framework._data.logs.sampling.stretches import INSTEAD
from framework._data.logs.signals import time_choice
from framework._data.logs.signals.time_column import Times
from framework._data.logs.table import Heading, Table
from framework._data.logs.units import Unsettled
from framework._durations import HOUR
from framework._messages import Message, Setting
from framework.arrays import Array

Clock: TypeAlias = tuple[int, ...]
"""The position of a time column, or those of a date and a time."""

# A clock moves in at least this share of the first rows. The start of a batch, say, does not.
_MOVING, _ROWS = 0.2, 100
# The rates of two channels are seldom further apart than this. Two units of time are.
_MOST_RATIO = 20


def find_clocks(
    table: Table, reading: Reading, signals: Collection[int] = (), time: Collection[int] = ()
) -> bool:
    """Fill in ``table.clocks``. Return whether those are times for sure, and do not just rise."""
    if table.clocks:
        return True
    table = replace(whole := table, top=functools.cache(lambda: [c[:_ROWS] for c in whole.top()]))
    found: dict[Clock, bool] = {}
    for i in range(len(table.headings)):
        if i not in signals and (clock := time_choice.with_its_date(table, i)) not in found:
            times, _ = time_choice.top_times(table, clock, reading.decimal)
            steps = np.diff(times[np.isfinite(times)])
            against, along = sorted(int(each.sum()) for each in (steps > 0, steps < 0))
            if along > max(10 * against, _MOVING * len(steps)):
                found[clock] = time_choice.holds_stamps(table, i)
    if len(found) < 2:
        return False
    main = next((each for each in found if each[0] in time), next(iter(found)))
    alike = [each for each in found if found[each] == found[main]]
    names = set(filter(time_choice.TIME.fullmatch, _words(table.headings[main[0]])))
    sure = [each for each in alike if found[main] or names & _words(table.headings[each[0]])]
    if len(asked := [each for each in found if each[0] in time]) > 1:
        sure = asked
    # What rises just before a time column is an index or a signal.
    for each in alike[::-1]:
        alike = [other for other in alike if each not in alike or other != (each[0] - 1,)]
    if len(clocks := sure if len(sure) > 1 else alike) > 1:
        whole.clocks = _owners(table, clocks)
    return len(sure) > 1


def _words(heading: Heading) -> set[str]:
    return set(
        re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.name).lower())
    )


def _owners(table: Table, clocks: Sequence[Clock]) -> dict[int, Clock]:
    """Go by the length of a column, its name, the time column beside it, or their order."""
    words, lengths = list(map(_words, table.headings)), list(map(len, table.whole))
    shared = set.intersection(*(words[each[0]] for each in clocks))
    take_turns = all(min(b) > max(a) + 1 for a, b in itertools.pairwise(clocks))
    follow = min(clocks[0]) > 0 and max(clocks[-1]) == len(words) - 1
    owners = {i: each for each in clocks for i in each}
    others = [i for i in range(len(words)) if i not in owners]
    is_numbered = all(word.isdigit() for each in clocks for word in words[each[0]] - shared)
    for n, i in enumerate(others):
        fitting = [each for each in clocks if not lengths or lengths[each[0]] == lengths[i]]
        common = {each: (words[each[0]] - shared) & words[i] for each in fitting}
        # A number may only tell equal headings apart, as in "Time.1".
        named = [k for k, v in common.items() if any(not (take_turns and w.isdigit()) for w in v)]
        beside = [c for c in (fitting if follow else fitting[::-1]) if (c[0] > i) == follow]
        in_order = clocks[n : n + 1] if is_numbered and len(others) == len(clocks) else []
        ways = (fitting, named, beside[:take_turns], in_order)
        if own := next((each for each in ways if len(each) == 1), None):
            owners[i] = own[0]
    return owners


def clocks_to_compare(table: Table, own: Sequence[Clock], time: Clock) -> list[Clock]:
    """Return the chosen clock and those of the signals. Empty if there is only one to go by."""
    main = table.clocks.get(time[0]) if time else None
    clocks = list(dict.fromkeys([*([main] if main and time[0] in main else []), *own]))
    return clocks if len(clocks) > 1 else []


def keep_rows(
    table: Table, times: Mapping[Clock, Times], reading: Reading, is_sure: bool, is_shared: bool
) -> bool:
    """Whether each row is one instant all the same. ``is_shared``: the signals have one clock."""
    (main, (ours, *_)), *others = times.items()
    steps, length = np.abs(np.diff(ours[np.isfinite(ours)])), _length(ours)
    # Stamps that are too coarse repeat, and then only their mean step tells.
    step = float(np.median(steps) or steps.mean()) if steps.any() else 1.0
    for clock, (theirs, *_) in others:
        apart = (theirs - ours)[np.isfinite(theirs - ours)]
        if len(apart) and np.mean(np.abs(apart) >= step / 2) <= SAME_RATE:
            continue
        lows, highs = (sorted(map(f, (ours, theirs))) for f in (np.nanmin, np.nanmax))
        overlap = (highs[0] - lows[1]) / max(highs[1] - lows[0], step)
        is_as_long = len(apart) and abs(_length(theirs) - length) <= 2
        is_in_step = is_as_long and abs(apart[-1] - apart[0]) < SAME_RATE * step * length
        one, other = (table.headings[each[0]] for each in (main, clock))
        is_twin = not {each for each in _words(one) ^ _words(other) if not each.isdigit()}
        if not (is_sure or times[main].origin):
            # Numbers that merely rise are times if they fill other rows, yet cover the same span.
            if not is_as_long and overlap > 0.5:
                return False
            is_alike = SequenceMatcher(None, one.text, other.text).ratio() >= 0.5
            could_be = is_twin or (is_alike and not is_in_step)
            timing = even_timing(theirs) if could_be and overlap > 1 / _MOST_RATIO else None
            is_row_number = timing and lows[1] - lows[0] <= timing.dt == times[main].unit
            if timing and (other.text or not is_row_number) and reading.time:
                both = Setting("data", "time", sorted({f"c{c[0] + 1}" for c in times}))
                problem = f"c{clock[0] + 1} may hold the times of the column beside it. If so, set "
                raise Unsettled(Message(problem, both, ". ", INSTEAD))
        elif is_in_step:
            # The same instants by another device's clock, or in another time zone.
            in_zones = abs(apart[0]) > HOUR / 4 and abs((apart[0] + step / 2) % (HOUR / 2)) < step
            is_other = not is_twin and (overlap < 0 or in_zones)
            if not (is_shared or is_other or (reading.dt and not reading.time)):
                return False
        elif is_sure or overlap > 0.5:
            return False
    return True


def _length(seconds: Array) -> int:
    return int(np.flatnonzero(np.isfinite(seconds))[-1]) + 1
