"""What a schedule follows, and at which points it is tuned."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ddc_plugins.robust._characteriser import (
    STRAIGHT,
    characteriser,
    coarser,
    nodes_of,
    rounded,
    variation_of,
)
from ddc_plugins.robust._range import Range, Site
from framework.arrays import Array
from framework.deployment import Curve, Schedule
from framework.lti import DelayedModel
from framework.models import OperatingPoint

ScheduleOption: TypeAlias = bool | Literal["auto"]

# Scheduling pays if the error after a load would vary by this factor over the range.
_WORTH_SCHEDULING = 1.3
_INTERVALS, _MOST_POINTS = 48, 13


class Form(NamedTuple):
    """What kind of schedule a controller takes."""

    step: float
    """The factor by which the loop may change from one point to the next."""
    breakpoints: int
    """The most that a characteriser has."""
    folded: float = 1.0
    """Where there is a table anyway, it takes the place of a curve that varies by less."""
    curves_input: bool = True
    tabled: float = _WORTH_SCHEDULING
    """It has a table if the loop, or the doubt about it, still varies by this behind the curves."""


@dataclass(frozen=True, eq=False)
class Plan:
    schedule: Schedule
    line: Array
    """Rows [u, y, d] of the points along which the signal rises."""

    def site(self, point: OperatingPoint) -> Site:
        into, out_of = self.schedule.input_curve, self.schedule.output_curve
        return Site(point, out_of.slope(point.y.item()) / into.slope(point.u.item()))

    def site_at(self, value: float) -> Site:
        along = self.line[:, self.schedule.signal]
        return self.site(_point([np.interp(value, along, each) for each in self.line.T]))

    def sites_of(self, region: int, points: list[OperatingPoint], exactly: bool) -> list[Site]:
        """Return where one tuning must hold: all over its region, or ``exactly`` at its point."""
        schedule, signal = self.schedule, self.schedule.signal
        own = [_row(each) for each in points if schedule.region_of(_row(each)[signal]) == region]
        value = schedule.points[region]
        if len(schedule.points) > 1 and exactly:
            # Beside a disturbance, the input and the output have a range of their own.
            beside = (self.site(_moved(each, signal, value)) for each in own if signal > 1)
            return [self.site_at(value), *beside]
        neighbours = schedule.points[max(region - 1, 0) : region + 2]
        borders = [self.site_at((value + each) / 2) for each in neighbours if each != value]
        return [*borders, *(self.site(_point(each)) for each in own)]


def spread_of(range_: Range) -> float:
    """Return by what factor the least error after a load varies over the range."""
    return math.exp(np.ptp([range_.pace(Site(each)).difficulty for each in range_.points]))


def is_scheduled(option: ScheduleOption, range_: Range) -> bool:
    if not option or range_.found.is_linear or not range_.is_single or range_.turns_round:
        return False
    return option is True or spread_of(range_) >= _WORTH_SCHEDULING


@functools.lru_cache(maxsize=4)
def plan_for(range_: Range, form: Form) -> Plan:
    rows, middle = np.array(list(map(_row, range_.points))), _row(range_.found.middle)

    def curve(signal: int) -> Curve:
        def gain_at(value: float) -> float:
            return range_.static_gain(_moved(middle, signal, value))

        return characteriser(gain_at, rows[:, signal], middle[signal], inverts=signal == 1)

    curves = [curve(0) if form.curves_input else STRAIGHT, curve(1)]
    plan = _with_table(range_, curves, form)
    kept = [each if variation_of(each) >= form.folded else STRAIGHT for each in curves]
    if len(plan.schedule.points) > 1 and plan.schedule.signal < 2 and kept != curves:
        plan = _with_table(range_, curves := kept, form)
    into, out_of = (coarser(each, form.breakpoints) for each in curves)
    return replace(plan, schedule=replace(plan.schedule, input_curve=into, output_curve=out_of))


def _with_table(range_: Range, curves: list[Curve], form: Form) -> Plan:
    """Find what the loop still varies with behind these curves, and cut that signal's range."""
    rows, middle = np.array(list(map(_row, range_.points))), _row(range_.found.middle)
    plan = Plan(Schedule(curves[0], curves[1], 0, middle[:1]), rows)

    def change_with(signal: int) -> float:
        values = np.linspace(rows[:, signal].min(), rows[:, signal].max(), 5)
        paces = [range_.pace(plan.site(_moved(middle, signal, each))) for each in values]
        return float(np.ptp([(*each, each.difficulty) for each in paces], axis=0).max())

    # A tuning that follows the output is the calmest, so that wins where nothing else varies.
    signal = max(range(len(middle)), key=lambda each: change_with(each) + 0.1 * (each == 1))
    order = np.argsort(rows[:, signal])
    values = np.linspace(rows[:, signal].min(), rows[:, signal].max(), _INTERVALS + 1)
    line = rows[order] if signal < 2 else _at_constant_output(range_, signal, values, rows)
    plan = Plan(replace(plan.schedule, signal=signal, points=middle[[signal]]), line)
    doubts = [range_.doubt(range_.points[i]) for i in order]
    frequencies, gains = np.transpose([range_.pace(plan.site_at(each)) for each in values])
    gains += np.interp(values, rows[order, signal], doubts)
    features = np.column_stack([frequencies, gains, gains - frequencies])
    if np.ptp(features, axis=0).max() < math.log(form.tabled) or not np.ptp(values):
        return plan
    points = rounded(values[nodes_of(features, math.log(form.step), _MOST_POINTS)])
    return Plan(replace(plan.schedule, points=points), line)


def characterised_models(range_: Range, plan: Plan, sites: list[Site]) -> list[DelayedModel]:
    """Return the local models between the characterised signals, with equally long delay lines."""
    models = [range_.at(each.point).model for each in sites]
    inputs, padded = np.arange(models[0].inputs), []
    longest = [max(each.delays[each.sources == j].max() for each in models) for j in inputs]
    for model, (point, factor) in zip(models, sites, strict=True):
        factors = np.where(inputs, plan.schedule.output_curve.slope(point.y.item()), factor)
        b = np.pad(model.b * factors[model.sources], ((0, 0), (0, len(inputs))))
        taps = np.append(model.sources, inputs), np.append(model.delays, longest)
        padded.append(DelayedModel(model.a, b, model.c, *taps))
    return padded


def _at_constant_output(range_: Range, signal: int, values: Array, rows: Array) -> Array:
    """The points that the loop passes as a disturbance moves, which its feedforward must follow."""
    middle, z = _row(range_.found.middle), np.array([1 + 1e-9 + 0j])
    line = []
    for side in (values[values < middle[signal]][::-1], values[values >= middle[signal]]):
        row = middle.copy()
        for value in side:
            gains = range_.found.plant_model.local(_point(row)).response(z).values[0, 0].real
            row[0] -= gains[signal - 1] / gains[0] * (value - row[signal])
            row[0], row[signal] = np.clip(row[0], rows[:, 0].min(), rows[:, 0].max()), value
            line.append(row.copy())
    return np.array(sorted(line, key=lambda each: each[signal]))


def _row(point: OperatingPoint) -> Array:
    return np.concatenate([point.u, point.y, point.d])


def _point(row: Array | list[float]) -> OperatingPoint:
    return OperatingPoint(np.array(row[:1]), np.array(row[1:2]), np.array(row[2:]))


def _moved(row: Array, signal: int, value: float) -> OperatingPoint:
    return _point(np.where(np.arange(len(row)) == signal, value, row))
