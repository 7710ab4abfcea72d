"""The picture of a planned test."""

from typing import TYPE_CHECKING

import numpy as np

from ddc_plugins.links._plan.proposal import Proposal
from framework import plotting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = (("h", 3600.0), ("min", 60.0))


def time_unit(seconds: float) -> tuple[str, float]:
    """Return the symbol and the seconds of a unit of which this time has at least five."""
    return next((each for each in _UNITS if seconds >= 5 * each[1]), ("s", 1.0))


def draw_test(proposal: Proposal) -> "Figure":
    known, limits, commands = proposal.known, proposal.limits, proposal.commands
    channels, inputs = known.inputs + known.outputs, len(known.inputs)
    figure = plotting.new_figure(9, 1 + 1.9 * len(channels))
    rows = figure.subplots(len(channels), sharex=True)
    symbol, unit = time_unit(len(commands) * known.dt)
    time = np.arange(len(commands)) * known.dt / unit
    expected = proposal.expected.paths(commands).sum(axis=2)
    low, high = proposal.sizer.envelope(commands)
    for i, (axes, channel) in enumerate(zip(rows, channels, strict=True)):
        is_known = not np.isnan(limits.start[i])
        start = limits.start[i] if is_known else 0.0
        if i < inputs and not proposal.is_closed_loop:
            axes.step(
                time, start + commands[:, i], where="post", color=plotting.ORANGE, label="test"
            )
        else:
            band = start + low[:, i], start + high[:, i]
            axes.fill_between(time, *band, color=plotting.LIGHT_BLUE, lw=0, label="possible")
            axes.plot(time, start + expected[:, i], color=plotting.BLUE, label="expected")
        if i >= inputs and proposal.is_closed_loop:
            set_point = start + commands[:, i - inputs]
            axes.step(time, set_point, where="post", color=plotting.ORANGE, label="set point")
        for limit in filter(np.isfinite, (start - limits.down[i], start + limits.up[i])):
            axes.axhline(limit, color=plotting.RED, linestyle="--", linewidth=1, label="limit")
        axes.set_ylabel(channel.label if is_known else f"change of {channel.label}")
    rows[-1].set_xlabel(f"time [{symbol}]")
    plotting.add_grid(*rows)
    plotting.add_legend(figure)
    return figure
