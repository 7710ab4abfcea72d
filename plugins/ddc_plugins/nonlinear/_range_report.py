"""The range that a model holds for, and its gain, lag and dead time across that range."""

import functools
from collections.abc import Sequence

import numpy as np

from ddc_plugins.nonlinear._figure import draw_range
from ddc_plugins.nonlinear._local import Gains, signals_of
from framework import Channel, Report
from framework.arrays import Array
from framework.identification import Identification
from framework.models import OperatingPoint
from framework.reporting import aligned, apart, listed
from framework.verdict import Evidence

_MOST_PATHS_SHOWN = 9


def linear_report(found: Identification) -> Report:
    first = found.log.recordings[0]
    logged = np.vstack([np.hstack([each.u, each.y]) for each in found.log.recordings])
    text = f"The best model is linear. {_limits_in_words(first.inputs + first.outputs, logged)}"
    return Report(metrics={"model/nonlinear": 0}, summary=["The range", *listed([text])])


def _limits_in_words(channels: Sequence[Channel], signals: Array) -> str:
    spans = [
        f"'{each.name}' from {' to '.join(apart([x.min(), x.max()]))} {each.unit}".strip()
        for each, x in zip(channels, signals.T, strict=True)
    ]
    return (
        f"It holds for {', '.join(spans[:-1])} and {spans[-1]}, and any design from it holds for "
        "that range at most."
    )


def range_report(
    evidence: Evidence, found: Identification, points: list[OperatingPoint], gains: Gains
) -> Report:
    channels, signals = (
        evidence.inputs + evidence.disturbances + evidence.outputs,
        signals_of(points),
    )
    columns = dict(zip((each.label for each in channels), signals.T, strict=True))
    cells = {label: apart(values) for label, values in columns.items()}
    low, high = np.quantile(gains.plausible, [0.05, 0.95], axis=0)
    word, is_single = "slope per s" if gains.integrates else "gain", gains.best[0].size == 1
    for i, j in list(np.ndindex(gains.best[0].shape))[:_MOST_PATHS_SHOWN]:
        name = word if is_single else f"{evidence.inputs[j].name} to {evidence.outputs[i].name}"
        columns |= {
            name: gains.best[:, i, j],
            f"{name} low": low[:, i, j],
            f"{name} high": high[:, i, j],
        }
        cells[name] = [f"{each:.3g}" for each in gains.best[:, i, j]]
    if is_single:
        cells["nine in ten plausible"] = [
            " to ".join(apart(ends, 3)) for ends in zip(low.flat, high.flat, strict=True)
        ]
    times = dict(zip(("time constant [s]", "dead time [s]"), _times(found, points).T, strict=True))
    times = {label: values for label, values in times.items() if np.isfinite(values).all()}
    cells |= {label: [f"{each:.3g}" for each in values] for label, values in times.items()}
    notes = [
        f"The plant is not linear, and the model follows it. {_limits_in_words(channels, signals)}"
    ]
    notes += ["The table gives the gain of each path, and the longest times."] * (not is_single)
    metrics: dict[str, float] = {"model/nonlinear": 1}
    for channel, values in zip(channels, signals.T, strict=True):
        metrics |= {
            f"range/low/{channel.name}": values.min(),
            f"range/high/{channel.name}": values.max(),
        }
    return Report(
        metrics=metrics,
        summary=[
            "The plant across its range",
            *listed(notes),
            *aligned([list(cells), *zip(*cells.values(), strict=True)]),
        ],
        tables={"range": {**columns, **times}},
        figures={"range": functools.partial(draw_range, found, points, gains, times)},
    )


def _times(found: Identification, points: list[OperatingPoint]) -> Array:
    """The time constant and the dead time at each point. An integrator's former is infinite."""
    rows = []
    for point in points:
        if nearest := found.first_order(found.plant_model.local(point)):
            rows.append([nearest.time_constant, nearest.dead_time])
        else:
            times = found.at(point).time_scales
            lag = (times.duration - times.onset).max()
            rows.append([found.log.dt * lag, found.log.dt * (times.dead_time - 1)])
    return np.array(rows)
