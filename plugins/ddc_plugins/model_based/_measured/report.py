"""The report of task=modes on a log."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

import framework
from ddc_plugins.model_based._measured.band import Hertz, ringing_outside
from ddc_plugins.model_based._measured.estimate import estimated
from ddc_plugins.model_based._measured.figures import draw_modes, shown_band
from ddc_plugins.model_based._measured.result import Estimate, MeasuredMode
from ddc_plugins.model_based._measured.stabilisation import draw_stabilisation, stabilisation_rows
from ddc_plugins.model_based._modes import in_words
from ddc_plugins.model_based._modes_figures import draw_compasses
from framework import Message, Setting
from framework.reporting import aligned, columns_of, counted, listed

# The errors of a periodic test are those of a nonlinear plant if this share of them repeats.
_DISTORTED = 0.7


def report_on(
    study: framework.LogStudy, order: int | None, wanted: Hertz, max_damping: float
) -> framework.Report:
    recordings = study.recordings
    found, names = (
        estimated(recordings, order, wanted),
        [each.name for each in recordings[0].outputs],
    )
    modes, doubtful = (
        [each for each in some if each.damping <= max_damping]
        for some in (found.modes, found.doubtful)
    )
    found = found._replace(modes=modes, doubtful=doubtful)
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
        f"Modes in {study.source}, from {found.kind}",
        "",
        *study.data_lines(),
        *listed([*_about_the_band(found, recordings, wanted), *found.notes]),
        "",
        *(aligned(table) if modes else ["The data determine no oscillatory mode."]),
        "",
        *listed(_remarks(found)),
    ]
    metrics: dict[str, float] = {"modes": len(modes), "model/order": found.states}
    if found.band:
        metrics |= {"band/low_hz": found.band[0], "band/high_hz": found.band[1]}
    shown = shown_band(found, wanted)
    poles = stabilisation_rows(found, shown)
    figures = {
        "modes": functools.partial(draw_modes, recordings[0], found, shown),
        "stabilisation": functools.partial(draw_stabilisation, found, poles, shown),
    }
    if len(names) > 1 and modes:
        compasses = list(zip(modes, shapes, strict=True))
        figures["mode_shapes"] = functools.partial(draw_compasses, {"measured": compasses})
    tables = {
        "modes": [{"mode": i, **_figures(each)} for i, each in enumerate(modes, 1)],
        "mode_shapes": _shape_rows(modes, names),
        "stabilisation": poles,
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


def _about_the_band(
    found: Estimate, recordings: Sequence[framework.Recording], wanted: Hertz
) -> list[str]:
    if found.band is None:
        return []
    low, high = found.band
    is_given = recordings[0].response is not None
    source = "The response covers" if is_given else "The test excites"
    notes = [f"{source} {_hertz(low)} to {_hertz(high)} Hz. No mode outside that band is listed."]
    if wanted[0] > high or wanted[1] < low:
        notes.append("That leaves nothing of " + Message(Setting("task", "band"), "."))
    if not is_given and (ringing := ringing_outside(max(recordings, key=len), found.band)):
        notes.append(
            f"The outputs also ring near {_hertz(ringing)} Hz, from distortion or a disturbance. A "
            "test that excites that frequency would show whether it is a mode."
        )
    return notes


def _hertz(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _remarks(found: Estimate) -> list[str]:
    remarks = [
        f"The intervals are those of 95 % confidence, for a model with {found.states} states."
    ]
    if found.delay:
        remarks.append(f"A dead time of about {found.delay:.2g} s was taken out before the fit.")
    if found.doubtful:
        places = ", ".join(map(_hertz, sorted(each.frequency for each in found.doubtful)))
        more = counted(len(found.doubtful), "more oscillatory mode")
        remarks.append(f"Too uncertain to list: {more}, near {places} Hz.")
    if found.is_noise_free:
        remarks.append(
            "The log has next to no noise, so the error comes from what the model leaves out, such "
            "as nonlinearity. The intervals do not allow for that, and may be too narrow."
        )
    distortion = None if found.response is None else found.response.distortion
    if found.has_pattern or (distortion is not None and np.median(distortion) > _DISTORTED):
        remarks.append(
            "The errors are unlike noise, as from friction or another nonlinearity. The modes hold "
            "for this level of the test, and may move with it by more than their intervals."
        )
    for number, mode in enumerate(found.modes, 1):
        if mode.damping + mode.damping_margin < 0:
            remarks.append(f"Mode {number} grows: the plant is unstable.")
        elif mode.damping < mode.damping_margin:
            remarks.append(
                f"Mode {number} may be undamped, or be a forced oscillation or a limit cycle."
            )
    if found.band is None:
        remarks.append("Without inputs, these are the modes under whatever control was in service.")
    return remarks
