"""The figures of task=compare."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ddc_plugins.studies._styles import (
    READS_AHEAD,
    UNCONTROLLED,
    colours_of,
    fit_limits,
    line_styles,
)
from ddc_plugins.studies._trials import SAW_AHEAD, Medians, Trial, cumulative
from framework import Channel, Run
from framework.arrays import Array
from framework.plotting import add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>P*X"


def draw_responses(runs: Mapping[str, Run]) -> Figure:
    """Rows of outputs, inputs and cumulative outputs, with a column for each channel."""
    first, styles = next(iter(runs.values())), line_styles(runs)
    columns = max(len(first.inputs), len(first.outputs))
    figure = new_figure(max(4.4 * columns, 8), 9)
    grid = figure.subplots(3, columns, sharex=True, squeeze=False)
    rows: Sequence[tuple[list[str], Callable[[Run], Array]]] = (
        ([each.label for each in first.outputs], lambda run: run.y),
        ([each.label for each in first.inputs], lambda run: run.u),
        ([f"cumulative |{each.name} - reference|" for each in first.outputs], cumulative),
    )
    sound = [run for label, run in runs.items() if label != UNCONTROLLED and not run.diverged]
    for row, (labels, signal) in zip(grid, rows, strict=True):
        for column, (axes, name) in enumerate(zip(row, labels, strict=False)):
            for label, run in runs.items():
                axes.plot(run.time, signal(run)[:, column], **styles[label])
            fit_limits(axes, [signal(run)[:, column] for run in sound])
            for when in first.events:
                axes.axvline(when, color="0.4", linestyle=":", linewidth=0.8)
            axes.set_ylabel(name, parse_math=False)
            axes.margins(x=0)
            add_grid(axes)
        for axes in row[len(labels) :]:
            axes.set_visible(False)
    longest = max(runs.values(), key=lambda run: len(run.y))
    for axes, reference in zip(grid[0], longest.reference.T, strict=False):
        axes.plot(longest.time, reference, "k--", linewidth=0.7, label="reference")
    for axes in grid[-1]:
        axes.set_xlabel("time [s]")
    events = "".join(f", {what} at {when:g} s" for when, what in first.events.items())
    figure.suptitle(f"Outputs, inputs and cumulative outputs{events}", parse_math=False)
    add_legend(figure)
    return figure


def draw_scores(medians: Medians, outputs: Sequence[Channel], repeats: int) -> Figure:
    """For each case, the first output against the others together, or against the effort."""
    columns = min(len(medians), 3)
    rows = math.ceil(len(medians) / columns)
    figure = new_figure(max(4.3 * columns, 8), 3.8 * rows + 1.2)
    for position, (case, by_label) in enumerate(medians.items()):
        axes = figure.add_subplot(rows, columns, position + 1)
        colours, failed = colours_of(by_label), []
        for index, (label, scores) in enumerate(by_label.items()):
            others = [f"rms/{each.name}" for each in outputs[1:]]
            others = others or [name for name in scores if name.startswith("effort/")]
            point = [scores[f"rms/{outputs[0].name}"], math.hypot(*(scores[n] for n in others))]
            if failures := scores["failures"]:
                failed.append(label + (f" {failures:g}/{repeats}" if repeats > 1 else ""))
            if 2 * failures >= repeats:
                point = [math.nan, math.nan]
            name = label + READS_AHEAD * bool(scores.get(SAW_AHEAD))
            axes.plot(*point, label=name, **_marker(index, colours[label]))
        note = textwrap.fill(f"failed: {', '.join(failed)}", 52) if failed else ""
        axes.set_title(f"{case}\n{note}".strip(), size="small", parse_math=False)
        rest = " and ".join(each.name for each in outputs[1:]) or "the inputs"
        axes.set_xlabel(f"RMS of {outputs[0].label}", parse_math=False)
        axes.set_ylabel(
            f"RMS of {rest}" + (" together" if len(outputs) > 2 else ""), parse_math=False
        )
        axes.margins(0.12)
        axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
        add_grid(axes)
    medians_of = f" Medians of {repeats} seeds." if repeats > 1 else ""
    figure.suptitle(f"Lower left is better. Not drawn: what fails half its runs.{medians_of}")
    add_legend(figure)
    return figure


def draw_correlation(
    trials: Sequence[Trial], labels: Sequence[str], pair: Sequence[Channel], correlation: float
) -> Figure:
    figure = new_figure(8, 6)
    axes, colours = figure.add_subplot(), colours_of(labels)
    for index, label in enumerate(labels):
        own = [each.scores for each in trials if each.controller == label]
        x, y = ([scores[f"rms/{channel.name}"] for scores in own] for channel in pair)
        axes.plot(x, y, label=label, **_marker(index, colours[label]))
    axes.set_xlabel(f"RMS of {pair[0].label}", parse_math=False)
    axes.set_ylabel(f"RMS of {pair[1].label}", parse_math=False)
    axes.set_title(f"Every run that did not fail: correlation {correlation:.2f}")
    add_grid(axes)
    add_legend(figure)
    return figure


def _marker(index: int, colour: str) -> dict[str, Any]:
    shape = _MARKERS[index % len(_MARKERS)]
    return {
        "marker": shape,
        "color": colour,
        "linestyle": "none",
        "mfc": "none",
        "ms": 9,
        "mew": 1.6,
    }
