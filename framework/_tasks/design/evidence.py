"""Everything that was found out about one design."""

from collections.abc import Sequence
from dataclasses import dataclass

from framework._components.protocols import Controller
from framework._data.logs.log import Log
from framework._data.recording import Recording
from framework._tasks.design.hold_out import Split
from framework._tasks.design.judged import Judge, Judged
from framework._tasks.design.preview import Preview
from framework._tasks.design.rivals import Rivals
from framework._tasks.log_report.findings import Finding
from framework.identification import Identification
from framework.identification._excitation import InputActivity
from framework.identification._validation import Validation
from framework.tuning._robustness import Robustness

UNSUPPORTED = "The data cannot support this design."


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    log: Log
    split: Split
    excitations: Sequence[InputActivity]
    """Of the inputs that the controller learned from."""
    own: Judged
    """The controller that was designed."""
    rivals: Rivals
    judge: Judge
    validations: Sequence[Validation]
    """Of the predictors, the controller's own first. There is none if the log is too short."""
    own_model: Validation | None
    """Of the model that the controller identified, if it did."""
    models: Identification
    """Of the whole log. The loop is judged on these."""
    shows_fit: bool
    """Whether the controller uses the predictor, or the user asked for its fit."""
    preview: Preview
    notes: Sequence[str]
    findings: Sequence[Finding]

    @property
    def controller(self) -> Controller:
        return self.own.controller

    @property
    def robustness(self) -> Robustness | None:
        """None for a controller that is not linear."""
        return self.own.robustness

    @property
    def first_recording(self) -> Recording:
        """The first segment of the log, which tells the channels and the sample time."""
        return self.log.recordings[0]

    @property
    def supported(self) -> bool:
        return not any(each.fatal for each in self.findings)

    @property
    def verdict(self) -> str:
        if not self.supported:
            return UNSUPPORTED
        if self.findings:
            return f"This design is doubtful, for {len(self.findings)} reason(s)."
        return "The data support this design."
