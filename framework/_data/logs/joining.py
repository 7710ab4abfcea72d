"""Files that each hold some of the signals, joined by their times."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from framework._data.logs.options import Reading, as_list
from framework._data.logs.sampling.logged import ROLES, Logged, Series, in_order
from framework._data.logs.sampling.selection import selected
from framework._data.logs.signals.choice import channels_of, choose
from framework._data.logs.signals.time_column import Times, aligned
from framework._data.logs.survey import Survey
from framework._data.logs.table import Heading, is_among, is_named
from framework._errors import Error
from framework._messages import Message


def joined(
    files: Mapping[str, Survey],
    reading: Reading,
    read: Callable[[str, Reading], Logged],
    unpooled: Error,
) -> Logged:
    """Return the chosen signals of these files. ``unpooled`` says why they were not pooled."""
    headings, places = zip(*_signals(files).items(), strict=True)
    try:
        chosen = choose(headings, reading, kind="signal")
    except Error as error:
        raise Error(Message(unpooled, " Nor can the files be joined by time. ", error)) from None
    wanted = [places[i] for role in ROLES for i, _ in chosen[role]]
    if set(files).intersection(*wanted):
        raise unpooled
    parts: dict[tuple[str, str], Logged] = {}
    for label, choice in dict.fromkeys(place for each in wanted for place in each.items()):
        columns = [each.heading for each in files[label].signals]
        is_there = reading.time and all(is_among(name, columns) for name in as_list(reading.time))
        own: dict[str, Any] = dict.fromkeys([*ROLES, "start", "end"]) | {"outputs": choice}
        own["time"] = reading.time if is_there else files[label].time or reading.time
        parts[label, choice] = read(label, replace(reading, **own))
        if not parts[label, choice].has_times:
            raise Error(f"{label} has no times to join it by. Choose their column as the time.")
    times = aligned([Times(each.series()[0].seconds, each.origin, "") for each in parts.values()])
    series = {
        place: each.series()[0]._replace(seconds=seconds).part(np.isfinite(seconds))
        for (place, each), (seconds, *_) in zip(parts.items(), times, strict=True)
    }
    for role in ROLES:
        # Signals of one name are told apart by their files.
        chosen[role] = [
            (i, h._replace(name=_stem(min(places[i]))) if h.name.endswith(f" c{i + 1}") else h)
            for i, h in chosen[role]
        ]
    notes = ["The files hold different signals, and were joined by their times."]
    notes += [f"{k} holds none of the chosen signals." for k in files if k not in dict(list(parts))]
    logged = replace(
        next(iter(parts.values())),
        channels=channels_of(chosen),
        signals=[_one_after_another({k: series[k, v] for k, v in s.items()}) for s in wanted],
        notes=notes + [f"{k}: {note}" for (k, _), each in parts.items() for note in each.notes],
        doubt=max(each.doubt for each in parts.values()),
    )
    return selected(logged, reading)


def _signals(files: Mapping[str, Survey]) -> dict[Heading, dict[str, str]]:
    """Return every name for a signal, with how each file that holds a part of it chooses that."""
    places: dict[Heading, dict[str, str]] = {}
    for label, found in files.items():
        signals = [s for s in found.signals if s.is_numeric and s.choice not in found.time]
        for each in signals:
            is_alone = len(signals) == 1 and not is_named(_stem(label), [each.heading])
            title = _stem(label) + f".{each.heading.name or each.choice}" * (not is_alone)
            for heading in (each.heading._replace(stated=()), Heading.of(title, each.heading.unit)):
                places.setdefault(heading, {})[label] = each.choice
    return places or {Heading(): {}}


def _stem(label: str) -> str:
    return PurePath(label).stem


def _one_after_another(parts: Mapping[str, Series]) -> Series:
    whole = in_order(Series(*map(np.concatenate, zip(*parts.values(), strict=True))))
    # Exports of one point may overlap a little. Those of two points do throughout.
    if sum(np.ptp(each.seconds) for each in parts.values()) > 1.5 * np.ptp(whole.seconds):
        raise Error(
            f"{' and '.join(parts)} have the same column for the same times. Choose one by the "
            f"name of its file, such as {_stem(min(parts))}."
        )
    return whole
