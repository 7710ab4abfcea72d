"""Checks that a component keeps its contract, for a plugin's own tests.

Each takes what ``framework.run`` takes for that kind: a name, a pair of a name and options, or an
object. Further arguments set up the rest of the experiment in the same way. A fault raises
``AssertionError``, which names the rule that was broken. A member that looks like an optional
capability and is none, such as ``linearize`` for ``linearise``, gives a warning.
"""

from framework.testing._design_parts import check_check, check_exporter, check_log_format
from framework.testing._learners import check_controller, check_identifier, check_predictor
from framework.testing._links import check_link
from framework.testing._results import check_metric, check_sweep_report, check_task
from framework.testing._solvers import check_solver
from framework.testing._sources import check_excitation, check_plant

__all__ = [
    "check_check",
    "check_controller",
    "check_excitation",
    "check_exporter",
    "check_identifier",
    "check_link",
    "check_log_format",
    "check_metric",
    "check_plant",
    "check_predictor",
    "check_solver",
    "check_sweep_report",
    "check_task",
]
