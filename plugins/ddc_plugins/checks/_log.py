"""What speaks against a log as it was recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from framework import Finding, Message, Setting
from framework.contracts import Traits
from framework.verdict import Evidence

# The shares of feedback in the input from which a closed loop counts as hardly or not excited.
_MOSTLY_FEEDBACK, _ONLY_FEEDBACK = 0.4, 0.8
# An input's value is an outlier from this many times its usual range away from the others.
_FAR = 10


@dataclass
class LogFaults:
    """A runaway output, a closed loop that nothing excites, unclear timing, and outliers."""

    traits: ClassVar = Traits(needs="log")

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if evidence.runs_away:
            yield Finding(
                "runaway_log",
                "The experiment diverges: an output grows exponentially, which drowns the effect "
                "of the inputs.",
                "fatal",
                [
                    "Hold the plant with any controller that stabilises it, add a test signal to "
                    "the input or the reference, and record that."
                ],
            )
            return
        yield from _about_feedback(evidence)
        # The spikes of an output are left out of the model, which those of an input cannot be.
        u = np.vstack([each.u for each in evidence.log.recordings])
        for channel, values in zip(evidence.inputs + evidence.disturbances, u.T, strict=True):
            low, high = np.quantile(values, [0.01, 0.99])
            worst = values[np.argmax(np.abs(values - (low + high) / 2))]
            if 0 < _FAR * (high - low) < abs(worst - (low + high) / 2):
                yield Finding(
                    "input_outlier",
                    f"'{channel.name}' reaches {worst:.6g}, far from its usual {low:.6g} to "
                    f"{high:.6g}.",
                    remedies=["If that marks a fault of the logger, empty those cells."],
                )


def _about_feedback(evidence: Evidence) -> Iterator[Finding]:
    share, is_unclear = evidence.feedback_share, evidence.log.is_timing_unclear
    if share > _MOSTLY_FEEDBACK:
        remedies = ["Record set point steps, or steps of the input in manual."]
        if evidence.log.recordings[0].r is None:
            reference = Setting("data", "reference", placeholder="COLUMN")
            remedies.append(Message("If the set point did move, name it with ", reference, "."))
        if is_unclear:
            remedies.append(
                Message("If the loop was open, set ", Setting("data", "shift", True), ".")
            )
        how = "that nothing excites" if share > _ONLY_FEEDBACK else "with too little excitation"
        yield Finding(
            "unexcited_closed_loop",
            f"The log seems to be of a closed loop {how}: the input follows from the output, so a "
            "model may be only the inverse of the controller.",
            "fatal" if share > _ONLY_FEEDBACK else "doubt",
            remedies,
        )
    elif is_unclear:
        yield Finding(
            "unclear_timing",
            "u and y of one row follow from each other, and the data do not show which is the "
            "cause. If a controller made u, the model is only that controller's inverse.",
            remedies=[
                Message("In that case, set ", Setting("data", "shift", False), "."),
                "If the fit is then poor, record again with a larger test signal.",
            ],
        )
