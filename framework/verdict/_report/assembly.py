"""The report of a design, with all its files."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from framework._data.logs.description import about_the_sample_time, size_of
from framework._data.recording import disturbances_apart
from framework._deploy.export import Exporter, export_files
from framework._deploy.storage import attach_basis
from framework._experiment.log_study import LogStudy
from framework._experiment.report import RESERVED_FILES, Report, fit_report_of
from framework._messages import Message
from framework._registry.components import label_of
from framework.plotting import draw_response
from framework.tables import columns, recording_table, run_table, time_column
from framework.verdict._checks import Verdict
from framework.verdict._evidence import Evidence
from framework.verdict._hold_out import Split
from framework.verdict._judge import Judge, Judged
from framework.verdict._predictions import Fits
from framework.verdict._report.contents import Contents
from framework.verdict._report.figures import draw_data, draw_fit, draw_simulation
from framework.verdict._report.lines import gathered
from framework.verdict._report.loop_summary import worst_preview
from framework.verdict._report.metrics import metrics_of
from framework.verdict._report.page import layout_of
from framework.verdict._report.summary import summarise
from framework.verdict._rivals import Compared

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

# A longer log is not copied into the run folder.
_LONGEST_COPY = 100_000


def design_report(
    study: LogStudy,
    evidence: Evidence,
    verdict: Verdict,
    *,
    split: Split,
    fits: Fits,
    judge: Judge,
    design: Judged,
    rivals: Compared | None = None,
    exporters: Mapping[str, Exporter] = {},
    slider: bool = False,
) -> Report:
    """Return the summary, the metrics, the figures, the page and the files of a design.

    Args:
        study: What the task was given.
        evidence: What the checks read.
        verdict: The result of ``verdict_on``.
        split: The result of ``split_log``.
        fits: The result of ``validate``.
        judge: The judge of the design.
        design: The result of ``Judge.judged``.
        rivals: The result of ``rivals_of``.
        exporters: By their names. Each file starts with the verdict.
        slider: Whether the page also has the controller's more robust and faster alternatives.
    """
    contents = Contents(study, evidence, verdict, split, fits, judge, design, rivals or Compared())
    basis = judge.models._design_basis()
    basis = dataclasses.replace(basis, verdict=str(verdict), is_supported=verdict.supported)
    attach_basis(design.controller, basis)
    own = fit_report_of(design.controller)
    others = [*verdict.shown(), own]
    metrics = {**gathered(others, "metrics"), **metrics_of(contents), **own.metrics}
    tables = gathered(others, "tables") | _tables(contents)
    figures = gathered(others, "figures") | _figures(contents)
    exports = export_files(design.controller, exporters, _remarks(contents))
    summary = summarise(contents, metrics, own.summary, exports.notes)
    taken = {*RESERVED_FILES, "report.txt", *own.texts, *own.binaries}
    taken |= {f"{name}.csv" for name in tables} | {f"{name}.png" for name in figures}
    files = {f"exported_{k}" if k in taken else k: each for k, each in exports.files.items()}
    return Report(
        metrics=metrics,
        summary=summary,
        tables=tables,
        figures=figures,
        texts={
            **own.texts,
            **{name: each for name, each in files.items() if isinstance(each, str)},
            "report.txt": text_of(study, summary),
        },
        binaries={**own.binaries, **{k: v for k, v in files.items() if isinstance(v, bytes)}},
        controller=design.controller,
        identification=evidence.models,
        evidence=evidence,
        verdict=str(verdict),
        findings=verdict.findings,
        _layout=functools.partial(layout_of, contents, metrics, own, exports.notes, slider),
        _run=contents.preview.run,
    )


def text_of(study: LogStudy, summary: Sequence[str]) -> str:
    """Return a summary as the terminal shows it."""
    return "\n".join([*study._interface.lines(summary), ""])


def _remarks(contents: Contents) -> list[str]:
    log, study = contents.evidence.log, contents.study
    data = Message.joined([size_of(log), *about_the_sample_time(log, study.data), *log.doubts])
    reasons = (each.message for each in contents.verdict.reasons)
    return [str(contents.verdict), *map(study.worded, [*reasons, data])]


def _tables(contents: Contents) -> dict[str, dict[str, "ArrayLike"]]:
    first, recordings = contents.channels, contents.evidence.log.recordings
    tables = {"preview": run_table(contents.preview.run)}
    for validation in contents.fits.validations[:1]:
        tables["fit"] = {
            **time_column(first, validation.samples),
            **columns(first.outputs, validation.measured),
            **columns(first.outputs, validation.predicted, "predicted/"),
        }
    if sum(map(len, recordings)) <= _LONGEST_COPY and not first.response:
        tables["recording"] = recording_table(list(map(disturbances_apart, recordings)))
    return tables


def _figures(contents: Contents) -> dict[str, Callable[[], "Figure"]]:
    label, preview = label_of("controller", contents.controller), contents.preview
    log, models = contents.evidence.log, contents.judge.models
    figures: dict[str, Callable[[], Figure]] = {}
    if not log.response:
        figures["data"] = functools.partial(draw_data, contents)
        figures["simulation"] = functools.partial(draw_simulation, log, models)
    previews = {"preview": ("on models learned from the log", preview)}
    if worst := worst_preview(contents):
        previews["preview_worst"] = f"at {worst[0].name or 'its worst point'}", worst[1]
    for name, (where, each) in previews.items():
        title = f"Prediction, not a measurement: {label} {where}"
        figures[name] = functools.partial(draw_response, each.run, None, label, title, each.spread)
    if contents.fits.validations:
        figures["fit"] = functools.partial(draw_fit, contents)
    return figures
