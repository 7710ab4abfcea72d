"""modes.png of a log."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import framework
from ddc_plugins.model_based._measured.band import Hertz
from ddc_plugins.model_based._measured.result import Curves, Estimate
from framework.plotting import BLUE, GREY, LIGHT_GREY, ORANGE, RED, add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN = 4
# A figure reaches this factor beyond the fastest mode, and is logarithmic if it spans this factor.
_BEYOND, _WIDE = 2.5, 30


def shown_band(found: Estimate, wanted: Hertz) -> Hertz:
    low, high = found.in_frequency.x[[0, -1]]
    if found.in_time is None:
        return float(low), float(high)
    fastest = max([each.frequency for each in found.modes] or [math.inf])
    return 0.0, float(
        min(high, _BEYOND * fastest if math.isinf(wanted[1]) else _BEYOND * wanted[1])
    )


def frame_frequencies(axes: Axes, found: Estimate, shown: Hertz) -> None:
    """Set the axis of frequency, mark the modes, and shade what the test does not excite."""
    low, high = shown
    slowest = min([each.frequency for each in found.modes] or [low])
    if low and high > _WIDE * low and slowest < 0.1 * high:
        low, high = max(low, slowest / _WIDE) / 1.15 if found.modes else low / 1.15, high * 1.15
        axes.set_xscale("log")
    else:
        low, high = max(low - 0.04 * (high - low), 0), high + 0.04 * (high - low)
    for mode in found.modes:
        axes.axvline(mode.frequency, color=BLUE, linewidth=0.7, linestyle="--", label="listed mode")
    for start, end in ((low, found.band[0]), (found.band[1], high)) if found.band else ():
        if start < end:
            axes.axvspan(start, end, color=LIGHT_GREY, alpha=0.4, linewidth=0, label="not excited")
    axes.set_xlim(low, high)


def draw_modes(recording: framework.Recording, found: Estimate, shown: Hertz) -> Figure:
    """The outputs in time if they were fitted so, then in frequency, and on the right the modes."""
    outputs = recording.outputs[:_MOST_DRAWN]
    figure = new_figure(13, 1.6 + 2.2 * max(len(outputs), 1.5))
    grid = figure.add_gridspec(len(outputs), 3, width_ratios=[3, 2, 2])
    spectra = found.in_frequency
    within = (shown[0] <= spectra.x) & (spectra.x <= shown[1])
    for i, channel in enumerate(outputs):
        if found.in_time is None:
            first = in_frequency = figure.add_subplot(grid[i, :2])
            _draw_curves(in_frequency, spectra, within, i, marker=".", ms=3, linestyle="none")
        else:
            first, in_frequency = figure.add_subplot(grid[i, 0]), figure.add_subplot(grid[i, 1])
            _draw_curves(first, found.in_time, slice(None), i, linewidth=0.8)
            _draw_curves(in_frequency, spectra, within, i, linewidth=0.8)
        in_frequency.set(
            ylabel=spectra.label, yscale="log" if spectra.measured[:, i].any() else "linear"
        )
        first.set_ylabel(f"{channel.label}\n{(found.in_time or spectra).label}", parse_math=False)
        frame_frequencies(in_frequency, found, shown)
        add_grid(first, in_frequency)
    first.set_xlabel("time from the start of the fit [s]")
    in_frequency.set_xlabel("frequency [Hz]")
    axes = figure.add_subplot(grid[:, 2])
    for mode in found.modes:
        margins = 100 * mode.damping_margin, mode.frequency_margin
        axes.errorbar(
            mode.frequency, 100 * mode.damping, *margins, "o", color=BLUE, capsize=3, ms=4
        )
    axes.axhline(0, color=RED, linewidth=0.9)
    axes.set(xlabel="frequency [Hz]", ylabel="damping [%]", xscale=in_frequency.get_xscale())
    axes.set_xlim(in_frequency.get_xlim())
    add_grid(axes)
    add_legend(figure)
    figure.suptitle(f"Modes from {found.kind}, with 95 % confidence intervals")
    return figure


def _draw_curves(axes: Axes, curves: Curves, rows: Any, output: int, **style: Any) -> None:
    for values, color, label in (
        (curves.measured, GREY, "measured"),
        (curves.unexplained, ORANGE, "left unexplained"),
    ):
        axes.plot(curves.x[rows], values[rows, output], color=color, label=label, **style)
