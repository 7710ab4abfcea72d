"""Whether a result hangs on the guess of which u acted before a row's y was measured."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import framework
from ddc_plugins.checks._feedback import about_feedback
from framework import Finding, Message, Setting
from framework.contracts import Traits
from framework.identification import Identification, identify
from framework.verdict import Evidence, Judge

# Two models differ if their step responses do by this share, which usual margins do not cover.
_DIFFERENT = 0.3
_UNCLEAR = "The data do not show whether a row's y answers its u, or a controller made u from y."


@dataclass
class RowTiming:
    """Where the timing of a row is unclear, the log is also fitted the other way."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        log, found = evidence.log, evidence.models
        assert found is not None
        # A closed loop that nothing excites has a finding of its own.
        if not log.is_timing_unclear or any(about_feedback(evidence)):
            return
        recordings = log.with_other_timing()
        other = identify(recordings, framework.create("identifier", "auto", nonlinear=False))
        if evidence.controller is None:
            differs = _models_differ(*((found, other) if log.shifted else (other, found)))
            result = "is very different" if differs else "is much the same"
        else:
            judged = Judge(other, recordings).judged(copy.deepcopy(evidence.controller), False)
            differs = any(each.doubt for each in judged.loops)
            result = "leaves the loop in doubt" if differs else "gives a robust loop too"
        text = f"{_UNCLEAR} So the log was fitted both ways, and the other model {result}."
        if not differs:
            yield Finding("unclear_timing", text, "note")
            return
        remedy = Message(
            "Set ",
            Setting("data", "shift", True),
            " if the loop was open, and ",
            Setting("data", "shift", False),
            " if it was closed.",
        )
        yield Finding("unclear_timing", text, remedies=[remedy])


def _models_differ(shifted: Identification, unshifted: Identification) -> bool:
    """Apart from the one sample by which the shift delays the response."""
    samples, (u_scale, y_scale) = int(3 * shifted.time_scales.response_time), shifted.log.spreads
    late, early = (
        each.model.step_response(samples + 3) * u_scale / y_scale[:, np.newaxis]
        for each in (shifted, unshifted)
    )
    return bool(np.linalg.norm(late[1:] - early[:-1]) > _DIFFERENT * np.linalg.norm(late))
