"""The check that tells of a controller in the log that was close to instability."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ddc_plugins.robust._running_controller import running_controller
from framework import Finding
from framework.contracts import Traits
from framework.tuning import compare_gains
from framework.verdict import Evidence

# From this Ms on, a loop may not survive half as much gain again.
_HIGHEST_PEAK = 3.0
# With more feedback than this in the input, the model may be only the controller's inverse.
_MOST_FEEDBACK = 0.8


@dataclass
class RunningController:
    """A PID that was in charge during the log, and close to instability."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        found = evidence.models
        assert found is not None
        is_single = len(evidence.inputs) == len(evidence.outputs) == 1
        if not is_single or evidence.feedback_share > _MOST_FEEDBACK:
            return
        gains = running_controller(evidence.log.recordings, 0, 0)
        values, characteristic = found.model.response(np.exp([1e-3j / found.log.samples]))
        # In open loop, the inverse of the plant may pass for a controller of the wrong sign.
        if gains is None or gains.kp * (values[0, 0, 0] * characteristic[0]).real <= 0:
            return
        peak = compare_gains(found, {"running": gains}).metrics["compared/running/ms"]
        if peak > _HIGHEST_PEAK:
            how = "its loop is unstable" if math.isinf(peak) else f"its Ms is {peak:.2g}"
            yield Finding(
                "running_near_instability",
                "The controller that was running during the log is close to instability: on the "
                f"best model {how}, where an Ms of 1.2 to 2 is usual.",
                "note",
                ["Until it is tuned again, a lower gain would calm a plant that is itself stable."],
            )
