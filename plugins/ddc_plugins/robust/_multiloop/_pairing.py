"""The pairing that a user asks for, and those that are worth tuning otherwise."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.robust._interaction.gains import (
    gains_at,
    growth_rate,
    rate_at_rest,
    relative_gains,
    scaled,
)
from ddc_plugins.robust._interaction.pairing import ranked_pairings
from framework import Channel, Message, Setting
from framework.arrays import Array
from framework.identification import Identification
from framework.reporting import counted

PairingOption: TypeAlias = (
    Annotated[dict[str, str | int], Field(min_length=1)] | list[str | int] | None
)
Pairing: TypeAlias = dict[int, int]
"""For the position of each output that is controlled, that of its input."""

_OPTION = Setting("controller", "pairing")
# A pairing is no rival to the first if its least relative gain is below this share of the first's.
_CLOSE = 0.15


def told_pairing(
    option: PairingOption, inputs: Sequence[Channel], outputs: Sequence[Channel]
) -> Pairing | None:
    """Return None if the pairing is left to the controller, which needs enough inputs for that."""
    into, out_of = ([each.name for each in side] for side in (inputs, outputs))
    if option is None:
        if len(inputs) < len(outputs):
            example = Setting("controller", "pairing", dict(zip(out_of, into, strict=False)))
            raise framework.Error(
                f"There are {len(outputs)} outputs and only {counted(len(inputs), 'input')}, so "
                "some outputs cannot have a loop. Give each of the others its input, as in "
                + Message(example, ".")
            )
        return None
    if isinstance(option, list):
        if len(option) != len(outputs):
            raise framework.Error(
                Message("As a list, ", _OPTION, " needs one input for each of the outputs ")
                + f"{', '.join(out_of)}, but it has {len(option)}."
            )
        option = dict(zip(out_of, option, strict=True))
    pairing = {
        _position(output, "output", out_of): _position(input_, "input", into)
        for output, input_ in option.items()
    }
    for j in (used := list(pairing.values())):
        if used.count(j) > 1:
            raise framework.Error(
                Message("The input '", into[j], "' is in ", _OPTION, " more than once. ")
                + "Each loop needs an input of its own."
            )
    return dict(sorted(pairing.items()))


def promising_pairings(found: Identification) -> list[Pairing]:
    """Return the pairing that the relative gains recommend, and those that come close to it."""
    first, *others = (dict(enumerate(each)) for each in ranked_pairings(found))
    if growth_rate(found):
        return [first, *others]
    least = min(paired_relative_gains(found, first).min(), 1.0)
    bar = _CLOSE * least if least > 0 else -np.inf
    return [first, *(each for each in others if paired_relative_gains(found, each).min() > bar)]


def paired_relative_gains(found: Identification, pairing: Pairing) -> Array:
    """Return each loop's relative gain at rest, with the channels that are in no loop left out."""
    gains = gains_at(scaled(found, found.model), rate_at_rest(found))[0]
    return relative_gains(gains[np.ix_(list(pairing), list(pairing.values()))]).diagonal().real


def _position(channel: str | int, side: str, names: list[str]) -> int:
    if str(channel) in names:
        return names.index(str(channel))
    if isinstance(channel, int) and 0 <= channel < len(names):
        return channel
    raise framework.Error(
        Message(_OPTION, " gives each output its input, but there is no ")
        + f"{side} {channel!r}, only {', '.join(names)}."
        + " Positions count from 0." * isinstance(channel, int)
    )
