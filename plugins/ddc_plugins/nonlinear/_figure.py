"""range.png: the steady-state curve with the data, and the local models across the range."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ddc_plugins.nonlinear._local import MODELS, Gains, signals_of
from ddc_plugins.nonlinear._model import NonlinearModel
from framework.arrays import Array
from framework.identification import Identification
from framework.models import OperatingPoint
from framework.plotting import BLUE, GREY, LIGHT_BLUE, ORANGE, add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_OUTPUTS, _MOST_DOTS = 4, 3000
# A reading counts as one at rest if the model is within this share of the range of its own rest.
_AT_REST = 0.015
_BAND = "nine in ten plausible models"


def draw_range(
    found: Identification, points: list[OperatingPoint], gains: Gains, times: Mapping[str, Array]
) -> Figure:
    first, signals = found.log.recordings[0], signals_of(points)
    channels, outputs = first.inputs + first.outputs, min(len(first.outputs), _MOST_OUTPUTS)
    figure = new_figure(11, max(1.2 + 1.5 * (outputs + len(times)), 1.2 + 2.8 * outputs))
    grid = figure.add_gridspec(1, 1 if gains.integrates else 2)
    sizes = np.abs(gains.best).mean(axis=0) * found.log.spreads[0][: found.log.moved_inputs]
    strongest = sizes.argmax(axis=1)
    if not gains.integrates:
        for i, axes in enumerate(grid[0].subgridspec(outputs, 1).subplots(squeeze=False)[:, 0]):
            _draw_steady_state(axes, found, signals, i, int(strongest[i]))
    column = (
        grid[-1].subgridspec(outputs + len(times), 1).subplots(sharex=True, squeeze=False)[:, 0]
    )
    features = np.column_stack([gains.best[:, 0, strongest[0]], *times.values()])
    along = _signal_that_explains(signals, features)
    order = np.argsort(signals[:, along])
    x, (low, high) = signals[order, along], np.quantile(gains.plausible, [0.05, 0.95], axis=0)
    for i, (axes, j) in enumerate(zip(column[:outputs], strongest, strict=False)):
        axes.vlines(x, low[order, i, j], high[order, i, j], color=LIGHT_BLUE, linewidth=5)
        axes.plot(x, gains.best[order, i, j], ".-", color=BLUE, label="best model")
        path = f",\n{first.inputs[j].name} to {first.outputs[i].name}" * (gains.best[0].size > 1)
        axes.set_ylabel(("slope per s" if gains.integrates else "gain") + path, parse_math=False)
    for axes, (label, values) in zip(column[outputs:], times.items(), strict=True):
        axes.plot(x, values[order], ".-", color=BLUE)
        axes.set_ylabel(label)
        axes.set_ylim(0, 1.15 * max(values.max(), found.log.dt))
    for axes in column[:outputs]:
        axes.axhline(0, color=GREY, linewidth=0.8)
    column[-1].set_xlabel(channels[along].label, parse_math=False)
    figure.suptitle("The plant across the logged range")
    add_grid(*figure.axes)
    add_legend(figure, 4)
    return figure


def _signal_that_explains(signals: Array, features: Array) -> int:
    """The one along which the features change most smoothly. Of equal ones, the first."""
    scaled = features / (np.abs(features).mean(axis=0) + 1e-100)
    paths = [np.abs(np.diff(scaled[np.argsort(each)], axis=0)).sum() for each in signals.T]
    return int(np.argmax(np.less_equal(paths, 1.001 * min(paths))))


def _draw_steady_state(axes: Axes, found: Identification, signals: Array, i: int, j: int) -> None:
    """Any other inputs are held: at the points with the lowest, middle and highest of the first."""
    first, best = found.log.recordings[0], found.plant_model
    u, y = (np.vstack([getattr(each, name) for each in found.log.recordings]) for name in "uy")
    shown = np.flatnonzero(np.vstack(found.log.trusted)[:, i])[:: len(u) // _MOST_DOTS + 1]
    axes.plot(u[shown, j], y[shown, i], ".", color=GREY, alpha=0.25, markersize=2, label="readings")
    axes.set_xlabel(first.inputs[j].label, parse_math=False)
    axes.set_ylabel(f"steady state of {first.outputs[i].label}", parse_math=False)
    if not isinstance(best, NonlinearModel):
        axes.plot(signals[:, j], signals[:, u.shape[1] + i], "o", color=BLUE, label="best model")
        return
    simulated = np.vstack([best.simulate(each.u, each.y) for each in found.log.recordings])
    distance = np.abs(simulated[shown] - best.rest(u[shown]))[:, i]
    resting = shown[distance < _AT_REST * np.ptp(y[:, i])]
    axes.plot(
        u[resting, j], y[resting, i], ".", color=ORANGE, markersize=3, label="readings at rest"
    )
    limits = axes.get_ylim()
    others = [k for k in range(u.shape[1]) if k != j]
    held = signals[np.argsort(signals[:, (others or [j])[0]]), : u.shape[1]]
    models = [
        each for each in found.plausible_plant_models(MODELS) if isinstance(each, NonlinearModel)
    ]
    for row in held[[0, len(held) // 2, -1] if others else [0]]:
        line = np.tile(row, (100, 1))
        line[:, j] = np.linspace(u[:, j].min(), u[:, j].max(), len(line))
        curve, *spread = (each.rest(line)[:, i] for each in (best, *models))
        band = np.quantile(spread or [curve], [0.05, 0.95], axis=0)
        axes.fill_between(line[:, j], *band, color=LIGHT_BLUE, linewidth=0, label=_BAND)
        axes.plot(line[:, j], curve, color=BLUE, label="best model", zorder=1.5)
        inside = np.flatnonzero((limits[0] < curve) & (curve < limits[1]))
        if others and len(inside):
            name, at = first.inputs[others[0]].name, inside[len(inside) * 3 // 4]
            text = f" {name} {row[others[0]]:.3g}"
            axes.annotate(text, (line[at, j], curve[at]), va="top", color=BLUE, parse_math=False)
    axes.set_ylim(*limits)
