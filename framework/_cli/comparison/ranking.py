"""The jobs of a sweep, grouped by case, averaged over seeds and ranked."""

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from framework._cli.comparison.objective import Objective
from framework._cli.outcome import Outcome, label

# These set the problem, so jobs that differ in them are not ranked against each other.
_PROBLEM = ("plant", "reference", "duration", "data", "task", "experiment")

STAR = "* read the reference ahead, which a PID cannot. reference.preview=false hides it from all."


@dataclass(frozen=True)
class Candidate:
    """The jobs that differ only in their seed."""

    jobs: list[Outcome]
    varied: dict[str, str]
    metric: str

    @property
    def name(self) -> str:
        return label(self.varied) or "all jobs"

    @property
    def failed(self) -> int:
        return sum(each.status == "FAILED" for each in self.jobs)

    @property
    def diverged(self) -> int:
        return sum(each.diverged and each.status != "FAILED" for each in self.jobs)

    @property
    def faults(self) -> str:
        counts = {"failed": self.failed, "diverged": self.diverged}
        counts["not supported"] = sum(
            each.is_unsupported and not each.diverged for each in self.jobs
        )
        return ", ".join(f"{count} {what}" for what, count in counts.items() if count)

    @property
    def saw_future_reference(self) -> bool:
        return any(each.saw_future_reference for each in self.jobs)

    @property
    def marked_name(self) -> str:
        """With a star if it read the reference ahead."""
        return self.name + " *" * self.saw_future_reference

    def shows(self, metric: str) -> bool:
        """A fit says nothing of a controller that does not use the predictor, unless asked for."""
        is_asked_for = metric == self.metric or any(
            key.startswith("predictor") for key in self.varied
        )
        is_fit = metric.startswith(("fit/", "fit_one_step/"))
        return is_asked_for or not (is_fit and any(each.has_foreign_fit for each in self.jobs))

    def scores(self, metric: str | None = None) -> list[float]:
        if metric and not self.shows(metric):
            return []
        values = (each.score(metric or self.metric) for each in self.jobs)
        return [each for each in values if not math.isnan(each)]

    def mean(self, metric: str | None = None) -> float:
        return statistics.fmean(self.scores(metric) or [math.nan])

    def spread(self, metric: str | None = None) -> float:
        scores = self.scores(metric)
        return statistics.stdev(scores) if len(scores) > 1 else math.nan


Ranking = dict[str, list[Candidate]]


def rank(outcomes: Sequence[Outcome], objective: Objective) -> Ranking:
    """For each case, its candidates from best to worst."""
    keys = {key for each in outcomes for key in each.varied} - {"seed"}
    of_case = {key for key in keys if key.split(".")[0] in _PROBLEM}
    if of_case == keys:
        of_case = set()
    grouped: dict[
        tuple[tuple[str, str], ...], dict[tuple[tuple[str, str], ...], list[Outcome]]
    ] = {}
    for each in outcomes:
        case = tuple(item for item in each.varied.items() if item[0] in of_case)
        own = tuple(item for item in each.varied.items() if item[0] in keys - of_case)
        grouped.setdefault(case, {}).setdefault(own, []).append(each)

    ranking = {}
    for case, groups in grouped.items():
        metric = _metric([job for jobs in groups.values() for job in jobs], objective)
        candidates = [Candidate(jobs, dict(own), metric) for own, jobs in groups.items()]
        order = functools.partial(_order, maximise=objective.maximises(metric))
        name = label(dict(case))
        ranking[str(dict(case)) if name in ranking else name] = sorted(candidates, key=order)
    return ranking


def _metric(jobs: Sequence[Outcome], objective: Objective) -> str:
    """The one that the jobs chose, or the usual one if none has that."""
    chosen = (each.objective for each in jobs if each.objective in each.metrics)
    usual = (Objective().chosen(each.metrics, None) for each in jobs if each.metrics)
    return next(chosen, None) or next(usual, objective.metric or "")


def _order(candidate: Candidate, maximise: bool) -> tuple[float, float, int]:
    """A good mean over the runs that are left never makes up for those that are not."""
    mean = candidate.mean() if candidate.scores() else 0.0
    share = len(candidate.scores()) / len(candidate.jobs)
    return -share, -mean if maximise else mean, candidate.failed
