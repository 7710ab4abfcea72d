"""design.png: the predicted step responses and the Nyquist curve of one tuned loop."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from framework.lti import Margins, TransferFunction
from framework.plotting import BLUE, GREY, RED, add_grid, new_figure
from framework.tuning._design import LoopDesign

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_design(design: LoopDesign, plant: TransferFunction, margins: Margins) -> Figure:
    figure = new_figure(12, 4.2)
    *steps, nyquist = figure.subplots(1, 3)
    for axes, (what, predicted) in zip(steps, design.closed_loop(plant).items(), strict=True):
        wanted = design.wanted.get(what)
        shown = [each for each in (design.predicted.get(what), wanted) if each]
        samples = round(1.3 * max([20, *(each.peak_and_settling()[1] for each in shown)]))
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


def _draw_nyquist(
    axes: Axes, plant: TransferFunction, controller: TransferFunction, modulus: float
) -> None:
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
