"""What a nonlinear model says of the logged range: its gains, and where they are not known."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ddc_plugins.nonlinear._first_guess import lagged
from ddc_plugins.nonlinear._local import Gains, gains_at, signals_of, static_gain
from ddc_plugins.nonlinear._model import NonlinearModel
from ddc_plugins.nonlinear._range_report import linear_report, range_report
from ddc_plugins.nonlinear._structure import GRID
from framework import Channel, Finding, Report
from framework.arrays import Array
from framework.contracts import Traits
from framework.identification import Identification
from framework.models import OperatingPoint
from framework.reporting import apart
from framework.verdict import Evidence

# The log has stayed at a level if it was within this share of the range for so many response
# times. A stretch without such a level is named from this share of the range on.
_WINDOW, _STAY, _WIDE = 0.05, 1.5, 0.2
# It is a doubt if the gain or the response time differs by this factor between its two sides.
_MATTERS = 1.6
# An input's curve is flat below this share of its usual slope, over a 25th of its range or more.
_FLAT, _NARROWEST = 0.08, 0.08
# A corner takes up to so many cells of the grid.
_CORNER = 4
# A sign is certain if this share of the plausible models has it.
_CERTAIN = 0.9
# A plant varies with a signal if its step response changes by this share.
_VARIES = 0.2


@dataclass
class OperatingRange:
    """A gain that changes its sign, and a part of the range that the log only passed through."""

    traits: ClassVar = Traits(needs="models")

    def findings(self, evidence: Evidence) -> Iterator[Finding | Report]:
        found = evidence.models
        assert found is not None
        if evidence.log.response:  # It does not tell over which range it was measured.
            return
        if found.is_linear:
            yield linear_report(found)
            return
        points = list(found.plant_model.points())
        gains = gains_at(points, found)
        yield range_report(evidence, found, points, gains)
        yield from _about_flat_parts(evidence, found)
        yield from _about_the_sign(evidence, found, points, gains)
        yield from _about_gaps(evidence, found, points, gains)


def _about_flat_parts(evidence: Evidence, found: Identification) -> Iterator[Finding]:
    """The loop is open there, so no operating point lies there, and no margin is known."""
    from scipy.ndimage import binary_dilation

    if not isinstance(model := found.plant_model, NonlinearModel):
        return
    for j, channel in enumerate(evidence.inputs):
        slopes = np.abs([each.slopes[0, j] for each in model.outputs]).sum(axis=0)
        shares = slopes / np.quantile(slopes, 0.9)
        # The model rounds a sharp corner, which lies where the slope is half back.
        is_flat = binary_dilation(shares < _FLAT, iterations=_CORNER, mask=shares < 0.5)
        edges = GRID[np.flatnonzero(np.diff(np.pad(is_flat, 1).astype(int))).reshape(-1, 2)]
        parts = edges[np.ptp(edges, axis=1) > _NARROWEST] * model.u_scale.half[j]
        if len(parts):
            where = _stretches(parts + model.u_scale.middle[j], channel)
            text = (
                f"'{channel.name}' has hardly any effect {where}, as in a dead zone or at a stop."
            )
            yield Finding("dead_zone", text, "note", ["The loop is slow there, and may hunt."])


def _stretches(ends: Array, channel: Channel) -> str:
    return " and ".join(
        f"from {' to '.join(apart(each, 3))} {channel.unit}".strip() for each in ends
    )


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
    *first, last = apart((gaps @ np.array([[2, 1], [1, 2]]) / 3).flat, 3)
    levels = f"{', '.join(first)} and {last} {channel.unit}".strip()
    moved = " and ".join(f"'{each.name}'" for each in inputs)
    test = f"Step '{channel.name}' to {levels}, and hold each for {hold:g} s."
    if not is_moved:
        test = (
            f"With '{channel.name}' near {levels}, step {moved} up and back, and hold each step "
            f"for {hold:g} s."
        )
    return Finding(
        "passed_through",
        f"The log only passes through '{channel.name}' {_stretches(gaps, channel)}, so the "
        "model is a guess there.",
        remedies=[test],
    )
