"""The verdict, as the first section of a page."""

from collections.abc import Sequence

from framework._page.layout import Section, Tone
from framework._tasks.log_report.findings import Finding
from framework._tasks.log_report.lines import bullets


def verdict_section(verdict: str, findings: Sequence[Finding]) -> Section:
    tone: Tone = "doubtful" if findings else "good"
    if any(each.fatal for each in findings):
        tone = "bad"
    limit = "No check found a fault. The checks use linear models of the log, not the plant."
    return Section(verdict, bullets(findings) or [limit], tone=tone)
