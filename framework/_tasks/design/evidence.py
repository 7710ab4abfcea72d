"""Everything that was found out about one design."""

from collections.abc import Sequence
from dataclasses import dataclass

from framework._components.protocols import Controller
from framework._data.logs.log import Log
from framework._data.recording import Recording
from framework._tasks.design.findings import Finding
from framework._tasks.design.preview import Preview
from framework.identification._excitation import InputActivity
from framework.identification._validation import Validation

UNSUPPORTED = "The data cannot support this design."


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    log: Log
    training: Sequence[Recording]
    learned_from: Sequence[Recording]
    """What the controller was fitted to."""
    excitations: Sequence[InputActivity]
    controller: Controller
    validations: Sequence[Validation]
    """The controller's own model first."""
    best: Validation
    """The validation with the best fit. The preview ran on that kind of model."""
    preview: Preview
    findings: Sequence[Finding]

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
