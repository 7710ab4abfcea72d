"""What a nonlinear model says of the logged range: its gains, and where they are not known."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ddc_plugins.nonlinear._figure import draw_range
from ddc_plugins.nonlinear._first_guess import lagged
from ddc_plugins.nonlinear._local import Gains, gains_at, signals_of, static_gain
from framework import Channel, Finding, Report
from framework.arrays import Array
from framework.contracts import Traits
from framework.identification import Identification
from framework.models import OperatingPoint
from framework.reporting import aligned, listed
from framework.verdict import Evidence

# The log has stayed at a level if it was within this share of the range for so many response
# times. A stretch without such a level is named from this share of the range on.
_WINDOW, _STAY, _WIDE = 0.05, 1.5, 0.2
# It is a doubt if the gain or the response time differs by this factor between its two sides.
_MATTERS = 1.6
# A sign is certain if this share of the plausible models has it.
_CERTAIN = 0.9
_VARIES, _MOST_PATHS_SHOWN = 0.2, 9


@dataclass
class OperatingRange:
    """A gain that changes its sign, and a part of the range that the log only passed through."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding | Report]:
        found = evidence.models
        assert found is not None
        channels = evidence.inputs + evidence.disturbances + evidence.outputs
        if found.is_linear:
            logged = np.vstack([np.hstack([each.u, each.y]) for each in found.log.recordings])
            text = f"The best model is linear. {_limits_in_words(channels, logged)}"
            yield Report(metrics={"model/nonlinear": 0}, summary=["The range", *listed([text])])
            return
        points = list(found.plant_model.points())
        gains = gains_at(points, found)
        yield _report(evidence, found, points, gains)
        yield from _about_the_sign(evidence, found, points, gains)
        yield from _about_gaps(evidence, found, points, gains)


def _limits_in_words(channels: Sequence[Channel], signals: Array) -> str:
    spans = [
        f"'{each.name}' from {values.min():.4g} to {values.max():.4g} {each.unit}".strip()
        for each, values in zip(channels, signals.T, strict=True)
    ]
    return (
        f"It holds for {', '.join(spans[:-1])} and {spans[-1]}, and any design from it holds for "
        "that range at most."
    )


def _report(
    evidence: Evidence, found: Identification, points: list[OperatingPoint], gains: Gains
) -> Report:
    channels, signals = (
        evidence.inputs + evidence.disturbances + evidence.outputs,
        signals_of(points),
    )
    columns = dict(zip((each.label for each in channels), signals.T, strict=True))
    cells = {label: [f"{each:.4g}" for each in values] for label, values in columns.items()}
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
            f"{a:.3g} to {b:.3g}" for a, b in zip(low.flat, high.flat, strict=True)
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


def _about_the_sign(
    evidence: Evidence, found: Identification, points: list[OperatingPoint], gains: Gains
) -> Iterator[Finding]:
    """With several loops, it is the determinant of the gains that must keep its sign."""
    if len(evidence.inputs) != len(evidence.outputs):
        return
    signs = np.sign(np.linalg.det(gains.best))
    certain = np.mean(np.sign(np.linalg.det(gains.plausible)) == signs, axis=0) >= _CERTAIN
    scaled = signals_of(points) / np.concatenate(found.log.spreads)
    pairs = list(itertools.product(np.flatnonzero(signs > 0), np.flatnonzero(signs < 0)))
    if not pairs:
        return
    inputs = len(points[0].inputs)
    one, other = (
        points[i]
        for i in min(pairs, key=lambda ij: np.ptp(scaled[list(ij), :inputs], axis=0).sum())
    )
    for _ in range(8):
        halves = ((getattr(one, name) + getattr(other, name)) / 2 for name in "uyd")
        middle = OperatingPoint(*halves)
        is_positive = np.linalg.det(static_gain(found.plant_model.local(middle), len(middle.u))) > 0
        one, other = (middle, other) if is_positive else (one, middle)
    values = zip(evidence.inputs + evidence.disturbances, middle.inputs, strict=True)
    where = ", ".join(f"'{each.name}' {value:.3g} {each.unit}".strip() for each, value in values)
    is_certain = certain[signs > 0].any() and certain[signs < 0].any()
    what = "gain" if len(middle.u) == 1 else "determinant of the gains"
    yield Finding(
        "gain_changes_sign",
        f"The plant's {what} {'changes' if is_certain else 'may change'} its sign near {where}. "
        "On one side of that, integral action drives the plant away from its set point.",
        "fatal" if is_certain else "doubt",
        ["Bound the input to one side of it, and design from a log of that side alone."],
    )


def _about_gaps(
    evidence: Evidence, found: Identification, points: list[OperatingPoint], gains: Gains
) -> Iterator[Finding]:
    """Where an integrator has been shows in its output, and not in its input."""
    channels, signals = (
        evidence.inputs + evidence.disturbances + evidence.outputs,
        signals_of(points),
    )
    times = np.array([found.at(each).time_scales.response_time for each in points])
    moved, inputs, integrates = len(evidence.inputs), len(points[0].inputs), gains.integrates
    sizes = np.log([np.linalg.norm(gains.best, axis=(1, 2)), times]).T
    if integrates:
        times = np.array([4 * found.at(each).time_scales.dead_time for each in points])
    for j in range(moved, len(channels)) if integrates else range(inputs):
        # With measured disturbances, it may be only they that the plant varies with.
        own = [j, *range(inputs, len(channels))] if j < moved else [j]
        if inputs > moved and not _varies_with(found, signals, own):
            continue
        # A fast signal between two levels holds the plant near their mean.
        logged = [np.hstack([each.u, each.y])[:, j] for each in found.log.recordings]
        acting = np.sort(np.concatenate([e[0] + lagged(e, times.min() / 3) for e in logged]))
        order = np.argsort(signals[:, j])
        levels = np.linspace(signals[:, j].min(), signals[:, j].max(), 101)
        near = _WINDOW * np.ptp(levels)
        stays = np.searchsorted(acting, levels + near) - np.searchsorted(acting, levels - near)
        needed = _STAY * np.interp(levels, signals[order, j], times[order])
        edges = np.flatnonzero(np.diff(np.pad(stays < needed, 1).astype(int))).reshape(-1, 2)
        if wide := [each for each in edges if np.ptp(each) > _WIDE * len(levels)]:
            gaps = (levels[np.subtract(wide, [0, 1])] + [-near, near]).clip(levels[0], levels[-1])
            # Two that meet are one.
            apart = gaps[1:, 0] > gaps[:-1, 1]
            gaps = np.column_stack([gaps[np.r_[True, apart], 0], gaps[np.r_[apart, True], 1]])
            hold = 4 * needed[stays < needed].max() / _STAY * found.log.dt
            finding = _gap(channels[j], gaps, float(f"{hold:.2g}"), j < moved, evidence.inputs)
            sides = [
                [np.interp(each, signals[order, j], x[order]) for x in sizes.T] for each in gaps
            ]
            matters = np.ptp(sides, axis=2).max() > math.log(_MATTERS)
            yield finding if matters else dataclasses.replace(finding, severity="note")


def _varies_with(found: Identification, signals: Array, columns: list[int]) -> bool:
    """Whether the response to a step changes much as only these signals cross their range."""
    middle, steps = signals_of([found.middle])[0], []
    moved, inputs = len(found.middle.u), len(found.middle.inputs)
    for share in (0.0, 0.5, 1.0):
        row = middle.copy()
        row[columns] = (signals.min(axis=0) + share * np.ptp(signals, axis=0))[columns]
        u, d, y = np.split(row, [moved, inputs])
        model = found.plant_model.local(OperatingPoint(u, y, d)).first_inputs(moved)
        steps.append(model.step_response(int(found.time_scales.response_time) + 2))
    return bool(np.ptp(steps, axis=0).max() > _VARIES * np.abs(steps[1]).max())


def _gap(
    channel: Channel, gaps: Array, hold: float, is_moved: bool, inputs: Sequence[Channel]
) -> Finding:
    *first, last = (f"{each:.3g}" for each in (gaps @ np.array([[2, 1], [1, 2]]) / 3).flat)
    levels = f"{', '.join(first)} and {last} {channel.unit}".strip()
    moved = " and ".join(f"'{each.name}'" for each in inputs)
    test = f"Step '{channel.name}' to {levels}, and hold each for {hold:g} s."
    if not is_moved:
        test = (
            f"With '{channel.name}' near {levels}, step {moved} up and back, and hold each step "
            f"for {hold:g} s."
        )
    where = " and ".join(
        f"from {low:.3g} to {high:.3g} {channel.unit}".strip() for low, high in gaps
    )
    return Finding(
        "passed_through",
        f"The log only passes through '{channel.name}' {where}, so the model is a guess there.",
        remedies=[test],
    )
