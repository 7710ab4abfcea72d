"""The check that tells how the loops of a plant interact, and what follows from that."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ddc_plugins.robust._interaction import one_loop
from ddc_plugins.robust._interaction.coupling import Coupling, Direction, interval
from ddc_plugins.robust._interaction.section import section
from framework import Finding, Report
from framework.contracts import Traits
from framework.reporting import listed
from framework.verdict import Evidence

# With a relative gain of 5, an error of 20 % in one path makes the plant singular. Unlike the
# condition number, it does not depend on how far each input was moved in the test.
_ILL_CONDITIONED = 5.0
# A direction's gain is unknown if it may be off by this share. That is the fault of the direction,
# and not of the whole log, if the strongest one is known so many times better.
_UNKNOWN, _BETTER_KNOWN = 0.5, 3.0
# An input that has less than this share of the largest part in a direction is not named.
_MINOR = 0.15


@dataclass
class Interaction:
    """Relative gains, conditioning, zeros and pairing of a plant with several loops."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding | Report]:
        own = one_loop.own_channels(evidence)
        if evidence.models is None or min(len(evidence.inputs), len(evidence.outputs)) < 2:
            # Whatever moves an idle input may be another loop, whose output is not in the log.
            if own and 0 < len(own.inputs) < len(evidence.inputs):
                yield Report(
                    metrics={}, summary=["Other loops", *listed([one_loop.in_words(None)])]
                )
            return
        coupling, remarks = Coupling(evidence.models), []
        # A controller without margins can only be known by its options.
        is_partial = bool(getattr(evidence.controller, "output", None))
        if own:
            is_partial = min(len(own.outputs), len(own.inputs)) < min(coupling.at_rest.shape[1:])
        if is_partial:
            judged = own and one_loop.beside_the_others(coupling, own)
            remarks.append(one_loop.in_words(judged))
            yield from one_loop.findings_on(judged, coupling, evidence) if judged else ()
        if coupling.has_static_gain:
            yield from _about_the_directions(coupling, evidence, is_partial)
        yield section(coupling, remarks)


def _about_the_directions(
    coupling: Coupling, evidence: Evidence, is_partial: bool
) -> Iterator[Finding]:
    strong, *_, weak = coupling.directions
    test = (
        f"A test that would help moves {_in_words(weak, evidence)} at the same time, or by as "
        "large a multiple as the plant allows, and holds each step until the outputs settle."
    )
    is_unknown = _error(weak) > max(_UNKNOWN, _BETTER_KNOWN * _error(strong))
    low, high = 100 * interval(weak.gains) / strong.gains[0]
    if (largest := np.abs(coupling.relative_gains["at_rest"][0]).max()) > _ILL_CONDITIONED:
        text = (
            f"The plant is ill-conditioned: its largest relative gain is {largest:.3g}, so the "
            "outputs are hard to move independently, and small errors in the model matter."
        )
        if low <= 0:
            text = (
                "The plant is ill-conditioned, and may be singular: the log does not show that the "
                "outputs can be moved independently at all. Its relative gains then mean nothing."
            )
        yield Finding("ill_conditioned", text, "note", [test] * (not is_unknown))
    if is_unknown:
        text = (
            "The test did not excite the plant's weak direction enough: its gain may be anywhere "
            f"from {low:.2g} % to {high:.2g} % of that in the strong direction."
        )
        # Only a controller that holds every output at its own set point needs that direction.
        only_damps = any(each.preview and each.preview.damping for each in evidence.loops)
        is_needed = len(evidence.inputs) >= len(evidence.outputs) and not (is_partial or only_damps)
        yield Finding("unexcited_direction", text, "doubt" if is_needed else "note", [test])


def _error(direction: Direction) -> float:
    """By what share its gain may be off."""
    best = direction.gains[0]
    return float(np.abs(interval(direction.gains) - best).max() / (best + 1e-300))


def _in_words(direction: Direction, evidence: Evidence) -> str:
    assert evidence.models is not None
    shares = np.abs(direction.inputs) / evidence.models.log.spreads[0][: len(evidence.inputs)]
    return " and ".join(
        f"'{channel.name}' by {size:+.3g} {channel.unit}".strip()
        for channel, size, share in zip(evidence.inputs, direction.inputs, shares, strict=True)
        if share > _MINOR * shares.max()
    )
