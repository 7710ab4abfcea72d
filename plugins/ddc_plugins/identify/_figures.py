"""step.png, bode.png and residuals.png."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from framework.arrays import Array
from framework.identification import Identification, TimeScales
from framework.lti import DelayedModel
from framework.plotting import BLUE, LIGHT_BLUE, RED, add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A figure shows at most so many inputs, and as many outputs.
_MOST_CHANNELS = 6
_BAND = "95 % of the plausible models"


def step_responses(found: Identification, model: DelayedModel, samples: int = 0) -> Array:
    """Return the step responses over so many samples, or until the best model has about settled."""
    if not samples:
        times = TimeScales.of(found.model, found.log.spreads[0], found.log.samples)
        length = np.minimum(4 * times.duration, max(found.log.samples / 2, 4 * times.response_time))
        is_unstable = np.abs(found.model.poles).max() > 1 + 1e-9
        samples = int(times.duration.max() if is_unstable else length.max()) + 10
    return model.step_response(samples)


def draw_steps(found: Identification, plausible: Sequence[DelayedModel]) -> Figure:
    best = step_responses(found, found.model)
    shown = slice(None, None, 1 + len(best) // 1000)
    others = np.array([step_responses(found, each, len(best))[shown] for each in plausible])
    figure, grid = _path_grid(found, 1, "time [s]")
    time = found.log.dt * np.arange(len(best), dtype=np.float64)[shown]
    for (i, j), axes in np.ndenumerate(grid):
        _draw_with_band(axes, time, best[shown, i, j], others[:, :, i, j])
    return _finished(figure, f"Response to a step of 1: {found.label}")


def draw_bode(found: Identification, plausible: Sequence[DelayedModel]) -> Figure:
    times = found.time_scales
    # Far beyond the dead time, the phase only falls.
    angles = np.geomspace(0.05 / times.duration.max(), min(10 / times.dead_time, 3.1), 500)
    best, *rest = (
        each.response(np.exp(1j * angles)).values + 1e-300 for each in (found.model, *plausible)
    )
    ratios = np.array(rest) / best
    phase = np.degrees(np.unwrap(np.angle(best), axis=0))
    figure, grid = _path_grid(found, 2, "frequency [rad/s]")
    for (row, j), axes in np.ndenumerate(grid):
        i, is_phase = divmod(row, 2)
        if np.abs(best[:, i, j]).max() < 1e-200:
            axes.text(0.5, 0.5, "no effect", transform=axes.transAxes, ha="center")
        elif is_phase:
            others = phase[:, i, j] + np.degrees(np.unwrap(np.angle(ratios[:, :, i, j])))
            _draw_with_band(axes, angles / found.log.dt, phase[:, i, j], others)
        else:
            gain = 20 * np.log10(np.abs(best[:, i, j]))
            others = gain + 20 * np.log10(np.maximum(np.abs(ratios[:, :, i, j]), 0.01))
            _draw_with_band(axes, angles / found.log.dt, gain, others)
        axes.set_xscale("log")
        axes.set_ylabel(
            f"{axes.get_ylabel()}\n{'phase [degrees]' if is_phase else 'gain [dB]'}".strip(),
            parse_math=False,
        )
    return _finished(figure, f"Bode plot: {found.label}")


def draw_residuals(found: Identification) -> Figure:
    first = found.log.recordings[0]
    outputs, inputs = first.outputs[:_MOST_CHANNELS], first.inputs[:_MOST_CHANNELS]
    figure = new_figure(11, 1.5 + 2.2 * len(outputs))
    grid = figure.subplots(len(outputs), 1 + len(inputs), squeeze=False, sharex=True)
    titles = ["with themselves", *(f"with the changes of {each.name}" for each in inputs)]
    for (i, j), axes in np.ndenumerate(grid):
        test = (found.residuals[i].whiteness, *found.residuals[i].inputs)[j]
        lags = found.residual_dt * np.arange(1, len(test.values) + 1)
        axes.axhspan(-test.bound, test.bound, color=LIGHT_BLUE, linewidth=0, label="99 % of chance")
        axes.vlines(lags, 0, test.values, color=BLUE if test.passed else RED)
        axes.set_title(titles[j] if i == 0 else "", fontsize="medium", parse_math=False)
        axes.set_ylabel(outputs[i].label if j == 0 else "", parse_math=False)
        axes.set_xlabel("lag [s]" if i == len(outputs) - 1 else "")
    return _finished(figure, "Correlation of the prediction errors")


def _path_grid(found: Identification, rows_each: int, xlabel: str) -> tuple[Figure, Any]:
    first = found.log.recordings[0]
    outputs, inputs = first.outputs[:_MOST_CHANNELS], first.inputs[:_MOST_CHANNELS]
    figure = new_figure(min(5 + 3 * len(inputs), 16), 1.8 + 2.2 * rows_each * len(outputs))
    grid = figure.subplots(rows_each * len(outputs), len(inputs), squeeze=False, sharex=True)
    for channel, top, bottom in zip(inputs, grid[0], grid[-1], strict=True):
        top.set_title(f"from {channel.label}", fontsize="medium", parse_math=False)
        bottom.set_xlabel(xlabel)
    for row, axes in enumerate(grid[:, 0]):
        axes.set_ylabel(outputs[row // rows_each].label, parse_math=False)
    return figure, grid


def _draw_with_band(axes: Any, x: Array, best: Array, others: Array) -> None:
    reach = np.ptp(best) or np.inf
    bounded = np.clip(np.nan_to_num(others), best.min() - reach, best.max() + reach)
    axes.fill_between(
        x, *np.quantile(bounded, [0.025, 0.975], axis=0), color=LIGHT_BLUE, linewidth=0, label=_BAND
    )
    axes.plot(x, best, color=BLUE, label="best model")


def _finished(figure: Figure, title: str) -> Figure:
    figure.suptitle(title, parse_math=False)
    add_grid(*figure.axes)
    add_legend(figure, 3)
    figure.align_ylabels()
    return figure
