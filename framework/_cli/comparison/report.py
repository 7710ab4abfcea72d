"""The ranking of a sweep as a report."""

import functools
import math
import statistics
from collections.abc import Sequence
from typing import Any

from framework._cli.comparison.figure import draw_comparison
from framework._cli.comparison.objective import Objective
from framework._cli.comparison.ranking import STAR, Candidate, Ranking, rank
from framework._cli.comparison.responses import draw_responses, with_traces
from framework._cli.outcome import Outcome
from framework._experiment.report import Report
from framework._experiment.statistics import SPREAD
from framework.reporting import aligned, columns_of

_MOST_ROWS, _MOST_OTHERS = 20, 3


def compare(outcomes: Sequence[Outcome], objective: Objective) -> Report:
    counts = {
        "jobs": len(outcomes),
        "failed_jobs": sum(each.status == "FAILED" for each in outcomes),
        "diverged_jobs": sum(each.diverged for each in outcomes),
    }
    if not outcomes:
        return Report(metrics=counts, summary=["No job came to an end."])
    ranking = rank(outcomes, objective)
    summary = []
    for case, candidates in ranking.items():
        best = "highest" if objective.maximises(candidates[0].metric) else "lowest"
        heading = f"Ranked by failures, then by {best} {candidates[0].metric or 'score'}"
        summary += [f"{heading}, for {case}" if case else heading, *_table(candidates), ""]
    if len(ranking) > 1:
        summary += ["Over all cases", *_overall(ranking), ""]
    summary.append(
        "Each value is the mean +- the standard deviation over the runs that ended well."
    )
    summary += [f"Those marked {STAR}"] * any(each.saw_future_reference for each in outcomes)
    figures = {"comparison": functools.partial(draw_comparison, ranking)}
    if traced := with_traces(ranking):
        figures["responses"] = functools.partial(draw_responses, traced)
    rows = [
        _row(place, each)
        for candidates in ranking.values()
        for place, each in enumerate(candidates, 1)
    ]
    jobs = [
        {"job": each.number, **each.varied, "status": each.status, "error": each.error}
        | each.metrics
        for each in outcomes
    ]
    return Report(
        metrics=counts,
        summary=summary,
        tables={"comparison": columns_of(rows), "jobs": columns_of(jobs)},
        figures=figures,
    )


def _names(candidates: Sequence[Candidate]) -> list[str]:
    jobs = (job for each in candidates for job in each.jobs)
    names = dict.fromkeys(name for job in jobs for name in job.metrics)
    return [name for name in names if not name.startswith(SPREAD) and "diverged" not in name]


def _table(candidates: Sequence[Candidate]) -> list[str]:
    metric = candidates[0].metric
    alike = [each for each in _names(candidates) if each.startswith(("rms/", "fit/"))]
    alike = [name for name in alike if any(each.shows(name) for each in candidates)]
    others = [each for each in alike if each != metric][:_MOST_OTHERS]
    others += [each for each in _names(candidates) if each == "loop/ms" != metric]
    others += [each for each in _names(candidates) if each == "step_ms/median" != metric]
    table = [["", "", "runs", "failures", metric, *others]]
    for place, each in enumerate(candidates[:_MOST_ROWS], 1):
        spread = "" if math.isnan(each.spread()) else f" +- {each.spread():.2g}"
        values = [_number(each.mean()) + spread, *(_number(each.mean(name)) for name in others)]
        table.append(
            [str(place), each.marked_name, str(len(each.jobs)), each.faults or "-", *values]
        )
    more = len(candidates) - _MOST_ROWS
    return aligned(table) + [f"  and {more} more, in comparison.csv"] * (more > 0)


def _overall(ranking: Ranking) -> list[str]:
    places: dict[str, list[int]] = {}
    jobs: dict[str, list[Outcome]] = {}
    for candidates in ranking.values():
        for place, each in enumerate(candidates, 1):
            places.setdefault(each.name, []).append(place)
            jobs.setdefault(each.name, []).extend(each.jobs)
    pooled = {name: Candidate(each, {}, "") for name, each in jobs.items()}

    def order(name: str) -> tuple[float, float]:
        each = pooled[name]
        return (each.failed + each.diverged) / len(each.jobs), statistics.fmean(places[name])

    table = [["", "", "runs", "failures", "mean place"]]
    for place, name in enumerate(sorted(places, key=order)[:_MOST_ROWS], 1):
        runs, faults = str(len(jobs[name])), pooled[name].faults or "-"
        marked = name + " *" * pooled[name].saw_future_reference
        table.append([str(place), marked, runs, faults, f"{order(name)[1]:.2g}"])
    return aligned(table)


def _row(place: int, candidate: Candidate) -> dict[str, Any]:
    swept = {key: value for key, value in candidate.jobs[0].varied.items() if key != "seed"}
    counts = {"runs": len(candidate.jobs), "failed": candidate.failed}
    row: dict[str, Any] = {"rank": place, **swept, **counts, "diverged": candidate.diverged}
    for name in dict.fromkeys([candidate.metric, *_names([candidate])]):
        if name and name not in row:
            row |= {name: candidate.mean(name), SPREAD + name: candidate.spread(name)}
    return row


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"
