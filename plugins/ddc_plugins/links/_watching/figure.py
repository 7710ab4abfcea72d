"""The figure of a run on a plant."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc_plugins.links._row import Channels
from ddc_plugins.links._watching.columns import Columns
from ddc_plugins.links._watching.traces import Outline
from framework import Channel, plotting
from framework.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHADES = {"reading lost": plotting.ORANGE, "offline": plotting.RED, "disabled": plotting.GREY}
# A limit is drawn if it is within so many of the signal's ranges, and does not flatten the curve.
_NEAR = 2.0


def draw_run(outline: Outline, channels: Channels, title: str) -> Figure:
    low, high = outline.ends()
    at, count = (
        Columns.of(channels),
        len(channels.outputs + channels.inputs + channels.disturbances),
    )
    figure = plotting.new_figure(10, 1.2 + min(2.1 * count, 24))
    panels = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    times = np.column_stack([low[:, at.time], high[:, at.time]])
    # A falling curve meets the highest value of a bin first.
    middles = np.pad(low + high, ((1, 1), (0, 0)), constant_values=np.nan)
    falls = (middles[2:] < middles[:-2])[:, np.newaxis]
    ends = np.where(falls, np.stack([high, low], axis=1), np.stack([low, high], axis=1))

    def draw(axes: Axes, part: slice, i: int, label: str, **style: Any) -> None:
        if np.isfinite(values := ends[:, :, part.start + i]).any():
            marker = "." if np.isfinite(values).sum() <= 2 else None
            axes.plot(times.ravel(), values.ravel(), label=label, marker=marker, **style)

    real = {"color": plotting.BLUE, "linewidth": 1.0, "zorder": 3}
    predicted = {"color": plotting.LIGHT_BLUE, "linewidth": 2.2}
    held = {"drawstyle": "steps-post"}
    remaining = iter(panels)
    for i, (channel, axes) in enumerate(zip(channels.outputs, remaining, strict=False)):
        draw(axes, at.y, i, "measured", **real)
        draw(axes, at.predicted_y, i, "predicted", **predicted)
        draw(axes, at.set_point, i, "set point", color="black", lw=0.9, ls="--", zorder=4, **held)
        _finish(axes, channel)
    for i, (channel, axes) in enumerate(zip(channels.inputs, remaining, strict=False)):
        draw(axes, at.u, i, "measured", **real, **held)
        draw(axes, at.predicted_u, i, "predicted", **predicted, **held)
        draw(axes, at.move, i, "would have written", color=plotting.ORANGE, lw=1.0, **held)
        _finish(axes, channel)
    for i, (channel, axes) in enumerate(zip(channels.disturbances, remaining, strict=False)):
        draw(axes, at.d, i, "measured", **real)
        _finish(axes, channel)
    for (label, colour), flags in zip(_SHADES.items(), high[:, at.states].T, strict=True):
        if stretches := _stretches(flags > 0, times, channels.dt):
            style = {"color": colour, "alpha": 0.2, "linewidth": 0.5, "label": label}
            for axes in panels:
                axes.broken_barh(stretches, (0, 1), transform=axes.get_xaxis_transform(), **style)
    panels[0].set_title(title)
    panels[-1].set_xlabel("time [s]")
    if any(axes.get_legend_handles_labels()[1] for axes in panels):
        plotting.add_legend(figure, columns=8)
    return figure


def _finish(axes: Axes, channel: Channel) -> None:
    bottom, top = axes.get_ylim()
    axes.set_ylabel(channel.label)
    plotting.add_grid(axes)
    far = []
    for limit in filter(math.isfinite, (channel.low, channel.high)):
        if bottom - _NEAR * (top - bottom) <= limit <= top + _NEAR * (top - bottom):
            axes.axhline(limit, color=plotting.RED, linewidth=0.9, linestyle=":", label="limit")
        else:
            far.append(f"{limit:g}")
    if far:
        text = f"{'limits' if len(far) > 1 else 'limit'} off the scale: {' and '.join(far)}"
        axes.set_title(text, loc="right", fontsize=8, color=plotting.RED, pad=2)


def _stretches(flags: Array, times: Array, dt: float) -> list[tuple[float, float]]:
    """The start and the length of each run of bins that are flagged."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(times[i, 0], times[j - 1, 1] + dt - times[i, 0]) for i, j in edges]
