"""The figures of task=linearity."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from framework import Channel, Run
from framework.arrays import Array
from framework.plotting import add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_doublets(at_rest: Run, doublets: Array, basis: Array) -> Figure:
    """The doublets, then each output's response to each of them."""
    rows = 1 + len(at_rest.outputs)
    figure = new_figure(9, 1.2 + 1.8 * rows)
    top, *below = figure.subplots(rows, 1, sharex=True)
    for index, channel in enumerate(at_rest.inputs):
        dashes = ("-", "--", ":")[index % 3]
        doublet = doublets[index, :, index]
        top.step(at_rest.time, doublet, where="post", linestyle=dashes, label=channel.label)
        for axes, response in zip(below, basis[index].T, strict=True):
            axes.plot(at_rest.time, response)
    for axes, label in zip(
        figure.axes, ["doublet", *(each.label for each in at_rest.outputs)], strict=True
    ):
        axes.set_ylabel(label, parse_math=False)
        add_grid(axes)
    below[-1].set_xlabel("time [s]")
    figure.align_ylabels()
    add_legend(figure, 6)
    figure.suptitle("The response to a doublet on one input at a time")
    return figure


def draw_errors(rows: Sequence[Mapping[str, Any]], outputs: Sequence[Channel]) -> Figure:
    """For each output, the RMSE of each combination and factor."""
    combinations = list(dict.fromkeys(row["inputs"] for row in rows))
    factors = list(dict.fromkeys(row["factor"] for row in rows))
    singles = len({row["inputs"] for row in rows if row["test"] == "homogeneity"})
    width = max(8, 1.1 * len(combinations))
    figure = new_figure(width, 2 + 2.2 * len(outputs))
    column = figure.subplots(len(outputs), 1, sharex=True, squeeze=False)[:, 0]
    for axes, channel in zip(column, outputs, strict=True):
        errors = np.array([row[f"rmse/{channel.name}"] for row in rows])
        if np.any(np.isfinite(errors) & (errors > 0)):
            axes.set_yscale("log", nonpositive="mask")
        for row, error in zip(rows, errors, strict=True):
            x, colour = combinations.index(row["inputs"]), f"C{factors.index(row['factor'])}"
            if error == np.inf:
                axes.plot(x, 0.95, "x", color=colour, transform=axes.get_xaxis_transform())
            else:
                axes.plot(x, error, "o", color=colour, mfc=colour if row["within_bounds"] else "w")
        axes.set_ylabel(f"RMSE of {channel.label}", parse_math=False)
        axes.set_xlim(-0.5, len(combinations) - 0.5)
        axes.axvline(singles - 0.5, color="0.3", linewidth=0.9)
        add_grid(axes)
    for index, factor in enumerate(factors):
        column[0].plot([], [], "o", color=f"C{index}", label=f"times {factor:g}")
    names = [name.replace("+", "\n+") for name in combinations]
    column[-1].set_xticks(range(len(names)), names, parse_math=False)
    column[0].set_title("homogeneity", loc="left", size="medium")
    column[0].set_title(
        "and additivity" if len(names) > singles else "", loc="right", size="medium"
    )
    add_legend(figure, 8)
    figure.suptitle(
        "Distance from the linear response. Hollow: the input saturates. Cross: diverged"
    )
    return figure
