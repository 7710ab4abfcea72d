"""The report as text and as metrics."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePath

import numpy as np

from framework._components.capabilities import supports
from framework._components.description import label_with_parts
from framework._components.extras import DeclaresNeedForData
from framework._data.logs.description import size_of
from framework._data.recording import pooled
from framework._experiment.metrics import scores_of
from framework._tasks.design.evidence import Evidence
from framework._tasks.design.loop_summary import loop_lines, loop_metrics
from framework._tasks.design.rivals import gain_sections, rival_metrics, side_by_side
from framework._tasks.log_report.lines import (
    bullets,
    data_metrics,
    joined,
    model_lines,
    model_metrics,
    percent,
)
from framework.reporting import aligned, label_of, listed

# Unlike the RMS error, it does not fall when a slow loop gets a longer preview.
CLOSED_LOOP_ERROR = "preview/iae/"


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
    run = evidence.preview.run
    scores = scores_of(run)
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
        **{
            CLOSED_LOOP_ERROR + channel.name: np.inf if run.diverged else float(error * run.dt)
            for channel, error in zip(
                run.outputs, np.abs(run.y - run.reference).sum(axis=0), strict=True
            )
        },
        **rival_metrics(evidence.rivals.judged),
    }


def summarise(
    evidence: Evidence,
    metrics: Mapping[str, float],
    own_report: Sequence[str],
    worded: Callable[[str], str],
) -> list[str]:
    """``worded`` puts the options that a controller names in the words of the user's interface."""
    return joined(
        [
            [heading(evidence)],
            data_lines(evidence),
            signal_lines(evidence),
            model_lines(evidence.models),
            fit_lines(evidence),
            list(map(worded, own_report)),
            loop_lines(evidence),
            preview_lines(evidence, metrics),
            list(map(worded, _rival_lines(evidence))),
            [f"Verdict: {evidence.verdict}", *bullets(evidence.findings)],
        ]
    )


def heading(evidence: Evidence, short: bool = False) -> str:
    """A ``short`` one leaves out the solver and the folders."""
    controller, source = evidence.controller, evidence.log.source
    is_given = supports(controller, DeclaresNeedForData) and not controller.needs_data
    how = "as it was given, judged on" if is_given else "designed from"
    if short:
        source = ", ".join(PurePath(each).name for each in source.split(", "))
    label = label_of("controller", controller) if short else label_with_parts(controller)
    return f"Controller {label}, {how} {source}"


def data_lines(evidence: Evidence) -> list[str]:
    training = sum(map(len, evidence.split.training))
    split = f"The first {training} are the training data, and the last 30 % the validation data."
    return [
        size_of(evidence.log),
        *listed([split, *evidence.notes]),
    ]


def _rival_lines(evidence: Evidence) -> list[str]:
    rivals = evidence.rivals
    if not rivals.judged:
        return ["The same loop with a PID", *listed(rivals.notes)] if rivals.notes else []
    compared = [
        "Side by side on the best model of the whole log, while no constraint is active",
        *side_by_side(evidence.own, rivals.judged, evidence.judge),
        *listed(rivals.notes),
        *listed(
            ["Findings on the data or the model hold for these gains too."]
            * bool(evidence.findings)
        ),
    ]
    return joined([*gain_sections(rivals.judged, rivals.words), compared])


def signal_lines(evidence: Evidence) -> list[str]:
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


def fit_lines(evidence: Evidence) -> list[str]:
    """The fit of the models that the controller uses, or that the user asked for."""
    if not (evidence.validations and (evidence.shows_fit or evidence.own_model)):
        return []
    own, *others = evidence.validations
    held_out = np.vstack([each.u for each in evidence.split.judged])[own.samples[0] :]
    is_idle = not np.ptp(held_out, axis=0).any()
    columns, by = {}, ""
    if evidence.shows_fit:
        by = f", by the predictor {own.label} with past {own.past}"
        columns = {f"{own.steps} samples ahead": own.fit, "1 sample ahead": own.by_step[0]}
        for each in others:
            columns[f"{each.steps} ahead by {each.label}, past {each.past}"] = each.fit
    if evidence.own_model:
        columns[f"{own.steps} samples ahead by {evidence.own_model.label}"] = evidence.own_model.fit
    columns[f"{own.steps} ahead without the inputs"] = own.without_inputs
    table = [["output", *columns]]
    for i, channel in enumerate(evidence.first_recording.outputs):
        table.append([channel.label, *(percent(each[i]) for each in columns.values())])
    return [
        f"Fit on the validation data{by}",
        *aligned(table),
        *listed(["The inputs do not move there, so this fit says little."] * is_idle),
    ]


def preview_lines(evidence: Evidence, metrics: Mapping[str, float]) -> list[str]:
    run, model = evidence.preview.run, evidence.preview.model
    title = f"Closed-loop simulation, not a measurement. Its plant is a model: {model}"
    if run.diverged:
        return [title, f"  DIVERGED: {run.divergence}."]
    table = [["output", "reference moves by", "RMS error", "at the end, under a load"]]
    for channel, reference in zip(run.outputs, run.reference.T, strict=True):
        errors = (metrics[f"preview/{name}/{channel.name}"] for name in ("rms", "tail_rms"))
        table.append([channel.label, *(f"{each:.3g}" for each in (np.ptp(reference), *errors))])
    notes = ["The controller read the reference ahead."] * run.saw_future_reference
    for channel, u, logged in zip(
        run.inputs, run.u.T, pooled(evidence.log.recordings).T, strict=False
    ):
        covered = logged.min() <= u.min() and u.max() <= logged.max()
        beyond = "" if covered else ", which the log does not cover"
        unbounded = ". It has no bounds" if np.isinf([channel.low, channel.high]).all() else ""
        notes.append(
            f"'{channel.name}' runs from {u.min():.4g} to {u.max():.4g}{beyond}{unbounded}."
        )
    return [title, *aligned(table), *listed(notes)]
