"""The figures of task=compare."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc_plugins.studies._trials import Medians, Trial, cumulative
from framework import Channel, Run
from framework.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNCONTROLLED = "none"
_MARKERS = "osD^v<>P*X"
# Different dashes keep a line in sight when another lies on top of it.
_DASHES = ("-", "--", "-", "-.", "-", ":", "--")


def draw_responses(runs: Mapping[str, Run]) -> Figure:
    """Rows of outputs, inputs and cumulative outputs, with a column for each channel."""
    from matplotlib.figure import Figure

    first, colours = next(iter(runs.values())), _colours(runs)
    columns = max(len(first.inputs), len(first.outputs))
    figure = Figure(figsize=(max(4.4 * columns, 8), 9), layout="constrained")
    grid = figure.subplots(3, columns, sharex=True, squeeze=False)
    rows: Sequence[tuple[list[str], Callable[[Run], Array]]] = (
        ([each.label for each in first.outputs], lambda run: run.y),
        ([each.label for each in first.inputs], lambda run: run.u),
        ([f"cumulative |{each.name} - reference|" for each in first.outputs], cumulative),
    )
    # A run that goes wrong would flatten the others, so it does not set the limits.
    sound = [run for label, run in runs.items() if label != _UNCONTROLLED and not run.diverged]
    for row, (labels, signal) in zip(grid, rows, strict=True):
        for column, (axes, name) in enumerate(zip(row, labels, strict=False)):
            for index, (label, run) in enumerate(runs.items()):
                dashes = "-" if label == _UNCONTROLLED else _DASHES[(index - 1) % len(_DASHES)]
                style = {"color": colours[label], "linestyle": dashes}
                text = label + " (diverged)" * run.diverged
                axes.plot(run.time, signal(run)[:, column], label=text, linewidth=1.2, **style)
            shown = np.concatenate([signal(run)[:, column] for run in sound] or [np.zeros(1)])
            if span := np.ptp(shown):
                axes.set_ylim(shown.min() - 0.15 * span, shown.max() + 0.15 * span)
            for when in first.events:
                axes.axvline(when, color="0.4", linestyle=":", linewidth=0.8)
            axes.set_ylabel(name, parse_math=False)
            axes.margins(x=0)
            axes.grid(alpha=0.25)
        for axes in row[len(labels) :]:
            axes.set_visible(False)
    longest = max(runs.values(), key=lambda run: len(run.y))
    for axes, reference in zip(grid[0], longest.reference.T, strict=False):
        axes.plot(longest.time, reference, "k--", linewidth=0.7, label="reference")
    for axes in grid[-1]:
        axes.set_xlabel("time [s]")
    events = "".join(f", {what} at {when:g} s" for when, what in first.events.items())
    figure.suptitle(f"Outputs, inputs and cumulative outputs{events}", parse_math=False)
    _legend(figure)
    return figure


def draw_scores(medians: Medians, outputs: Sequence[Channel], repeats: int) -> Figure:
    """For each case, the first output against the others together, or against the effort."""
    from matplotlib.figure import Figure

    columns = min(len(medians), 3)
    rows = math.ceil(len(medians) / columns)
    figure = Figure(figsize=(max(4.3 * columns, 8), 3.8 * rows + 1.2), layout="constrained")
    for position, (case, by_label) in enumerate(medians.items()):
        axes = figure.add_subplot(rows, columns, position + 1)
        colours, failed = _colours(by_label), []
        for index, (label, scores) in enumerate(by_label.items()):
            others = [f"rms/{each.name}" for each in outputs[1:]]
            others = others or [name for name in scores if name.startswith("effort/")]
            point = [scores[f"rms/{outputs[0].name}"], math.hypot(*(scores[n] for n in others))]
            if failures := scores["failures"]:
                failed.append(label + f" {failures:g}/{repeats}" * (repeats > 1))
            if 2 * failures >= repeats:
                point = [math.nan, math.nan]
            axes.plot(*point, label=label, **_marker(index, colours[label]))
        note = textwrap.fill(f"failed: {', '.join(failed)}", 52) if failed else ""
        axes.set_title(f"{case}\n{note}".strip(), size="small", parse_math=False)
        rest = " and ".join(each.name for each in outputs[1:]) or "the inputs"
        axes.set_xlabel(f"RMS of {outputs[0].label}", parse_math=False)
        axes.set_ylabel(f"RMS of {rest}" + " together" * (len(outputs) > 2), parse_math=False)
        axes.margins(0.12)
        axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
        axes.grid(alpha=0.25)
    medians_of = f" Medians of {repeats} seeds." * (repeats > 1)
    figure.suptitle(f"Lower left is better. Not drawn: what fails half its runs.{medians_of}")
    _legend(figure)
    return figure


def draw_correlation(
    trials: Sequence[Trial], labels: Sequence[str], pair: Sequence[Channel], correlation: float
) -> Figure:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6), layout="constrained")
    axes, colours = figure.add_subplot(), _colours(labels)
    for index, label in enumerate(labels):
        own = [each.scores for each in trials if each.controller == label]
        x, y = ([scores[f"rms/{channel.name}"] for scores in own] for channel in pair)
        axes.plot(x, y, label=label, **_marker(index, colours[label]))
    axes.set_xlabel(f"RMS of {pair[0].label}", parse_math=False)
    axes.set_ylabel(f"RMS of {pair[1].label}", parse_math=False)
    axes.set_title(f"Every run that did not fail: correlation {correlation:.2f}")
    axes.grid(alpha=0.25)
    _legend(figure)
    return figure


def _colours(labels: Iterable[str]) -> dict[str, str]:
    controlled = (label for label in labels if label != _UNCONTROLLED)
    palette = [f"C{index}" for index in (0, 1, 2, 3, 4, 5, 6, 8, 9)]
    return {_UNCONTROLLED: "0.78", **dict(zip(controlled, itertools.cycle(palette)))}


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


def _legend(figure: Figure) -> None:
    handles, names = figure.axes[0].get_legend_handles_labels()
    columns = len(names) if figure.get_figwidth() > 10 else 4
    figure.legend(handles, names, loc="outside lower center", ncols=min(columns, 9), frameon=False)
