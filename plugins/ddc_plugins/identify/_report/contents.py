"""All that the report of a design tells of."""

from dataclasses import dataclass

from framework import Controller, LogStudy, Recording
from framework.verdict import Compared, Evidence, Fits, Judge, Judged, Preview, Split, Verdict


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
