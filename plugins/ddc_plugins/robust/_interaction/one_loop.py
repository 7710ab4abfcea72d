"""What the other loops of a plant may do to a single one that was tuned with them open."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddc_plugins.robust._interaction.coupling import Coupling
from ddc_plugins.robust._interaction.gains import growth_rate, relative_gains
from ddc_plugins.robust._interaction.pairing import ranked_pairs
from ddc_plugins.robust._interaction.section import pairs_in_words, with_interval
from framework import Finding, Message, Setting
from framework.arrays import Array
from framework.lti import FeedbackLoop
from framework.verdict import Evidence

# The sign is in doubt if it turns on this share of the plausible models.
_REVERSING = 0.1
# The verdict's limit on Ms, and the least share of its gain with which a loop still does its job.
_HIGHEST_PEAK, _LEAST_GAIN = 2.5, 0.2


class OneLoop(NamedTuple):
    """The other loops are taken to be paired at their best, and to hold their outputs exactly."""

    output: int
    input: int
    factors: Array
    """By which closing them multiplies this loop's gain at rest, on each model."""
    peak: float
    """Its Ms while they are open."""
    peak_when_closed: float
    """Its Ms with the gain that they leave it at its crossover."""


class OwnChannels(NamedTuple):
    """The outputs that a controller reads, the inputs that it moves, and the loop between them."""

    outputs: list[int]
    inputs: list[int]
    loop: FeedbackLoop


def own_channels(evidence: Evidence) -> OwnChannels | None:
    """Return None for a controller without margins."""
    whole = evidence.loops[0].robustness if evidence.loops else None
    if whole is None or whole.best is None:
        return None
    used = whole.best.controller.values
    outputs, inputs = (np.flatnonzero(used.any(axis=(0, n))).tolist() for n in (1, 2))
    return OwnChannels(outputs, inputs, whole.best.without_idle_channels())


def beside_the_others(coupling: Coupling, own: OwnChannels) -> OneLoop | None:
    """Return None for several loops, or if the gains at rest do not tell what closing one does."""
    if not len(own.outputs) == len(own.inputs) == 1:
        return None
    if growth_rate(coupling.found) or not coupling.has_static_gain:
        return None
    (i,), (j,), loop = own
    outputs, inputs = coupling.at_rest.shape[1:]
    left = np.delete(range(outputs), i).tolist(), np.delete(range(inputs), j).tolist()
    (others,) = ranked_pairs(coupling.found, *left, 1)
    rows, columns = zip((i, j), *others, strict=True)
    at_crossover = coupling.at(1j * (loop.highest_crossover or coupling.crossover))[0]
    relative = relative_gains(at_crossover[np.ix_(rows, columns)])[0, 0]
    plant = loop.plant._replace(values=loop.plant.values / (abs(relative) or 1.0))
    with np.errstate(divide="ignore"):
        factors = (1 / coupling.relative_gains_of(rows, columns)[:, 0, 0]).clip(-1e6, 1e6)
    closed = FeedbackLoop(plant, loop.controller, loop.z)
    return OneLoop(i, j, factors, float(loop.max_sensitivity), float(closed.max_sensitivity))


def in_words(one: OneLoop | None) -> str:
    if one is None:
        return (
            "This design was judged with the other inputs held, and not on what other loops may do."
        )
    text = (
        "This loop was judged with the other inputs held. Tight control of the other outputs would "
        f"multiply its gain at rest by {with_interval(one.factors)}"
    )
    if one.factors[0] > 0 and math.isfinite(one.peak):
        text += (
            f", and take its own Ms from {_peak(one.peak)} to about {_peak(one.peak_when_closed)}"
        )
    return f"{text}. The other loops' tunings are not known, so they were not judged together."


def findings_on(one: OneLoop, coupling: Coupling, evidence: Evidence) -> Iterator[Finding]:
    name = f"'{evidence.inputs[one.input].name}' on '{evidence.outputs[one.output].name}'"
    start = f"When the other outputs are controlled too, the gain of {name}"
    remedies = list(_remedies(one, coupling, evidence))
    if one.factors[0] < 0 or np.mean(one.factors[1:] < 0) > _REVERSING:
        text = (
            f"{start} {'changes' if one.factors[0] < 0 else 'may change'} its sign: the relative "
            f"gain is {with_interval(1 / one.factors)}. Loops that are each stable alone then run "
            "away together."
        )
        yield Finding("wrong_pairing", text, remedies=remedies)
    elif one.factors[0] < _LEAST_GAIN:
        text = f"{start} falls to {100 * one.factors[0]:.2g} %, so the loop becomes very slow."
        yield Finding("strong_interaction", text, remedies=remedies)
    elif one.peak_when_closed > _HIGHEST_PEAK >= one.peak:
        text = f"{start} changes so much that its Ms becomes {_peak(one.peak_when_closed)}."
        yield Finding("strong_interaction", text, remedies=remedies)


def _remedies(one: OneLoop, coupling: Coupling, evidence: Evidence) -> Iterator[str]:
    better = dict(coupling.pairs).get(one.output)
    if better != one.input:
        yield f"Pair {pairs_in_words(coupling)}."
        if better is not None and hasattr(evidence.controller, "input"):
            setting = Setting("controller", "input", evidence.inputs[better].name)
            yield Message("For this output, set ", setting, ".")
    if len(evidence.inputs) >= len(evidence.outputs):
        together = Setting("controller", value="multiloop_pid")
        yield Message("To pair and tune all loops together, use ", together, ".")


def _peak(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "infinity"
