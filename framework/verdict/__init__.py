"""From a log and a controller to the evidence, and from the evidence to a verdict.

A check, which a plugin offers with the hook ``ddc_checks``, turns ``Evidence`` into findings.
The functions here are the stages of ``task=design``, for any task to use. In their order they are
``split_log``, ``fit_controller``, ``validate``, ``Judge``, ``rivals_of``, ``verdict_on`` and
``design_report``. A task that stops at the model ends with ``model_report``.
"""

from framework._messages import Finding
from framework.tuning._robustness import Robustness
from framework.verdict._checks import Check, Verdict, refusal, verdict_on
from framework.verdict._evidence import Evidence, JudgedLoop
from framework.verdict._fitting import fit_controller
from framework.verdict._hold_out import split_log
from framework.verdict._judge import Judge
from framework.verdict._predictions import validate
from framework.verdict._preview import Preview
from framework.verdict._report.assembly import design_report
from framework.verdict._report.model import model_report
from framework.verdict._rivals import rivals_of

__all__ = [
    "Check",
    "Evidence",
    "Finding",
    "Judge",
    "JudgedLoop",
    "Preview",
    "Robustness",
    "Verdict",
    "design_report",
    "fit_controller",
    "model_report",
    "refusal",
    "rivals_of",
    "split_log",
    "validate",
    "verdict_on",
]
