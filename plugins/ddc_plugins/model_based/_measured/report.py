"""The report of task=modes on a log."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import framework
from ddc_plugins.model_based._measured.estimate import Estimate, MeasuredMode, estimated
from ddc_plugins.model_based._measured.fit import HIGHEST_ORDER
from ddc_plugins.model_based._modes import in_words
from ddc_plugins.model_based._modes_figures import draw_compasses
from framework.plotting import BLUE, GREY, ORANGE, RED, add_grid, add_legend, new_figure
from framework.reporting import aligned, columns_of, counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN = 4
# Prediction errors below this share of the signals show no noise, only what a model leaves out.
_NOISE_FREE = 0.02


def report_on(
    study: framework.LogStudy, order: int | None, is_listed: Callable[[float, float], bool]
) -> framework.Report:
    """``is_listed`` takes a mode's frequency and its damping."""
    recordings = study.recordings
    found, names = estimated(recordings, order), [each.name for each in recordings[0].outputs]
    wanted = [each for each in found.modes if is_listed(each.frequency, each.damping)]
    modes = [each for each in wanted if each.is_determined]
    shapes = [dict(zip(names, each.shape.tolist(), strict=True)) for each in modes]
    table = [["", "frequency, Hz", "damping, %", "shape"]]
    table += [
        [
            f"mode {number}",
            _with_margin(mode.frequency, mode.frequency_margin),
            _with_margin(100 * mode.damping, 100 * mode.damping_margin),
            in_words(shape),
        ]
        for number, (mode, shape) in enumerate(zip(modes, shapes, strict=True), 1)
    ]
    summary = [
        f"Modes in {study.source}, from {found.data.kind}",
        "",
        *study.data_lines(),
        *listed(found.data.notes),
        "",
        *(aligned(table) if modes else ["The data determine no oscillatory mode."]),
        "",
        *listed(_remarks(found, modes, len(wanted) - len(modes), order)),
    ]
    metrics = {"modes": len(modes), "model/order": len(found.fit.model.poles)}
    figures = {"modes": functools.partial(_draw, recordings[0], found, modes)}
    if len(names) > 1 and modes:
        compasses = list(zip(modes, shapes, strict=True))
        figures["mode_shapes"] = functools.partial(draw_compasses, {"measured": compasses})
    tables = {
        "modes": [{"mode": i, **_figures(each)} for i, each in enumerate(modes, 1)],
        "mode_shapes": _shape_rows(modes, names),
    }
    return framework.Report(
        metrics=metrics
        | {
            f"{k}/mode_{i}": v for i, mode in enumerate(modes, 1) for k, v in _figures(mode).items()
        },
        summary=summary,
        tables={name: columns_of(rows) for name, rows in tables.items() if rows},
        figures=figures,
    )


def _figures(mode: MeasuredMode) -> dict[str, float]:
    return {
        "frequency_hz": mode.frequency,
        "frequency_hz_low": mode.frequency - mode.frequency_margin,
        "frequency_hz_high": mode.frequency + mode.frequency_margin,
        "damping": mode.damping,
        "damping_low": mode.damping - mode.damping_margin,
        "damping_high": mode.damping + mode.damping_margin,
    }


def _shape_rows(modes: Sequence[MeasuredMode], names: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {
            "mode": number,
            "signal": name,
            "magnitude": abs(mode.shape[i]),
            "magnitude_margin": mode.magnitude_margins[i],
            "degrees": np.angle(mode.shape[i], deg=True),
            "degrees_margin": mode.degree_margins[i],
        }
        for number, mode in enumerate(modes, 1)
        for i, name in enumerate(names)
    ]


def _with_margin(value: float, margin: float) -> str:
    decimals = int(np.clip(1 - np.floor(np.log10(max(margin, 1e-6 * abs(value), 1e-12))), 0, 9))
    return f"{value:.{decimals}f} +- {margin:.{decimals}f}"


def _remarks(
    found: Estimate, modes: Sequence[MeasuredMode], vague: int, order: int | None
) -> list[str]:
    states = len(found.fit.model.poles)
    remarks = [f"The intervals are those of 95 % confidence, for a model with {states} states."]
    if vague:
        remarks.append(f"Too uncertain to list: {counted(vague, 'more oscillatory mode')}.")
    if np.linalg.norm(found.fit.errors.std(axis=0)) < _NOISE_FREE or (
        not order and states == HIGHEST_ORDER
    ):
        remarks.append(
            "The log has next to no noise, so the error comes from what the model leaves out, such "
            "as nonlinearity. The intervals do not allow for that, and may be too narrow."
        )
    for number, mode in enumerate(modes, 1):
        if mode.damping + mode.damping_margin < 0:
            remarks.append(f"Mode {number} grows: the plant is unstable.")
        elif mode.damping < mode.damping_margin:
            remarks.append(
                f"Mode {number} may be undamped, or be a forced oscillation or a limit cycle."
            )
    if found.data.kind != "a probing test":
        remarks.append("Without inputs, these are the modes under whatever control was in service.")
    return remarks


def _draw(recording: framework.Recording, found: Estimate, modes: Sequence[MeasuredMode]) -> Figure:
    """On the left the outputs, in the middle their spectra, and on the right the modes."""
    from scipy.signal import welch

    data, shown = found.data, recording.outputs[:_MOST_DRAWN]
    y = data.stretches[0].y @ data.to_outputs.T
    errors = found.fit.errors[: len(y)] @ data.to_outputs.T
    figure = new_figure(13, 1.6 + 2.2 * max(len(shown), 1.5))
    grid = figure.add_gridspec(len(shown), 3, width_ratios=[3, 2, 2])
    top = min(2.5 * max([each.frequency for each in modes] or [np.inf]), 0.5 / data.dt)
    for i, channel in enumerate(shown):
        in_time, in_frequency = figure.add_subplot(grid[i, 0]), figure.add_subplot(grid[i, 1])
        for values, color, label in ((y, GREY, "measured"), (errors, ORANGE, "left unexplained")):
            in_time.plot(
                data.dt * np.arange(len(y)), values[:, i], color=color, linewidth=0.8, label=label
            )
            length = len(y) if data.kind == "a ringdown" else max(len(y) // 4, 16)
            window = "boxcar" if data.kind == "a ringdown" else "hann"
            frequencies, power = welch(values[:, i], 1 / data.dt, window, length)
            within = (frequencies > 0) & (frequencies <= top)
            in_frequency.semilogy(
                frequencies[within], power[within] + 1e-300, color=color, linewidth=0.8
            )
        for mode in modes:
            in_frequency.axvline(
                mode.frequency, color=BLUE, linewidth=0.8, linestyle="--", label="mode"
            )
        in_time.set_ylabel(f"{channel.label}\nless its mean", parse_math=False)
        in_frequency.set(ylabel="power spectral density", xlim=(0, top))
        add_grid(in_time, in_frequency)
    in_time.set_xlabel("time from the start of the fit [s]")
    in_frequency.set_xlabel("frequency [Hz]")
    axes = figure.add_subplot(grid[:, 2])
    for mode in modes:
        margins = 100 * mode.damping_margin, mode.frequency_margin
        axes.errorbar(
            mode.frequency, 100 * mode.damping, *margins, "o", color=BLUE, capsize=3, ms=4
        )
    axes.axhline(0, color=RED, linewidth=0.9)
    axes.set(xlabel="frequency [Hz]", ylabel="damping [%]", xlim=(0, top))
    add_grid(axes)
    add_legend(figure)
    figure.suptitle(f"Modes from {data.kind}, with 95 % confidence intervals")
    return figure
