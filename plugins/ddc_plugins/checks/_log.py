"""What speaks against a log as it was recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ddc_plugins.checks._feedback import about_feedback
from framework import Finding
from framework.contracts import Traits, bounds_of
from framework.reporting import apart
from framework.verdict import Evidence

# An input's value is an outlier from this many times its usual range away from the others.
_FAR = 10
# An input passes a bound if it does by this share of its range, which noise does not.
_BEYOND = 0.02
# A test is spoilt if an input is at its limits in this share of the rows.
_SATURATED = 0.25


@dataclass
class LogFaults:
    """A runaway output, a closed loop that nothing excites or that saturates, and outliers."""

    traits: ClassVar = Traits(needs="log")

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if evidence.log.response:  # Its signals are no measurements.
            return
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
        yield from about_feedback(evidence)
        yield from _about_saturation(evidence)
        # The spikes of an output are left out of the model, which those of an input cannot be.
        u = np.vstack([each.u for each in evidence.log.recordings])
        for channel, values in zip(evidence.inputs + evidence.disturbances, u.T, strict=True):
            low, high = np.quantile(values, [0.01, 0.99])
            worst = values[np.argmax(np.abs(values - (low + high) / 2))]
            if 0 < _FAR * (high - low) < abs(worst - (low + high) / 2):
                far, usual = apart([worst, low], 6)[0], " to ".join(apart([low, high], 6))
                yield Finding(
                    "input_outlier",
                    f"'{channel.name}' reaches {far}, far from its usual {usual}.",
                    remedies=["If that marks a fault of the logger, empty those cells."],
                )


def _about_saturation(evidence: Evidence) -> Iterator[Finding]:
    recordings = [each for each in evidence.log.recordings if each.excitation is not None]
    for j, channel in enumerate(evidence.inputs if recordings else ()):
        u, added = (
            np.concatenate([getattr(each, name)[:, j] for each in recordings])
            for name in ("u", "excitation")
        )
        # A test signal with two levels is at its ends by design.
        share, by_design = (np.mean((x == x.min()) | (x == x.max())) for x in (u, added))
        if share > _SATURATED > by_design:
            yield Finding(
                "saturated_test",
                f"'{channel.name}' is at a limit in {100 * share:.0f} % of the log, so the test "
                "signal often does not reach the plant. The loop of the test may be unstable.",
                remedies=["Lower that loop's gain, or the test signal, and record again."],
            )


@dataclass
class InputBounds:
    """A logged input that passes the bounds which the controller was given."""

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if evidence.log.response:  # Its signals are no measurements.
            return
        bounds = bounds_of(evidence.controller, len(evidence.inputs))
        u = np.vstack([each.u for each in evidence.log.recordings])
        for channel, values, low, high in zip(evidence.inputs, u.T, *bounds, strict=False):
            if max(low - values.min(), values.max() - high) > _BEYOND * np.ptp(values):
                ends = apart([values.min(), values.max(), low, high], 6)
                yield Finding(
                    "command_beyond_bounds",
                    f"The logged '{channel.name}' runs from {ends[0]} to {ends[1]}, "
                    f"beyond the bounds {ends[2]} to {ends[3]} that were given. "
                    "If the actuator stops at those, the log holds the command and not what "
                    "acted, and a linear model has too little gain.",
                    "note",
                    ["In that case, clip the column to the bounds."],
                )
