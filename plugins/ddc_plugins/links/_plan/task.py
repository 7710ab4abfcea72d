"""The task itself."""

from dataclasses import dataclass
from typing import ClassVar

from ddc_plugins.links._plan.earlier_log import from_log
from ddc_plugins.links._plan.forecast import forecast
from ddc_plugins.links._plan.guesses import from_guesses
from ddc_plugins.links._plan.limits import limits_of
from ddc_plugins.links._plan.options import PlanOptions
from ddc_plugins.links._plan.proposal import Proposal, propose
from ddc_plugins.links._plan.report import report_of
from framework import LogStudy, Report
from framework.contracts import Traits

# A design from steps on a single loop takes about a second, and the forecast is to stay within some
# tens of seconds. A log of this many samples takes twice as long.
_MOST_LOGS, _FEWEST_LOGS, _LONG_LOG = 16, 3, 4000


@dataclass(kw_only=True)
class Plan(PlanOptions):
    """Plan a plant test from guesses or an earlier log, and forecast how good a design it gives."""

    traits: ClassVar = Traits(needs_log=False)

    def run_on(self, study: LogStudy) -> Report:
        has_log = study.has_log
        known = from_log(self, study) if has_log else from_guesses(self)
        proposal = propose(self, known, limits_of(self, known, study.controller), study.duration)
        logs = _affordable_logs(proposal) if self.logs is None else self.logs
        return report_of(self, proposal, forecast(proposal, study, logs), study, has_log)


def _affordable_logs(proposal: Proposal) -> int:
    model = proposal.known.model
    cost = model.inputs * model.outputs * max(2 * len(proposal.commands) / _LONG_LOG, 1)
    return max(int(_MOST_LOGS / cost / (4 if proposal.limits.covers_range else 1)), _FEWEST_LOGS)
