"""From a log and a controller to the evidence, and from the evidence to a verdict.

A check, which a plugin offers with the hook ``ddc_checks``, turns ``Evidence`` into findings.
The functions here are the stages of ``task=design``, for any task to use. In their order they are
``split_log``, ``fit_controller``, ``validate``, ``Judge``, ``rivals_of``, ``verdict_on`` and
``deliver``. The reports of the built-in tasks are in ``ddc_plugins.identify``.
"""

from framework._components.disturbances import unused_disturbances
from framework._messages import Finding
from framework.tuning._robustness import Robustness
from framework.verdict._checks import Check, Verdict, refusal, verdict_on
from framework.verdict._delivery import deliver
from framework.verdict._evidence import Evidence, JudgedLoop
from framework.verdict._fitting import fit_controller
from framework.verdict._hold_out import Split, split_log
from framework.verdict._judge import Judge, Judged
from framework.verdict._predictions import Fits, validate
from framework.verdict._preview import Preview
from framework.verdict._rivals import Compared, rivals_of

__all__ = [
    "Check",
    "Compared",
    "Evidence",
    "Finding",
    "Fits",
    "Judge",
    "Judged",
    "JudgedLoop",
    "Preview",
    "Robustness",
    "Split",
    "Verdict",
    "deliver",
    "fit_controller",
    "refusal",
    "rivals_of",
    "split_log",
    "unused_disturbances",
    "validate",
    "verdict_on",
]
