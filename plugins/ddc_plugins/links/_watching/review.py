"""The page of a run on a plant: what happened, beside what its design predicted."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import get_args

import numpy as np

from ddc_plugins.links._row import Channels, Mode, Row
from ddc_plugins.links._watching.columns import Columns
from ddc_plugins.links._watching.design import design_of, tracked_outputs
from ddc_plugins.links._watching.figure import draw_run
from ddc_plugins.links._watching.prediction import Prediction
from ddc_plugins.links._watching.traces import Outline, Scores
from framework import Controller, Report
from framework.arrays import Array
from framework.reporting import aligned, apart, listed
from framework.supervision import OVERLOAD

_MODES: dict[str, int] = {name: i for i, name in enumerate(get_args(Mode))}
_CHUNK = 250


def review(
    controller: Controller | None, channels: Channels, rows: Iterable[Row], count: int
) -> Report:
    """Return the summary, the metrics and the figure of a run, in a fixed amount of memory.

    Args:
        controller: As it was before the run, and it is left so. None if the plant was only logged.
        channels: The run's signals.
        rows: They are read once.
        count: How many there are.
    """
    basis = controller and design_of(controller, channels).basis
    prediction = Prediction(controller, basis, channels) if basis else None
    at, sizes = Columns.of(channels), (len(channels.inputs), len(channels.outputs))
    ignored = np.setdiff1d(range(sizes[1]), tracked_outputs(controller, channels)).astype(int)
    outline, whole = Outline(count, at.width), Scores(*sizes)
    measured, predicted, modes = Scores(*sizes), Scores(*sizes), set[int]()
    for table in _tables(rows, at, prediction):
        mode = table[:, at.mode]
        modes.update(np.unique(mode).astype(int).tolist())
        table[:, at.set_point][:, ignored] = np.nan
        # In any other mode, the move is either the input itself or not meant.
        table[:, at.move][mode[:, 0] != _MODES["shadow"]] = np.nan
        is_offline, is_disabled = mode == _MODES["offline"], mode == _MODES["disabled"]
        is_lost = np.isnan(table[:, at.y.start : at.d.stop]).any(axis=1, keepdims=True)
        table[:, at.states] = np.hstack([is_lost & ~is_offline, is_offline, is_disabled])
        outline.add(table)
        ran = np.where((mode == _MODES["control"]) | (mode == _MODES["shadow"]), table, np.nan)
        whole.add(ran[:, at.u], ran[:, at.y], ran[:, at.set_point])
        if np.isfinite(table[:, at.predicted_y]).any() or (prediction and not prediction.ending):
            both = np.where(np.isfinite(table[:, at.predicted_y][:, :1]), table, np.nan)
            measured.add(both[:, at.u], both[:, at.y], both[:, at.set_point])
            y = np.where(np.isnan(both[:, at.y]), np.nan, both[:, at.predicted_y])
            predicted.add(both[:, at.predicted_u], y, both[:, at.set_point], both[:, at.noise])

    summary = _ranges(outline, channels, at)
    is_shadow = _MODES["shadow"] in modes and _MODES["control"] not in modes
    metrics = _metrics(whole, channels)
    compared = {"measured": metrics}
    if prediction and (foreseen := _metrics(predicted, channels)):
        compared = {"measured": _metrics(measured, channels), "predicted": foreseen}
    if metrics:
        heading = "Control, without this controller" if is_shadow else "Control"
        summary += ["", heading, *_side_by_side(compared, channels)]
    if prediction and basis:
        notes = [_about(len(basis.models), is_shadow)] * (len(compared) > 1) + [prediction.ending]
        summary += listed(filter(None, notes))
    metrics |= {f"predicted/{k}": each for k, each in compared.get("predicted", {}).items()}
    title = "The recorded signals" if controller is None else "The run on the plant"
    title += ", in shadow: nothing was written" * is_shadow
    figures = {"run": functools.partial(draw_run, outline, channels, title)} if modes else {}
    return Report(metrics=metrics, summary=summary, figures=figures)


def _tables(rows: Iterable[Row], at: Columns, prediction: Prediction | None) -> Iterator[Array]:
    """Successive rows, some at a time, with NaN for every value that no signal can have."""
    remaining, predicted = iter(rows), slice(at.predicted_u.start, at.noise.stop)
    while True:
        table, filled = np.full((_CHUNK, at.width), np.nan), 0
        for filled, (line, row) in enumerate(zip(table, remaining, strict=False), 1):  # noqa: B007
            line[0], line[1] = row.time, _MODES[row.mode]
            signals = row.u, row.y, row.d, row.set_point, row.move
            np.concatenate(signals, out=line[at.u.start : at.move.stop])
            if prediction and (expected := prediction.after(row)):
                np.concatenate(expected, out=line[predicted])
        if not filled:
            return
        table[np.abs(table) >= OVERLOAD] = np.nan
        yield table[:filled]


def _ranges(outline: Outline, channels: Channels, at: Columns) -> list[str]:
    low, high = outline.ends()
    if not len(low):
        return ["No sample was taken."]
    table = [["", "lowest", "highest"]]
    for i, channel in enumerate(channels.inputs + channels.outputs + channels.disturbances):
        ends = np.fmin.reduce(low[:, at.u.start + i]), np.fmax.reduce(high[:, at.u.start + i])
        table.append([channel.label, *(["no reading"] * 2 if math.isnan(ends[0]) else apart(ends))])
    return ["", "Signals", *aligned(table)]


def _metrics(scores: Scores, channels: Channels) -> dict[str, float]:
    results = (
        ("rms_error", channels.outputs, scores.rms_error),
        ("overshoot", channels.outputs, scores.overshoot),
        ("input_activity", channels.inputs, scores.input_activity),
    )
    return {
        f"{name}/{channel.name}": value
        for name, side, values in results
        for channel, value in zip(side, values.tolist(), strict=True)
        if math.isfinite(value)
    }


def _side_by_side(compared: dict[str, dict[str, float]], channels: Channels) -> list[str]:
    labels = {
        **{f"rms_error/{x.name}": f"RMS error of {x.label}" for x in channels.outputs},
        **{f"overshoot/{x.name}": f"Overshoot of {x.name} [%]" for x in channels.outputs},
        **{f"input_activity/{x.name}": f"Mean move of {x.label}" for x in channels.inputs},
    }
    table = [
        [label, *(f"{each[name]:.3g}" if name in each else "-" for each in compared.values())]
        for name, label in labels.items()
        if any(name in each for each in compared.values())
    ]
    return aligned([["", *compared], *table])


def _about(models: int, is_shadow: bool) -> str:
    what = "what this controller would have achieved" if is_shadow else "this controller's loop"
    return (
        f"The prediction is {what} on the {'local models' if models > 1 else 'model'} of its "
        "design, with the same set points. It starts at rest, and knows of no unmeasured load. Its "
        "error and its moves allow for the logged sensor noise, but its overshoot does not."
    )
