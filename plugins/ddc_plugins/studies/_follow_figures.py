"""The figures of task=follow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ddc_plugins.studies._styles import fit_limits, line_styles
from framework import Recording, Run
from framework.contracts import HasTrueOutput, supports
from framework.plotting import add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_data(recording: Recording) -> Figure:
    labels = [each.label for each in recording.inputs + recording.outputs]
    figure, column = _column(labels, "The training data")
    time = recording.dt * np.arange(len(recording))
    for index, signal in enumerate(np.hstack([recording.u, recording.y]).T):
        held = index < len(recording.inputs)
        column[index].plot(time, signal, linewidth=1, drawstyle="steps-post" if held else "default")
    return figure


def draw_following(runs: Mapping[str, Run]) -> Figure:
    longest, styles = max(runs.values(), key=lambda run: len(run.y)), line_styles(runs)
    labels = [each.label for each in longest.outputs + longest.inputs]
    figure, column = _column(labels, f"Outputs{_noise_note(longest)} and inputs")
    signals = {label: np.hstack([run.y, run.u]) for label, run in runs.items()}
    for index, axes in enumerate(column):
        for label, run in runs.items():
            axes.plot(run.time, signals[label][:, index], **styles[label])
        shown = [signals[label][:, index] for label, run in runs.items() if not run.diverged]
        if index < len(longest.outputs):
            shown.append(longest.reference[:, index])
            axes.plot(longest.time, shown[-1], "k--", linewidth=0.9, label="reference")
        fit_limits(axes, shown)
    add_legend(figure)
    return figure


def draw_errors(runs: Mapping[str, Run]) -> Figure:
    """A row for each controller, all to one scale."""
    first = next(iter(runs.values()))
    title = f"Output{_noise_note(first)} less reference"
    figure, column = _column(
        [name + (" (diverged)" if runs[name].diverged else "") for name in runs], title
    )
    errors = {label: run.y - run.reference for label, run in runs.items()}
    sound = [errors[label].ravel() for label, run in runs.items() if not run.diverged]
    for axes, (label, run) in zip(column, runs.items(), strict=True):
        for channel, error in zip(run.outputs, errors[label].T, strict=True):
            axes.plot(run.time, error, linewidth=1, label=channel.label)
        fit_limits(axes, sound)
    if len(first.outputs) > 1:
        add_legend(figure)
    return figure


def _noise_note(run: Run) -> str:
    return " (without measurement noise)" if supports(run.plant, HasTrueOutput) else ""


def _column(labels: Sequence[str], title: str) -> tuple[Figure, Sequence[Axes]]:
    height = max(1.2 + 1.7 * len(labels), 6.5)
    figure = new_figure(11, height)
    column = list(figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0])
    for axes, label in zip(column, labels, strict=True):
        axes.set_ylabel(label, parse_math=False)
        axes.margins(x=0)
        add_grid(axes)
    column[-1].set_xlabel("time [s]")
    figure.suptitle(title)
    return figure, column
