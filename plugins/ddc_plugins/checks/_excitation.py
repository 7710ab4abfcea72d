"""Whether the inputs of a log move enough, and each in its own way."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from framework import Channel, Finding
from framework.arrays import Array
from framework.contracts import Traits
from framework.reporting import counted
from framework.verdict import Evidence

# Nobody chooses when a disturbance moves, so it takes several moves to tell its effect from others.
_FEW_MOVES = 5
_HIGHEST_CORRELATION = 0.95
# Inputs are told apart if their difference alone causes this share of an output's motion.
_TELLING = 0.3
# A window spreads one sinusoid over this many lines of the spectrum.
_LINES_OF_A_SINUSOID = 5
_RICHER = "Record many steps up and down, of different lengths, or a PRBS."


@dataclass
class Excitation:
    """Inputs and measured disturbances that move too little, too simply, or together."""

    traits: ClassVar = Traits(needs="log")

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if evidence.log.response:  # Its signals are no measurements.
            return
        yield from _about_the_inputs(evidence)
        yield from _about_the_disturbances(evidence)
        if len(evidence.activity) > 1 and all(each.moves for each in evidence.activity):
            yield from _about_pairs(evidence)


def _about_the_inputs(evidence: Evidence) -> Iterator[Finding]:
    whole = dataclasses.replace(evidence, learned_from=())
    for i, (channel, each) in enumerate(zip(evidence.inputs, evidence.activity, strict=False)):
        name = f"The input '{channel.name}'"
        if not each.moves:
            yield Finding("constant_input", f"{name} does not move.", "fatal", [_RICHER])
        elif (
            _is_pure_sinusoid(each.frequencies, each.power)
            and each.moves > 2
            and len(evidence.learned_from) == 1
        ):
            yield Finding(
                "sinusoidal_input",
                f"{name} is one sinusoid or one slow sweep, which shows the plant at a single "
                "frequency.",
                "fatal",
                [_RICHER],
            )
        elif each.moves == 1 and whole.activity[i].moves == 1:
            yield Finding(
                "single_step",
                f"'{channel.name}' makes a single step. That cannot show backlash, whether the "
                "plant acts alike in the other direction or at another level, or a load that "
                "changed at the same time.",
                "note",
                ["A step back would."],
            )


def _about_the_disturbances(evidence: Evidence) -> Iterator[Finding]:
    activity = evidence.activity[len(evidence.inputs) :]
    for channel, each in zip(evidence.disturbances, activity, strict=False):
        name = f"The measured disturbance '{channel.name}'"
        if each.moves < _FEW_MOVES:
            yield Finding(
                "quiet_disturbance",
                f"{name} makes only {counted(each.moves, 'large move')} in the training data, "
                "so its effect is poorly known.",
                remedies=["Record for longer, or leave it out."],
            )
        elif _is_one_frequency(each.power):
            yield Finding(
                "sinusoidal_disturbance",
                f"{name} is one sinusoid, so feedforward may be wrong when it changes in any "
                "other way.",
                remedies=["Record while it does."],
            )


def _is_one_frequency(power: Array) -> bool:
    long_enough = len(power) > 10 * _LINES_OF_A_SINUSOID
    return long_enough and bool(np.sort(power)[-_LINES_OF_A_SINUSOID:].sum() > 0.998 * power.sum())


def _is_pure_sinusoid(frequencies: Array, power: Array) -> bool:
    """Whether its changes have one frequency too. Those of a merely slow signal do not."""
    return _is_one_frequency(power) and _is_one_frequency(power * frequencies**2)


def _about_pairs(evidence: Evidence) -> Iterator[Finding]:
    channels, moved = evidence.inputs + evidence.disturbances, len(evidence.inputs)
    u = np.vstack([each.u for each in evidence.learned_from])
    correlation = np.abs(np.triu(np.corrcoef(u.T), 1))
    for i, j in np.argwhere(correlation > _HIGHEST_CORRELATION):
        kind, remedy = "inputs", _apart(channels, u, i, j)
        if i >= moved:
            kind, remedy = "measured disturbances", "Leave one of them out."
        elif j >= moved:
            kind, remedy = "signals", "Add a test signal to the input."
        elif _difference_shows(evidence, u, i, j):
            continue
        yield Finding(
            "correlated_inputs",
            f"The {kind} '{channels[i].name}' and '{channels[j].name}' move together (correlation "
            f"{correlation[i, j]:.3f}), so their effects are hard to tell apart.",
            remedies=[remedy],
        )


def _apart(channels: Sequence[Channel], u: Array, i: int, j: int) -> str:
    sizes = u[:, i].std(), -np.sign(np.cov(u.T)[i, j]) * u[:, j].std()
    one, other = (
        f"'{channels[k].name}' by {size:+.3g} {channels[k].unit}".strip()
        for k, size in zip((i, j), sizes, strict=True)
    )
    return f"Move them independently, or add the direction that was not excited: {one} and {other}."


def _difference_shows(evidence: Evidence, u: Array, i: int, j: int) -> bool:
    """A good test of an ill-conditioned plant moves its inputs nearly together, on purpose."""
    if evidence.models is None or len(evidence.outputs) < 2:
        return False
    alone = np.zeros_like(u)
    alone[:, j] = u[:, j] - np.polyval(np.polyfit(u[:, i], u[:, j], 1), u[:, i])
    model = evidence.models.model
    with np.errstate(all="ignore"):
        own, whole = (model.simulate(each).std(axis=0) for each in (alone, u - u.mean(axis=0)))
    return bool(np.any(own > _TELLING * whole))
