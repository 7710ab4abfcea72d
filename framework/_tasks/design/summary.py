"""The report as text and as metrics."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from framework._components.description import label_with_parts
from framework._data.logs.options import Data
from framework._data.recording import moved_inputs, pooled
from framework._experiment.metrics import scores_of
from framework._tasks.design.evidence import Evidence
from framework._tasks.design.findings import Finding
from framework.reporting import aligned


def metrics_of(evidence: Evidence) -> dict[str, float]:
    first, own = evidence.first_recording, evidence.validations[0]
    fits = {
        "fit": own.fit,
        "fit_one_step": own.by_step[0],
        "fit_without_inputs": own.without_inputs,
    }
    means = pooled(evidence.learned_from).mean(axis=0)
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
        "model/past": own.past,
        "data/samples": sum(map(len, evidence.log.recordings)),
        "data/stretches": len(evidence.log.recordings),
        "data/dt": first.dt,
        "data/shifted": int(evidence.log.shifted),
        **{
            f"operating_point/{channel.name}": float(mean)
            for channel, mean in zip(first.inputs + first.outputs, means, strict=True)
        },
        "fit_ms": scores.pop("fit_ms"),
        **{f"preview/{name}": value for name, value in scores.items()},
    }


def summarise(
    evidence: Evidence, data: Data, metrics: Mapping[str, float], own_report: Sequence[str]
) -> list[str]:
    source = evidence.log.source
    sections = [
        [f"Controller {label_with_parts(evidence.controller)}, designed from {source}"],
        _data(evidence, data),
        _signals(evidence),
        _fits(evidence),
        own_report,
        _preview(evidence, metrics),
        [f"Verdict: {evidence.verdict}", *bullets(evidence.findings)],
    ]
    return [line for section in sections if section for line in ["", *section]][1:]


def bullets(findings: Iterable[Finding]) -> list[str]:
    """The fatal ones first."""
    return _listed(each.text for each in sorted(findings, key=lambda each: not each.fatal))


def _listed(texts: Iterable[str]) -> list[str]:
    return [
        line
        for text in texts
        for line in textwrap.wrap(text, 100, initial_indent="  - ", subsequent_indent="    ")
    ]


def _data(evidence: Evidence, data: Data) -> list[str]:
    log, first = evidence.log, evidence.first_recording
    total, training = (sum(map(len, each)) for each in (log.recordings, evidence.training))
    stretches = f" in {len(log.recordings)} stretches" if len(log.recordings) > 1 else ""
    notes = list(log.notes)
    if data.time is None and data.dt is None:
        notes.insert(
            0, "No sample time was given, so it is taken as 1 s. Set data.time or data.dt."
        )
    if measured := first.inputs[moved_inputs(first) :]:
        names = ", ".join(f"'{each.name}'" for each in measured)
        notes.insert(0, f"Measured disturbances, which the controller does not move: {names}.")
    if data.shift is True:
        notes.append("The log was shifted by one sample, as you asked.")
    if evidence.learned_from is not evidence.training:
        notes.append("The controller was then fitted again, to all samples.")
    return [
        f"Data: {total} samples{stretches}, every {first.dt:g} s. The first "
        f"{training} are learned from, and the last 30 % are held out.",
        *_listed(notes),
    ]


def _signals(evidence: Evidence) -> list[str]:
    first, signals = evidence.first_recording, pooled(evidence.learned_from)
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
    columns = {
        f"{own.steps} samples ahead": own.fit,
        "1 sample ahead": own.by_step[0],
        f"{own.steps} ahead without the inputs": own.without_inputs,
        **{f"{each.steps} ahead by {each.label}, past {each.past}": each.fit for each in others},
    }
    table = [["output", *columns]]
    for i, channel in enumerate(evidence.first_recording.outputs):
        table.append([channel.label, *(_percent(each[i]) for each in columns.values())])
    return [
        f"Fit on the held-out data, by the predictor {own.label} with past {own.past}",
        *aligned(table),
    ]


def _percent(fit: float) -> str:
    return "-" if np.isnan(fit) else f"{fit:.1f} %" if fit > -1e4 else f"{fit:.2g} %"


def _preview(evidence: Evidence, metrics: Mapping[str, float]) -> list[str]:
    run, model = evidence.preview.run, evidence.best.label
    heading = (
        f"Preview: a prediction, not a measurement. The plant is a model ({model}) of the whole log"
    )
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
    return [heading, *aligned(table), *_listed(notes)]
