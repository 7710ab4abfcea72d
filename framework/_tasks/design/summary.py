"""The report as text and as metrics."""

from collections.abc import Mapping, Sequence

import numpy as np

from framework._components.description import label_with_parts
from framework._data.recording import pooled
from framework._experiment.metrics import scores_of
from framework._tasks.design.evidence import Evidence
from framework._tasks.design.loop_summary import loop_lines, loop_metrics
from framework._tasks.log_report.lines import (
    bullets,
    data_metrics,
    joined,
    listed,
    model_lines,
    model_metrics,
    percent,
    size_of,
)
from framework.reporting import aligned


def metrics_of(evidence: Evidence) -> dict[str, float]:
    first, fits, past = evidence.first_recording, {}, {}
    for own in evidence.validations[:1]:
        fits = {
            "fit": own.fit,
            "fit_one_step": own.by_step[0],
            "fit_without_inputs": own.without_inputs,
        }
        past = {"model/past": own.past}
    if evidence.own_model:
        fits["fit_own_model"] = evidence.own_model.fit
    means = pooled(evidence.split.learned_from).mean(axis=0)
    scores = scores_of(evidence.preview.run)
    return {
        **{
            f"{name}/{channel.name}": float(value)
            for name, values in fits.items()
            for channel, value in zip(first.outputs, values, strict=True)
            if not np.isnan(value)
        },
        "supported": int(evidence.supported),
        "findings": len(evidence.findings),
        **loop_metrics(evidence),
        **model_metrics(evidence.models),
        **past,
        **data_metrics(evidence.log),
        **{
            f"operating_point/{channel.name}": float(mean)
            for channel, mean in zip(first.inputs + first.outputs, means, strict=True)
        },
        "fit_ms": scores.pop("fit_ms"),
        **{f"preview/{name}": value for name, value in scores.items()},
    }


def summarise(
    evidence: Evidence, metrics: Mapping[str, float], own_report: Sequence[str]
) -> list[str]:
    training = sum(map(len, evidence.split.training))
    return joined(
        [
            [
                f"Controller {label_with_parts(evidence.controller)}, "
                f"designed from {evidence.log.source}"
            ],
            [
                f"{size_of(evidence.log)} The first {training} are learned from, "
                "and the last 30 % are held out.",
                *listed(evidence.notes),
            ],
            _signals(evidence),
            model_lines(evidence.models),
            _fits(evidence) if evidence.validations else [],
            own_report,
            loop_lines(evidence),
            _preview(evidence, metrics),
            [f"Verdict: {evidence.verdict}", *bullets(evidence.findings)],
        ]
    )


def _signals(evidence: Evidence) -> list[str]:
    first, signals = evidence.first_recording, pooled(evidence.split.learned_from)
    table = [["", "mean", "std", "lowest", "highest", "moves", "90 % of power"]]
    excitations = [
        [str(each.moves), f"below {each.bandwidth:.2g} Hz"] for each in evidence.excitations
    ]
    excitations += [["", ""]] * len(first.outputs)
    for channel, x, more in zip(first.inputs + first.outputs, signals.T, excitations, strict=True):
        numbers = f"{x.mean():.6g}", f"{x.std():.3g}", f"{x.min():.6g}", f"{x.max():.6g}"
        table.append([channel.label, *numbers, *more])
    return ["Operating point (the mean) and excitation", *aligned(table)]


def _fits(evidence: Evidence) -> list[str]:
    own, *others = evidence.validations
    held_out = np.vstack([each.u for each in evidence.split.judged])[own.samples[0] :]
    is_idle = not np.ptp(held_out, axis=0).any()
    columns = {
        f"{own.steps} samples ahead": own.fit,
        "1 sample ahead": own.by_step[0],
        f"{own.steps} ahead without the inputs": own.without_inputs,
        **{f"{each.steps} ahead by {each.label}, past {each.past}": each.fit for each in others},
    }
    if evidence.own_model:
        columns[f"{own.steps} ahead by {evidence.own_model.label}"] = evidence.own_model.fit
    table = [["output", *columns]]
    for i, channel in enumerate(evidence.first_recording.outputs):
        table.append([channel.label, *(percent(each[i]) for each in columns.values())])
    return [
        f"Fit on the held-out data, by the predictor {own.label} with past {own.past}",
        *aligned(table),
        *listed(["The inputs do not move there, so this fit says little."] * is_idle),
    ]


def _preview(evidence: Evidence, metrics: Mapping[str, float]) -> list[str]:
    run, model = evidence.preview.run, evidence.preview.model
    heading = f"Preview: a prediction, not a measurement. Its plant is a model: {model}"
    if run.diverged:
        return [heading, f"  DIVERGED: {run.divergence}."]
    table = [["output", "reference moves by", "RMS error", "at the end, under a load"]]
    for channel, reference in zip(run.outputs, run.reference.T, strict=True):
        errors = (metrics[f"preview/{name}/{channel.name}"] for name in ("rms", "tail_rms"))
        table.append([channel.label, *(f"{each:.3g}" for each in (np.ptp(reference), *errors))])
    notes = []
    for channel, u, logged in zip(
        run.inputs, run.u.T, pooled(evidence.log.recordings).T, strict=False
    ):
        covered = logged.min() <= u.min() and u.max() <= logged.max()
        beyond = "" if covered else ", which the log does not cover"
        unbounded = ". It has no bounds" if np.isinf([channel.low, channel.high]).all() else ""
        notes.append(
            f"'{channel.name}' runs from {u.min():.4g} to {u.max():.4g}{beyond}{unbounded}."
        )
    return [heading, *aligned(table), *listed(notes)]
