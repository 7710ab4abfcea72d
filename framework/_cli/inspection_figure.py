"""The plot of `inspect`: each signal as it was logged, with the parts that cannot be used."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from framework._data.logs.sampling.logged import ROLES, Logged, Rows
from framework._data.logs.sampling.sampled import Sampled
from framework._data.logs.sampling.selection import elapsed
from framework._durations import readable_unit
from framework.plotting import BLUE, ORANGE, add_grid, add_legend, new_figure
from framework.plotting._envelope import envelope

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SIGNALS = 10
_MOST_GAPS, _MOST_DOTS = 200, 150


def draw_log(logged: Logged, sampled: Sampled | None, dt: float | None, title: str) -> Figure:
    """``dt`` is the sample time that the user gave."""
    dt = dt or logged.stated
    if isinstance(rows := logged.signals, Rows):
        is_timed = bool(dt) or rows.seconds is not None
        signals = [(elapsed(rows, dt or 1.0), each) for each in rows.values.T]
    else:
        is_timed, signals = True, [(each.seconds, each.values) for each in rows]
    first = min(float(np.nanmin(seconds)) for seconds, _ in signals)
    span = max(float(np.nanmax(seconds)) for seconds, _ in signals) - first or 1.0
    # Seconds are what data.start and data.end take, so they serve unless they are very few.
    symbol, unit = readable_unit(min(span, 1.0)) if is_timed else ("", 1.0)

    channels = [each for role in ROLES for each in logged.channels[role]][:MOST_SIGNALS]
    figure = new_figure(11, 1.0 + 1.7 * len(channels))
    grid = figure.subplots(len(channels), sharex=True, squeeze=False)[:, 0]
    gaps = _gaps(sampled, dt or 1.0) if sampled else []
    for axes, channel, (seconds, values) in zip(grid, channels, signals, strict=False):
        known = np.isfinite(seconds) & np.isfinite(values)
        samples, shown = envelope(values[known])
        times = (seconds[known][samples.astype(int)] - first) / unit
        marker = "." if len(times) < _MOST_DOTS else ""
        axes.plot(times, shown, color=BLUE, linewidth=1, drawstyle="steps-post", marker=marker)
        for start, end in gaps:
            axes.axvspan(start / unit, end / unit, color=ORANGE, alpha=0.4, zorder=3, label="gap")
        axes.set_ylabel(channel.label, parse_math=False)
    add_grid(*grid)
    label = f"time from the first sample [{symbol}]" if is_timed else "sample"
    grid[-1].set(xlabel=label, xlim=(0, span / unit))
    figure.suptitle(title, parse_math=False)
    if gaps:
        add_legend(figure)
    return figure


def _gaps(sampled: Sampled, dt: float) -> list[tuple[float, float]]:
    lengths = [(len(each) - 1) * (sampled.dt or dt) for each in sampled.stretches]
    ends = np.add(sampled.starts, lengths).tolist()
    return list(zip(ends, sampled.starts[1:], strict=False))[:_MOST_GAPS]
