"""The order of a design's page."""

from collections.abc import Mapping

from framework._experiment.report import Report
from framework._page.layout import Layout, Section, Slider
from framework._registry.components import label_of
from framework._tasks.design import summary
from framework._tasks.design.evidence import Evidence
from framework._tasks.design.loop_summary import loop_lines
from framework._tasks.design.slider import designs
from framework._tasks.log_report.lines import joined, model_lines, parameter_sections
from framework._tasks.log_report.verdict import verdict_section


def layout_of(
    evidence: Evidence, metrics: Mapping[str, float], own: Report, with_slider: bool
) -> Layout:
    """``own`` is the controller's own report."""
    label, models = label_of("controller", evidence.controller), evidence.models
    fits = summary.fit_lines(evidence)
    is_pid = evidence.own.pid is not None
    parts: list[Section | Slider] = [
        verdict_section(evidence.verdict, evidence.findings),
        Section(
            "The data, with the model laid over them", summary.data_lines(evidence), ["simulation"]
        ),
        Section("The model", joined([model_lines(models), *parameter_sections(models), fits])),
        *designs(evidence, with_slider),
        Section(
            "The design that was made, with its bounds",
            joined([loop_lines(evidence), summary.preview_lines(evidence, metrics)]),
            ["preview"],
        ),
    ]
    if is_pid or own.figures:
        # The gains, with which a PID's report starts, have been shown.
        rest = own.summary[own.summary.index("") + 1 :] if is_pid and "" in own.summary else ()
        parts.append(Section(f"More on {label}", rest, list(own.figures)))
    parts.append(
        Section(
            "The excitation, and the validation data",
            summary.signal_lines(evidence),
            ["data", *["fit"] * bool(evidence.shows_fit and evidence.validations)],
            is_folded=True,
        )
    )
    return Layout(summary.heading(evidence, short=True), parts)
