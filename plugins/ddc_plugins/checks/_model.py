"""Whether the best model explains the log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from framework import Channel, Finding, Message, Setting
from framework.contracts import Traits
from framework.identification import Identification
from framework.verdict import Evidence

# By how much the inputs must lower a model's deviance for a design, and for one without a doubt.
_NO_EVIDENCE, _WEAK_EVIDENCE = 8.0, 16.0
# The fit of a simulation, in %, below which it explains next to nothing, and too little.
_USELESS_FIT, _POOR_FIT = 10.0, 50.0
# From this fit on, little is left to be wrong about.
_CLOSE_FIT = 90.0
# A residual test fails at this level. At the usual 1 %, one log in fifty would by chance.
_FAILED, _NORMAL_QUANTILE = 1e-4, 2.576
# The share of the inputs' effect that a model may miss in its predictions.
_MISSED = 0.25
_MANY_MOVES = 8
_NAME_THE_REST = Message(
    "Move the inputs further, or name what else acts on it with ",
    Setting("data", "disturbances", placeholder="COLUMN"),
    ".",
)


@dataclass
class ModelFit:
    """A model that does not explain the log, or needs drift, backlash or guessed inputs to."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        """A fault of one output is a doubt. It is fatal if no output responds."""
        found = evidence.models
        assert found is not None
        if evidence.log.response:  # The check of the frequency response judges that model.
            return
        for j, period in found.slow_inputs.items():
            yield Finding(
                "slow_input",
                f"'{(evidence.inputs + evidence.disturbances)[j].name}' is renewed in the log only "
                f"every {period} rows, but the outputs show that it moves in between. The model "
                "rests on a guess of those moves.",
                remedies=["Log it as often as the outputs."],
            )
        fits, failed = found.simulation.fit, [_has_failed(each) for each in found.residuals]
        # A model that explains next to nothing of an output needs more to be believed.
        strengths = found.evidence / np.where(fits < _USELESS_FIT, 10, 1)
        # That measure presumes white errors. Without them, a fair fit to many moves is evidence.
        is_rich = min(each.moves for each in evidence.activity) >= _MANY_MOVES
        strengths[np.logical_and(failed, fits > _POOR_FIT) & is_rich] = np.inf
        for i, channel in enumerate(evidence.outputs):
            if strengths[i] < _WEAK_EVIDENCE:
                yield Finding(
                    "no_response",
                    f"The effect of the inputs on '{channel.name}' can hardly be told from noise "
                    "and drift.",
                    "fatal" if np.all(strengths < _NO_EVIDENCE) else "doubt",
                    ["Check the choice of inputs, and move them further and more often."],
                )
                continue
            if fits[i] < _POOR_FIT:
                text = (
                    f"The model's simulation fits '{channel.name}' to only {fits[i]:.0f} %, so "
                    "something else moves it much, or the plant is far from linear."
                )
                yield Finding("poor_fit", text, remedies=[_NAME_THE_REST])
            elif failed[i]:
                yield _about_the_residuals(channel, found, i)
            # A close fit to many moves cannot come from a ramp, however steep that is.
            if fits[i] < _CLOSE_FIT or not is_rich:
                yield from _about_the_drift(channel, evidence, found, i)
        if play := found.backlash:
            yield Finding(
                "backlash",
                f"'{evidence.inputs[play.input].name}' has backlash: it takes a change of about "
                f"{2 * play.half_width:.2g} to reverse the actuator. The model is that of the "
                "plant behind it. The loop may hunt around its set point, and small moves are "
                "lost.",
                remedies=["Have the actuator serviced, or give it a positioner."],
            )


def _has_failed(tests: Any) -> bool:
    return bool(min(each.chance for each in (tests.whiteness, *tests.inputs)) < _FAILED)


def _about_the_residuals(channel: Channel, found: Identification, i: int) -> Finding:
    """A log with little noise fails the tests by a misfit that is of no account. That is a note."""
    fit, tests = found.simulation.fit[i], found.residuals[i]
    rows = (_NORMAL_QUANTILE / tests.whiteness.bound) ** 2
    # Both are in variances of the prediction error.
    missed = max(np.sum(each.values**2) - len(each.values) / rows for each in tests.inputs)
    explained = np.expm1(min(max(found.evidence[i], 0) * tests.redundancy / rows, 50))
    text = f"The model of '{channel.name}' fails the tests of its prediction errors"
    if fit > _CLOSE_FIT and missed <= _MISSED**2 * explained:
        return Finding("failed_residual_tests", f"{text}, but what it misses is small.", "note")
    return Finding(
        "failed_residual_tests",
        f"{text}, and its simulation fits to {fit:.0f} %. So the plant does something that the "
        "model does not show, and that its margins do not allow for.",
        remedies=["Look at the model's simulation for where it is wrong.", _NAME_THE_REST],
    )


def _about_the_drift(
    channel: Channel, evidence: Evidence, found: Identification, i: int
) -> Iterator[Finding]:
    drift, response = found.simulation.drift[i], found.simulation.response_range[i]
    # An integrator ramps whenever its input is off balance.
    longest = max(map(len, evidence.log.recordings))
    if abs(drift) > response and found.time_scales.duration.max() < longest / 3:
        yield Finding(
            "large_drift",
            f"The model needs '{channel.name}' to drift by {drift:+.3g} by itself, which is more "
            f"than the {response:.3g} that it ascribes to the inputs. If that is not so, its gain "
            "is wrong, perhaps even in its sign.",
            remedies=[_NAME_THE_REST],
        )
