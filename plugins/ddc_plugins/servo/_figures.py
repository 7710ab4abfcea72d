"""open_loop.png and move.png."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ddc_plugins.servo._demands import Demands
from ddc_plugins.servo._move import Move
from ddc_plugins.servo._tuning import Complex, Tuning
from framework import plotting
from framework.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from framework.identification import MeasuredResponse

# The Bode plot starts where the loop's gain falls below this, or else where the test starts.
_HIGHEST_GAIN = 300.0
_LOWEST_DB = -60.0


def draw_open_loop(demands: Demands, tuning: Tuning, measured: MeasuredResponse | None) -> Figure:
    known, figure = demands.responses, plotting.new_figure(12, 6)
    panels = figure.subplot_mosaic([["gain", "nyquist"], ["phase", "nyquist"]], width_ratios=[4, 3])
    gain, phase, nyquist = panels["gain"], panels["phase"], panels["nyquist"]
    loops = -(known.variants.values * tuning.feedback(known.z).values)[:, 1:-1, 0, 0]
    hertz = known.angles[1:-1] / (2 * np.pi * tuning.dt)
    first = hertz[np.argmax(np.abs(loops[0]) < _HIGHEST_GAIN)]
    shown = hertz >= min(first, measured.band[0] if measured else first)
    varied = {"color": plotting.LIGHT_BLUE, "lw": 0.8, "label": "resonances moved and sharpened"}
    curves: list[tuple[Array, Complex, dict[str, Any]]]
    curves = [(hertz[shown], each[shown], varied) for each in loops[1:]]
    if measured:
        z = np.exp(2j * np.pi * measured.hertz * tuning.dt)
        dots = {"color": plotting.GREY, "ls": "", "marker": ".", "ms": 3, "label": "measured"}
        points = -measured.values[:, 0, 0] * tuning.feedback(z).values[:, 0, 0]
        curves.append((measured.hertz, points, dots))
    own = {"color": plotting.BLUE, "label": "model, corrected by the measurement"}
    curves.append((hertz[shown], loops[0, shown], own))
    for frequencies, loop, style in curves:
        degrees = np.degrees(np.angle(-loop * np.exp(-0.5j * np.pi))) - 90
        gain.semilogx(frequencies, 20 * np.log10(np.abs(loop) + 1e-300), **style)
        wraps = np.abs(np.diff(degrees, prepend=degrees[0])) > 180
        phase.semilogx(frequencies, np.where(wraps, np.nan, degrees), **style)
        nyquist.plot(loop.real, loop.imag, **style)

    target = demands.max_sensitivity
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 100)) / target - 1
    nyquist.plot(circle.real, circle.imag, ":", color=plotting.RED, label=f"Ms {target:g}")
    nyquist.plot(-1, 0, "+", color=plotting.RED)
    nyquist.set(xlim=(-2.5, 1.5), ylim=(-2.3, 1.7), aspect="equal", title="Nyquist plot")
    nyquist.set(xlabel="real part", ylabel="imaginary part")
    gain.axhline(0, color=plotting.GREY, lw=0.8)
    gain.set(title="Bode plot of the open loop", ylabel="gain [dB]")
    gain.set_ylim(bottom=max(gain.get_ylim()[0], _LOWEST_DB))
    phase.axhline(-180, color=plotting.GREY, lw=0.8)
    phase.sharex(gain)
    phase.set(xlabel="frequency [Hz]", ylabel="phase [degrees]", yticks=range(-270, 91, 90))
    plotting.add_grid(gain, phase, nyquist)
    plotting.add_legend(figure)
    return figure


def draw_move(move: Move) -> Figure:
    figure = plotting.new_figure(9, 5)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    time = move.dt * np.arange(len(move.set_points))
    above.plot(time, move.set_points, color="black")
    above.set(title="A jerk-limited move on the linear model", ylabel="set point")
    colours = plotting.GREY, plotting.ORANGE, plotting.BLUE
    for (name, error), colour in zip(move.errors.items(), colours, strict=True):
        below.plot(time, error, color=colour, label=name.replace("_", " "))
    below.set(xlabel="time [s]", ylabel="error")
    plotting.add_grid(above, below)
    plotting.add_legend(figure)
    return figure
