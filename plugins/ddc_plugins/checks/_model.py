"""Whether the best model explains the log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from framework import Finding, Message, Setting
from framework.contracts import Traits
from framework.verdict import Evidence

# By how much the inputs must lower a model's deviance for a design, and for one without a doubt.
_NO_EVIDENCE, _WEAK_EVIDENCE = 8.0, 16.0
# The fit of a simulation, in %, below which it explains next to nothing, and too little.
_USELESS_FIT, _POOR_FIT = 10.0, 50.0


@dataclass
class ModelFit:
    """An output that does not respond significantly or that the model fits poorly, and backlash."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        """A fault of one output is a doubt. It is fatal if no output responds."""
        found = evidence.models
        assert found is not None
        # A model that explains next to nothing of an output needs more to be believed.
        strengths = found.evidence / np.where(found.simulation.fit < _USELESS_FIT, 10, 1)
        for channel, strength, fit in zip(
            evidence.outputs, strengths, found.simulation.fit, strict=True
        ):
            if strength < _WEAK_EVIDENCE:
                yield Finding(
                    "no_response",
                    f"The effect of the inputs on '{channel.name}' can hardly be told from noise "
                    "and drift.",
                    "fatal" if np.all(strengths < _NO_EVIDENCE) else "doubt",
                    ["Check the choice of inputs, and move them further and more often."],
                )
            elif fit < _POOR_FIT:
                others = Setting("data", "disturbances", placeholder="COLUMN")
                yield Finding(
                    "poor_fit",
                    f"The model's simulation fits '{channel.name}' to only {fit:.0f} %, so "
                    "something else moves it much, or the plant is far from linear.",
                    remedies=[
                        Message(
                            "Move the inputs further, or name what else acts on it with ",
                            others,
                            ".",
                        )
                    ],
                )
        if play := found.backlash:
            yield Finding(
                "backlash",
                f"'{evidence.inputs[play.input].name}' has backlash: it takes a change of about "
                f"{2 * play.half_width:.2g} to reverse the actuator. The model is that of the "
                "plant behind it. The loop may hunt around its set point, and small moves are "
                "lost.",
                remedies=["Have the actuator serviced, or give it a positioner."],
            )
