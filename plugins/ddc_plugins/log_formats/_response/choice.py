"""Which columns of a table make up the response that is wanted."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ddc_plugins.log_formats._response.headings import Column, Quantity
from framework import Error, Message, Setting
from framework.logs.parsing import find, folded

_PLANT = re.compile(r"\b(plant|process|mechanics?|mechanik|(regel)?strecke|controlled system)\b")
_LOOP = re.compile(r"loop|kreis|\b[oc]l\b|sensitivity|controller|regler|führung")
_PAIRS = [(Quantity.REAL, Quantity.IMAGINARY), (Quantity.MAGNITUDE, Quantity.PHASE)]


class Choice(NamedTuple):
    frequency: Column
    first: Column
    second: Column
    """These two are the magnitude and the phase, or the real and the imaginary part."""
    coherence: Column | None = None

    @property
    def label(self) -> str:
        return self.first.label or self.second.label

    @property
    def setting(self) -> Setting:
        return Setting("data", "response", [f"c{each.position + 1}" for each in self if each])


def chosen(columns: Sequence[Column], asked: Sequence[str], notes: list[str]) -> Choice:
    """``asked`` is what the user set: nothing, a word in the headings, or the columns."""
    if len(asked) > 1:
        return _by_columns(columns, asked)
    every = _responses(columns)
    if not every:
        by_position = Setting("data", "response", ["c1", "c2", "c3"])
        raise Error(
            Message(
                "A frequency response needs columns of the frequency, and of the magnitude and the "
                "phase or the real and the imaginary part. If it has them under other headings, "
                "name them in that order, as in ",
                by_position,
                ".",
            )
        )
    if asked:
        wanted = _bare(asked[0])
        found = [each for each in every if wanted == _bare(each.label)]
        found = found or [each for each in every if wanted in _bare(each.first.heading.text)]
    elif len(found := every) > 1:
        found = [it for it in every if _PLANT.search(it.label) and not _LOOP.search(it.label)]
    if len(found) != 1:
        which = (
            f"'{asked[0]}' does not single out a response" if asked else "It has several responses"
        )
        each_one = (Message(each.setting, f" for {each.first.shown}") for each in every)
        raise Error(Message(f"{which}. Choose the plant's: ", Message.joined(each_one, ", "), "."))
    choice = found[0]
    if len(every) > 1 and not asked:
        notes.append(f"Of its {len(every)} responses, that of {choice.first.shown} was read.")
    if _LOOP.search(choice.label):
        notes.append(
            f"By its heading, {choice.first.shown} may be of a loop or a controller. It is taken "
            "for the plant alone, and the results are wrong if it is not."
        )
    return choice


def _by_columns(columns: Sequence[Column], names: Sequence[str]) -> Choice:
    headings = [each.heading for each in columns]
    named = [columns[i] for name in names for i in find(name, headings)]
    if len(named) not in (3, 4) or len({each.position for each in named}) < len(named):
        raise Error(
            Message(
                Setting("data", "response"),
                " takes three different columns: the frequency, the magnitude or real part, and "
                "the phase or imaginary part. The coherence may follow.",
            )
        )
    if named[1].quantity in (Quantity.PHASE, Quantity.IMAGINARY):
        named[1:3] = named[2], named[1]
    return Choice(*named)


def _responses(columns: Sequence[Column]) -> list[Choice]:
    def of(quantity: Quantity) -> list[Column]:
        return [each for each in columns if each.quantity is quantity]

    frequencies = of(Quantity.FREQUENCY)
    pairs: list[tuple[Column, Column]] = []
    for first, second in _PAIRS:
        # A response that is given in both forms counts once.
        taken = {one.label for one, _ in pairs}
        pairs += [each for each in _paired(of(first), of(second)) if each[0].label not in taken]
    responses = []
    for one, other in sorted(pairs, key=lambda each: each[0].position) if frequencies else ():
        coherences = [
            each
            for each in of(Quantity.COHERENCE)
            if each.label in ("", one.label) or not pairs[1:]
        ]
        coherence = min(coherences, key=lambda it: abs(it.position - other.position), default=None)
        responses.append(Choice(_frequency_of(one, frequencies), one, other, coherence))
    return responses


def _paired(firsts: list[Column], seconds: list[Column]) -> list[tuple[Column, Column]]:
    pairs: list[tuple[Column, Column]] = []
    for label in dict.fromkeys(each.label for each in seconds):
        ones, others = ([it for it in side if it.label == label] for side in (firsts, seconds))
        if not ones and len({each.label for each in seconds}) == 1:
            ones = firsts
        # Beside a gain, an amplitude is that of the test signal.
        ones = [it for it in ones if not folded(it.heading.name).startswith("amp")] or ones
        if _are_one(ones) and _are_one(others):
            ones, others = ([max(side, key=lambda it: bool(it.unit))] for side in (ones, others))
        pairs += zip(ones, others * len(ones) if len(others) == 1 else others, strict=False)
    return pairs


def _are_one(columns: list[Column]) -> bool:
    """Whether they are one quantity in several units, or wrapped and unwrapped."""
    forms = {(each.unit, "unwrap" in folded(each.heading.text)) for each in columns}
    return len(forms) == len(columns) and len({each.label for each in columns}) == 1


def _frequency_of(column: Column, frequencies: list[Column]) -> Column:
    """Its own by the label, or else the nearest before it."""
    own = [each for each in frequencies if column.label and each.label == column.label]
    own = own or [each for each in frequencies if not each.label] or frequencies
    before = [each for each in own if each.position < column.position]
    return max(before or own[:1], key=lambda each: (bool(each.unit), each.position))


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", folded(text))
