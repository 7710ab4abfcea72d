"""The order of a design's page."""

from collections.abc import Mapping, Sequence

from ddc_plugins.identify._report import summary
from ddc_plugins.identify._report.contents import Contents
from ddc_plugins.identify._report.lines import (
    data_section,
    joined,
    model_lines,
    parameter_sections,
    shown_sections,
    verdict_section,
)
from ddc_plugins.identify._report.loop_summary import loop_lines, worst_preview
from ddc_plugins.identify._report.slider import designs
from framework import Report
from framework.reporting import Layout, Section, Slider, label_of, listed


def layout_of(
    contents: Contents,
    metrics: Mapping[str, float],
    own: Report,
    on_files: Sequence[str],
    with_slider: bool,
) -> Layout:
    """``own`` is the controller's own report."""
    label, models = label_of("controller", contents.controller), contents.judge.models
    fits = summary.fit_lines(contents)
    is_pid = bool(contents.design.pid_loops)
    parts: list[Section | Slider] = [
        verdict_section(contents.verdict),
        data_section(contents.evidence.log, summary.data_lines(contents)),
        Section("The model", joined([model_lines(models), *parameter_sections(models), fits])),
        *shown_sections(contents.verdict.shown("log", "models")),
    ]
    design = [
        *designs(contents, with_slider and contents.verdict.supported),
        Section(
            "The design that was made, with its bounds",
            joined(
                [loop_lines(contents), summary.preview_lines(contents, metrics), listed(on_files)]
            ),
            ["preview", *["preview_worst"] * bool(worst_preview(contents))],
        ),
        *shown_sections(contents.verdict.shown("loops")),
    ]
    if is_pid or own.figures:
        # The gains, with which a PID's report starts, have been shown.
        rest = own.summary[own.summary.index("") + 1 :] if is_pid and "" in own.summary else ()
        design.append(Section(f"More on {label}", rest, list(own.figures)))
    if not contents.verdict.supported:
        hidden = [each for each in design if isinstance(each, Section)]
        design = [Section(summary.REJECTED, [summary.CAUTION], tone="bad", hidden=hidden)]
    parts += design
    if signals := summary.signal_lines(contents):
        figures = ["data", *["fit"] * bool(contents.fits.is_shown and contents.fits.validations)]
        title = "The excitation, and the validation data"
        parts.append(Section(title, signals, figures, is_folded=True))
    return Layout(summary.heading(contents, short=True), parts)
