"""design.png for one tuned loop, and the box plots of the paper's table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ddc_plugins.load_rejection._design import RESPONSES, Design
from ddc_plugins.load_rejection._margins import Margins
from ddc_plugins.load_rejection._ratio import Ratio
from ddc_plugins.load_rejection._responses import peak_and_settling
from framework.plotting import BLUE, GREY, RED, add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_design(design: Design, plant: Ratio, margins: Margins) -> Figure:
    figure = new_figure(12, 4.2)
    *steps, nyquist = figure.subplots(1, 3)
    for axes, (what, response) in zip(steps, RESPONSES.items(), strict=True):
        wanted = design.wanted.get(what)
        predicted = response(plant, design.controller)
        shown = [each for each in (predicted if margins.stable else None, wanted) if each]
        samples = round(1.3 * max([20, *(peak_and_settling(each)[1] for each in shown)]))
        time = design.dt * np.arange(samples)
        y = predicted.step_response(samples)
        axes.plot(time, np.where(np.abs(y) < 1e12, y, np.nan), color=BLUE, label="predicted")
        if wanted is not None:
            axes.plot(time, wanted.step_response(samples), "k--", label="reference model")
        axes.set(title=f"Unit step of the {what}", xlabel="time [s]", ylabel="change of y")
    _draw_nyquist(nyquist, plant, design.controller, margins.modulus)
    for axes in figure.axes:
        add_grid(axes)
        axes.legend(frameon=False)
    doubt = f"\nDoubtful: {margins.doubt}" if margins.doubt else ""
    figure.suptitle(f"The loop as predicted from the data{doubt}", color=RED if doubt else "black")
    return figure


def _draw_nyquist(axes: Axes, plant: Ratio, controller: Ratio, modulus: float) -> None:
    shift = np.exp(-1j * np.geomspace(1e-6, np.pi - 1e-6, 6000))
    loop = plant.at(shift) * controller.at(shift)
    circle = modulus * np.exp(1j * np.linspace(0, 2 * np.pi, 100)) - 1
    axes.plot(loop.real, loop.imag, color=BLUE, label="plant times controller")
    axes.plot(circle.real, circle.imag, ":", color=GREY, label=f"modulus margin {modulus:.2f}")
    axes.plot(-1, 0, "+", color=RED)
    axes.set(title="Nyquist curve", xlabel="real part", ylabel="imaginary part")
    # With far too much gain, the whole curve lies outside the usual view.
    reach = max(1.8, 2 * float(np.abs(1 + loop).min()))
    axes.set(xlim=(-0.7 - reach, reach - 0.7), ylim=(-reach, reach), aspect="equal")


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
