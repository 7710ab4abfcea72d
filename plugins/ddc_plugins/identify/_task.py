"""From a log to a model that an engineer can read, and its plausible rivals."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ddc_plugins.identify import _figures as figures
from ddc_plugins.identify._bode import draw_bode
from ddc_plugins.identify._report.model import model_report
from framework import Error, LogStudy, Report, create_all
from framework.identification import Identification, identify
from framework.logs import Log
from framework.lti import DelayedModel
from framework.options import Component
from framework.reporting import STANDARD_ERRORS, aligned, apart, listed
from framework.tables import columns, time_column
from framework.verdict import Evidence, refusal, verdict_on

# A longer simulation is not written as a table.
_LONGEST_TABLE = 100_000


@dataclass(kw_only=True)
class Identify(Component):
    """Identify a model from a log, with confidence intervals, alternatives and residual tests."""

    models: Annotated[int, Field(ge=10, le=1000)] = 50
    """How many plausible models are drawn, for the intervals and the figures."""
    check_options: dict[str, dict[str, Any]] = field(
        default_factory=dict, metadata={"if_missing": {}}
    )
    """By the name of a check, its options, as in `task.check_options.NAME.OPTION=VALUE`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._checks = create_all("check", self.check_options)

    def run_on(self, study: LogStudy) -> Report:
        evidence = Evidence(log=study.log)
        log, first = evidence.log, evidence.log.recordings[0]
        try:
            found = identify(log.recordings, study.identifier or "auto")
        except Error as error:
            raise refusal(error, evidence, verdict_on(evidence, self._checks, "model")) from error
        evidence = dataclasses.replace(evidence, models=found)
        verdict = verdict_on(evidence, self._checks, "model")
        plausible = found.plausible_models(self.models)
        intervals = _first_order_intervals(found, plausible)
        model = Report(
            metrics={
                **{
                    f"fit/{each.name}": float(fit)
                    for each, fit in zip(first.outputs, found.simulation.fit, strict=True)
                    if not log.response
                },
                **{
                    f"model/{name}_{end}": value
                    for name, ends in intervals.items()
                    for end, value in zip(("low", "high"), ends, strict=True)
                },
            },
            summary=_interval_lines(intervals),
            tables=_tables(log, found),
            figures={
                "step": functools.partial(figures.draw_steps, found, plausible),
                "bode": functools.partial(draw_bode, found, plausible),
            },
        )
        tests = Report(metrics={}, summary=_rivals(found))
        if log.response:
            return model_report(study, evidence, verdict, model, {"Other model structures": tests})
        tests = Report(
            metrics=dict(_residual_metrics(found)),
            summary=[*tests.summary, "", *_residuals(found)],
            figures={"residuals": functools.partial(figures.draw_residuals, found)},
        )
        appendix = {"Other model structures, and the residual tests": tests}
        return model_report(study, evidence, verdict, model, appendix)


def _first_order_intervals(
    found: Identification, plausible: Sequence[DelayedModel]
) -> dict[str, tuple[float, float]]:
    """The 95 % intervals over the plausible models, for the parameters that all of them have."""
    best = found.first_order()
    others = list(filter(None, map(found.first_order, plausible))) if best else []
    if not best or len(others) < len(plausible) / 2:
        return {}
    intervals = {}
    for name, value, drawn in zip(best._fields, best, np.transpose(others), strict=True):
        if np.isfinite([value, *drawn]).all() and (name != "slope" or np.isinf(best.gain)):
            half = STANDARD_ERRORS * float(np.sqrt(np.mean((drawn - value) ** 2)))
            low = value - half if name in ("gain", "slope") else max(value - half, 0.0)
            intervals[name] = low, value + half
    return intervals


def _interval_lines(intervals: dict[str, tuple[float, float]]) -> list[str]:
    parts = [f"{k.replace('_', ' ')} {' to '.join(apart(ends))}" for k, ends in intervals.items()]
    return listed([f"95 % intervals, over all structures: {', '.join(parts)}"]) if parts else []


def _rivals(found: Identification) -> list[str]:
    table = [["structure", "parameters", "BIC above the best", "share of the plausible models"]]
    table += [
        [
            each.estimate.label,
            str(each.estimate.parameters),
            f"{each.score:.1f}",
            f"{100 * each.weight:.0f} %",
        ]
        for each in found.candidates
    ]
    return ["The structures that were compared", *aligned(table)]


def _residuals(found: Identification) -> list[str]:
    first = found.log.recordings[0]
    table = [["output", "whiteness", *(f"unrelated to '{each.name}'" for each in first.inputs)]]
    for channel, tests in zip(first.outputs, found.residuals, strict=True):
        cells = [
            f"{'passed' if each.passed else 'FAILED'} (p = {each.chance:.2g})"
            for each in (tests.whiteness, *tests.inputs)
        ]
        table.append([channel.label, *cells])
    failed = any(
        not each.passed
        for tests in found.residuals
        for each in tests.inputs[: found.log.moved_inputs]
    )
    remark = "The model misses some of an input's effect."
    remark += " Its intervals were widened for that." * (not found.fits_response)
    return [
        "Tests of the prediction errors, at the 1 % level",
        *aligned(table),
        *listed([remark] * failed),
    ]


def _residual_metrics(found: Identification) -> Iterator[tuple[str, float]]:
    for channel, tests in zip(found.log.recordings[0].outputs, found.residuals, strict=True):
        yield f"residuals/whiteness/{channel.name}", tests.whiteness.chance
        yield f"residuals/independence/{channel.name}", min(each.chance for each in tests.inputs)


def _tables(log: Log, found: Identification) -> dict[str, dict[str, ArrayLike]]:
    first = log.recordings[0]
    steps = figures.step_responses(found, found.model)
    step_table = dict(time_column(first, np.arange(len(steps))))
    for j, channel in enumerate(first.inputs):
        step_table |= columns(first.outputs, steps[:, :, j], f"step of {channel.name}/")
    tables = {"step": step_table}
    if found.log.samples <= _LONGEST_TABLE and not log.response:
        tables["simulation"] = {
            **time_column(first, np.arange(found.log.samples)),
            **columns(first.outputs, np.vstack([each.y for each in log.recordings])),
            **columns(first.outputs, found.simulation.y, "simulated/"),
        }
    return tables
