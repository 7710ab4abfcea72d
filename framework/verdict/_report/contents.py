"""All that the report of a design tells of."""

from dataclasses import dataclass

from framework._components.protocols import Controller
from framework._data.recording import Recording
from framework._experiment.log_study import LogStudy
from framework.verdict._checks import Verdict
from framework.verdict._evidence import Evidence
from framework.verdict._hold_out import Split
from framework.verdict._judge import Judge, Judged
from framework.verdict._predictions import Fits
from framework.verdict._preview import Preview
from framework.verdict._rivals import Compared


@dataclass(frozen=True, eq=False)
class Contents:
    study: LogStudy
    evidence: Evidence
    verdict: Verdict
    split: Split
    fits: Fits
    judge: Judge
    design: Judged
    rivals: Compared

    @property
    def controller(self) -> Controller:
        return self.design.controller

    @property
    def channels(self) -> Recording:
        """The first segment of the log, which tells the channels and the sample time."""
        return self.evidence.log.recordings[0]

    @property
    def preview(self) -> Preview:
        """The simulation at the middle of the range."""
        preview = self.design.loops[0].preview
        assert preview is not None, "A design is judged with a simulation."
        return preview
