"""response.png: the outputs and inputs of a run, beside the uncontrolled plant's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from framework._components.extras import output_bounds_of
from framework._experiment.run import Run
from framework._registry.traits import traits_of
from framework.arrays import Array
from framework.plotting._style import (
    BLUE,
    LIGHT_BLUE,
    LIGHT_GREY,
    ORANGE,
    RED,
    add_grid,
    add_legend,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_response(
    run: Run, uncontrolled: Run | None, label: str, title: str, spread: Sequence[Run] = ()
) -> Figure:
    """Draw the outputs, the inputs and any measured disturbances of a run over time.

    Args:
        run: The run to show.
        uncontrolled: A run of the same plant without control, drawn in grey, or None.
        label: The name of ``run`` in the legend.
        title: The figure's title. If the run diverged, the reason is added.
        spread: Runs on other plausible models of the plant, drawn thinly behind it.
    """
    rows = max(len(run.outputs), len(run.inputs + run.disturbances))
    height = 1.8 + 1.9 * rows
    figure = new_figure(11, height, fixed_margins=True)
    # Fixed margins, because a layout engine would draw everything twice.
    margins = {"left": 0.095, "right": 0.98, "bottom": 0.95 / height, "top": 1 - 0.7 / height}
    grid = figure.add_gridspec(1, 2, wspace=0.27, **margins)
    output_axes, input_axes = (
        grid[side].subgridspec(len(channels), 1, hspace=0.15).subplots(squeeze=False)[:, 0]
        for side, channels in enumerate((run.outputs, run.inputs + run.disturbances))
    )

    for index, axes in enumerate(output_axes):
        _draw_output(axes, index, run, uncontrolled, label)
    for index, axes in enumerate(input_axes[: len(run.inputs)]):
        _draw_input(axes, index, run)
    for name, column in (("y", output_axes), ("u", input_axes[: len(run.inputs)])):
        for index, axes in enumerate(column):
            _draw_spread(axes, [(each.time, getattr(each, name)[:, index]) for each in spread])
    for index, axes in enumerate(input_axes[len(run.inputs) :]):
        _draw_disturbance(axes, index, run)

    end = run.dt * max(len(run.y), len(uncontrolled.y) if uncontrolled else 0, 1)
    for side, column in (("Outputs", output_axes), ("Inputs", input_axes)):
        column[0].set_title(side, fontsize="medium", y=1.0)
        column[-1].set_xlabel("time [s]")
        figure.align_ylabels(column)
        for axes in column:
            for when, what in run.events.items():
                if when < end:
                    axes.axvline(when, color=ORANGE, linestyle=":", label=what)
            axes.set_xlim(0, end)
            # Times of six digits would run into each other.
            axes.locator_params(axis="x", nbins=5 if end > 1e5 else "auto")
            axes.tick_params(labelbottom=axes is column[-1])
            add_grid(axes)

    add_legend(figure, 7)
    verdict = f" diverged: {run.divergence}" if run.diverged else ""
    figure.suptitle(title + verdict, y=1 - 0.1 / height, parse_math=False)
    return figure


def _draw_output(axes: Axes, index: int, run: Run, uncontrolled: Run | None, label: str) -> None:
    axes.set_ylabel(run.outputs[index].label, parse_math=False)
    axes.plot(run.time, run.y[:, index], color=BLUE, label=label, zorder=3)
    longest = max(run, uncontrolled or run, key=lambda each: len(each.y))
    reference = longest.reference[:, index]
    if index not in traits_of(run.controller).without_set_point:
        axes.plot(longest.time, reference, "k--", linewidth=0.9, label="reference", zorder=4)
    # A bound that is far away would flatten the run.
    bounds = np.array(output_bounds_of(run.controller, len(run.outputs)))[:, index]
    low, high = axes.get_ylim()
    _draw_bounds(axes, [each for each in bounds if 3 * low - 2 * high < each < 3 * high - 2 * low])
    _mark_divergence(axes, run, index)
    if uncontrolled is None:
        return
    low, high = axes.get_ylim()
    y = uncontrolled.y[:, index]
    axes.plot(uncontrolled.time, y, color=LIGHT_GREY, linewidth=1, label="uncontrolled")
    _mark_divergence(axes, uncontrolled, index)
    if uncontrolled.diverged and len(y) and np.ptp(y) > 10 * (high - low):
        # A runaway would flatten the run that the figure is about.
        axes.set_ylim(2 * low - high, 2 * high - low)


def _draw_input(axes: Axes, index: int, run: Run) -> None:
    channel = run.inputs[index]
    axes.set_ylabel(channel.label, parse_math=False)
    axes.step(run.time, run.u[:, index], where="post", color=BLUE, zorder=3)
    _draw_bounds(axes, (channel.low, channel.high))


def _draw_bounds(axes: Axes, bounds: Sequence[float]) -> None:
    for bound in filter(math.isfinite, bounds):
        axes.axhline(bound, color=RED, linestyle="--", linewidth=0.9, label="bounds")


def _draw_spread(axes: Axes, signals: Sequence[tuple[Array, Array]]) -> None:
    low, high = axes.get_ylim()
    for time, values in signals:
        # A run that diverges would flatten the others.
        shown = np.clip(values, 2 * low - high, 2 * high - low)
        axes.plot(time, shown, color=LIGHT_BLUE, linewidth=0.9, label="other plausible models")


def _draw_disturbance(axes: Axes, index: int, run: Run) -> None:
    axes.set_ylabel(run.disturbances[index].label, parse_math=False)
    if run.d is not None:
        d = run.d[:, index]
        axes.step(run.time, d, where="post", color=ORANGE, label="measured disturbance", zorder=3)


def _mark_divergence(axes: Axes, run: Run, index: int) -> None:
    if run.diverged and len(run.y):
        axes.plot(run.time[-1], run.y[-1, index], "x", color=RED, label="diverged", zorder=5)
