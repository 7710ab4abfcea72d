"""Which columns, or tags, the options mean."""

from collections.abc import Sequence
from typing import TypeAlias

from framework._data.logs.options import Reading, as_list, require_few_channels
from framework._data.logs.sampling.logged import ROLES, SIGNALS
from framework._data.logs.table import Heading, find, listing
from framework._errors import Error
from framework.channels import Channel

Chosen: TypeAlias = dict[str, list[tuple[int, Heading]]]


def choose(
    headings: Sequence[Heading], reading: Reading, time: Sequence[int] = (), kind: str = "column"
) -> Chosen:
    """Return the positions for each role, with the headings that results will use."""
    chosen = {
        role: [
            each
            for name in as_list(getattr(reading, role))
            for each in find(name, headings, kind).items()
        ]
        for role in ROLES
    }
    signals = [each for role in SIGNALS for each in chosen[role]]
    require_few_channels(len(signals))
    taken = [*(i for i, _ in signals), *time]
    # A test signal may be the input itself, and two outputs may share a reference.
    taken += {i for i, _ in chosen["reference"]}
    taken += {i for i, _ in chosen["excitation"]}.difference(i for i, _ in chosen["inputs"])
    for i in taken:
        if taken.count(i) > 1:
            which = f"c{i + 1}" if kind == "column" else f"'{headings[i].text}'"
            raise Error(f"The {kind} {which} is chosen twice. {listing(headings, kind)}")
    for role, side in (("reference", "outputs"), ("excitation", "inputs")):
        if chosen[role] and len(chosen[role]) != len(chosen[side]):
            raise Error(f"{role} needs a {kind} for each of the {len(chosen[side])} {side}.")
    names = [each.name for _, each in signals]
    for role in SIGNALS:
        chosen[role] = [
            (i, each._replace(name=each.name + f" c{i + 1}" * (names.count(each.name) > 1)))
            for i, each in chosen[role]
        ]
    return chosen


def channels_of(chosen: Chosen) -> dict[str, list[Channel]]:
    return {role: [Channel(h.name, h.unit) for _, h in found] for role, found in chosen.items()}
