"""The box plots of the paper's table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from framework.plotting import BLUE, GREY, RED, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_costs(
    title: str, costs: Mapping[str, Sequence[float]], paper: Sequence[float], best: float | None
) -> Figure:
    """A box for each column of the table, beside the paper's means and the best cost there is."""
    figure = new_figure(7, 4.4)
    axes = figure.subplots()
    finite = [[each for each in column if np.isfinite(each)] for column in costs.values()]
    axes.boxplot(
        finite,
        tick_labels=[label.replace(" ", " loop\n") for label in costs],
        showmeans=True,
        medianprops={"color": BLUE, "label": "_median"},
        meanprops={"marker": "o", "markerfacecolor": BLUE, "markeredgecolor": BLUE},
    )["means"][0].set_label("mean")
    if paper:
        axes.plot(
            np.arange(len(paper)) + 1.0, paper, "x", color=RED, label="paper's mean", zorder=5
        )
    if best is not None:
        axes.axhline(best, color=GREY, linestyle="--", label="best possible")
    axes.set(title=title, ylabel="disturbance response cost")
    axes.ticklabel_format(axis="y", scilimits=(0, 0), useOffset=False)
    axes.grid(axis="y", alpha=0.25)
    add_legend(figure, 3)
    return figure
