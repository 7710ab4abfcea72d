"""The signals of a table that has a column for each."""

import re
from collections.abc import Mapping

import numpy as np

from framework._data.logs.options import Reading
from framework._data.logs.sampling.clock import SAME_RATE
from framework._data.logs.sampling.logged import Logged, Rows, Series, in_order
from framework._data.logs.sampling.sampled import some
from framework._data.logs.sampling.selection import REVERSED
from framework._data.logs.signals import time_choice
from framework._data.logs.signals.choice import channels_of, choose
from framework._data.logs.signals.collector import Collector
from framework._data.logs.signals.own_clocks import Clock, clocks_to_compare, find_clocks, keep_rows
from framework._data.logs.signals.time_column import Times, aligned
from framework._data.logs.table import Heading, Stated, Table, folded
from framework._durations import spelled
from framework._errors import Error
from framework._messages import Message, Setting

_ENCODING = Setting("data", "encoding")
_FLAG = r"[ ._:-]*(quality|status|validity)"


def read_columns(table: Table, reading: Reading) -> Logged:
    try:
        time = time_choice.chosen_time(table, reading)
        chosen = choose(table.headings, reading, list(time))
    except Error as error:
        guess = Message(
            f"It was read as {table.guessed_encoding}; if that is wrong, set ", _ENCODING, "."
        )
        hints = [*table.notes, *[guess] * bool(table.guessed_encoding)]
        raise Error(Message.joined([error, *hints])) from None
    order = [i for found in chosen.values() for i, _ in found]
    headings = {i: each for found in chosen.values() for i, each in found}
    shown = [*headings.values(), *time.values()]
    if table.guessed_encoding and not all((each.name + each.unit).isascii() for each in shown):
        table.notes.append(
            f"It is not UTF-8, and was read as {table.guessed_encoding}. If a name or a unit looks "
            "wrong, set " + Message(_ENCODING, ".")
        )
    is_sure = find_clocks(table, reading, headings, time)
    own = [table.clocks[i] for i in order] if table.clocks.keys() >= set(order) else []
    clocks = clocks_to_compare(table, own, tuple(time))
    every = {i: table.headings[i] for each in clocks for i in each} | time
    every = {i: each._replace(name=each.name or f"c{i + 1}") for i, each in every.items()}
    flags = _flags_for(table, headings, every, table.clocks if is_sure else {})
    collector = Collector(table, reading, headings, every, flags)
    collector.unchecked = set() if is_sure else every.keys() - time.keys()
    for block in table.read(collector.positions):
        collector.add(*block)
        table.garbled.require_few(collector.rows)
    if not collector.rows:
        raise Error("It has no rows.")
    table.notes += table.garbled.notes()

    values, places = np.empty((collector.rows, len(order))), collector.places()
    for column, i in zip(values.T, order, strict=True):
        if not np.isfinite(collector.values(i, out=column)).any():
            raise Error(f"The column '{headings[i].name}' holds no numbers.")
    for flag, owners in flags.items():
        bad = collector.flags[flag].bad(table.notes, may_guess=False)
        values[np.ix_(bad, np.isin(order, owners))] = np.nan
    rows = Rows(values, None, places, np.searchsorted(table.runs, places, side="right"))
    logged = Logged(
        channels=channels_of(chosen), signals=rows, place=table.place, notes=table.notes
    )
    found = _times_of(clocks, collector, reading, table.notes if is_sure else [])
    if found and not keep_rows(table, found, reading, is_sure, is_shared=len(set(own)) == 1):
        return _on_own_clocks(logged, rows, [found[each] for each in own], own)
    if found and is_sure and time.keys() > set(clocks[0]):
        # The chosen columns are no date and time here, but clocks that agree.
        time = {i: time[i] for i in clocks[0]}
    stated = time_choice.stated_for(headings.values(), reading, table.notes)
    if not time:
        return _without_times(logged, rows, table, reading, stated)

    times = collector.times(time, reading.dt or (stated.seconds if stated else None))
    logged.origin, logged.source, logged.doubt = times.origin, times.source, times.doubt
    # The rows below the last reading hold other channels, which go on for longer.
    end = np.flatnonzero(np.isfinite(values).any(axis=1))[-1] + 1 if is_sure and own else None
    logged.signals = rows._replace(seconds=times.seconds).part(slice(end))
    if table.sparse:
        reported = np.isfinite(values) & np.isfinite(times.seconds)[:, np.newaxis]
        logged.signals = [
            in_order(Series(times.seconds, column, places).part(kept))
            for column, kept in zip(values.T, reported.T, strict=True)
        ]
    return logged


def _times_of(
    clocks: list[Clock], collector: Collector, reading: Reading, notes: list[str]
) -> dict[Clock, Times]:
    try:
        times = [collector.times(each, reading.dt) for each in clocks[:1]]
        times += [collector.times(each, None, times[0].unit) for each in clocks[1:]]
        return dict(zip(clocks, aligned(times), strict=True))
    except Error as error:
        notes.append(Message("Its signals were paired by row, and not by their times. ", error))
        return {}


def _on_own_clocks(logged: Logged, rows: Rows, times: list[Times], own: list[Clock]) -> Logged:
    logged.origin, logged.source, logged.doubt = times[0].origin, times[0].source, times[0].doubt
    logged.signals = [
        in_order(Series(each.seconds, column, rows.places).part(np.isfinite(each.seconds)))
        for each, column in zip(times, rows.values.T, strict=True)
    ]
    pairs = (f"'{name}' in c{each[0] + 1}" for name, each in zip(logged.names, own, strict=True))
    logged.notes.append(f"Each signal was put on its own times: those of {some(list(pairs))}.")
    return logged


def _without_times(
    logged: Logged, rows: Rows, table: Table, reading: Reading, stated: Stated | None
) -> Logged:
    if likely := time_choice.likely_time(table):
        names = [each.name or f"c{i + 1}" for i, each in likely.items()]
        logged.time_column = " and ".join(f"'{name}'" for name in names)
        if time_choice.newest_comes_first(table, likely, reading.decimal):
            logged.signals = rows.part(slice(None, None, -1))
            logged.notes.append(REVERSED)
    if stated and reading.dt is None:
        logged.stated, logged.source = stated.seconds, f"the file's {stated.name}"
        if not stated.sure:
            logged.doubt = (
                f"Its '{stated.name}' has no unit, and was taken to mean a sample every "
                f"{spelled(stated.seconds)}. If that is wrong, set "
                + Message(Setting("data", "dt"), ".")
            )
    elif stated and reading.dt and abs(stated.seconds / reading.dt - 1) > SAME_RATE:
        logged.notes.append(
            f"Its '{stated.name}' gives a sample time of {spelled(stated.seconds)}, but your "
            f"{spelled(reading.dt)} was used."
        )
    return logged


def _flags_for(
    table: Table,
    signals: Mapping[int, Heading],
    time: Mapping[int, Heading],
    clocks: Mapping[int, Clock],
) -> dict[int, list[int]]:
    """Return the columns of flags, each with the signals that it speaks for."""
    flags = {}
    for position, heading in enumerate(table.headings):
        found = re.fullmatch(f"(.*?){_FLAG}", folded(heading.name))
        if found and position not in signals and position not in time:
            # A status of the whole row is as likely to be the state of the machine.
            of_all = not found[1] and found[2] != "status"
            names = {i: folded(table.headings[i].name).removesuffix(".value") for i in signals}
            beside = [i for i in signals if of_all and clocks.get(i) == clocks.get(position)]
            if owners := [i for i in signals if i in beside or names[i] == found[1]]:
                flags[position] = owners
    return flags
