"""A simulated move from one end of the logged range to the other, and back."""

import copy
import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.nonlinear._local import MODELS, signals_of
from framework import Finding, Report, Run
from framework.arrays import Array
from framework.contracts import bounds_of
from framework.identification import Identification
from framework.models import OperatingPoint, PlantModel
from framework.plotting import draw_response
from framework.reporting import aligned, apart
from framework.verdict import Evidence

_PLAUSIBLE_RUNS, _SHORTEST, _LONGEST = 2, 200, 5000
# In shares of an output's range: the error within which it has arrived, the swing that may be
# left at the end, and how far it may leave the range.
_ARRIVED, _SWING, _TOO_FAR = 0.05, 0.05, 0.25
# The set points step. If a measured disturbance moves too, all ramp for this share of a leg.
_RAMP = 0.2


class _Leg(NamedTuple):
    seconds: float
    """Until all outputs stay near their set points. It is infinite if they do not."""
    beyond: float
    """How far an output leaves the logged range, as a share of it."""
    swings: bool


@dataclass
class Crossing:
    """A loop that fails on its way from one end of a nonlinear plant's range to the other."""

    def findings(self, evidence: Evidence) -> Iterator[Finding | Report]:
        found, controller = evidence.models, evidence.controller
        assert found is not None
        assert controller is not None
        # A design that only damps is not meant to go anywhere.
        if found.is_linear or any(each.preview and each.preview.damping for each in evidence.loops):
            return
        if any(each.doubt and each.doubt.code == "unstable" for each in evidence.loops):
            return
        bounds = bounds_of(controller, len(evidence.inputs))
        if (ends := _ends(found, bounds)) is None:
            return
        samples, own = _samples(evidence, found), copy.deepcopy(controller)
        shares = _shares(samples, ramps=bool(np.any(ends[0].d != ends[1].d)))
        set_points = np.outer(shares, ends[1].y - ends[0].y)
        plausible = found.plausible_plant_models(MODELS)[:: MODELS // _PLAUSIBLE_RUNS]
        run, *spread = (
            framework.run_loop(
                _Journey(each, ends, shares, evidence, bounds),
                own,
                set_points,
                history=(ends[0].u[np.newaxis], ends[0].y[np.newaxis]),
                look_ahead=False,
            )
            for each in (found.plant_model, *plausible)
        )
        legs = [_leg(run, found, samples, back) for back in (False, True)]
        yield _report(evidence, ends, legs, run, spread)
        for leg, (start, end) in zip(legs, (ends, ends[::-1]), strict=True):
            way = (
                f"On the simulated way from {evidence.place_of(start)} to {evidence.place_of(end)}"
            )
            if leg.swings:
                remedy = (
                    "Keep the loop in a part of the range, or use a controller that is scheduled."
                )
                # If the loop is otherwise simulated on a predictor, that may be the better model.
                is_sure = all(e.preview.model == found.label for e in evidence.loops if e.preview)
                text = f"{way}, the loop does not settle."
                yield Finding("does_not_cross", text, "fatal" if is_sure else "doubt", [remedy])
                return
            if leg.beyond > _TOO_FAR:
                text = (
                    f"{way}, an output leaves the logged range by {100 * leg.beyond:.0f} % of it."
                )
                remedy = "Make so large a move in a slower ramp, or in several steps."
                yield Finding("leaves_the_range", text, remedies=[remedy])
                return


def _ends(
    found: Identification, bounds: tuple[Array, Array]
) -> tuple[OperatingPoint, OperatingPoint] | None:
    """The two points within the bounds that are farthest apart, as the plant sees it."""
    points = [
        e for e in found.plant_model.points() if np.all((bounds[0] <= e.u) & (e.u <= bounds[1]))
    ]
    if len(points) < 2:
        return None
    scaled = (signals_of(points) / np.concatenate(found.log.spreads))[:, found.log.moved_inputs :]
    distances = np.linalg.norm(scaled - scaled[:, np.newaxis], axis=2)
    one, other = (points[i] for i in sorted(divmod(int(distances.argmax()), len(points))))
    return dataclasses.replace(one, name="the low end"), dataclasses.replace(
        other, name="the high end"
    )


def _samples(evidence: Evidence, found: Identification) -> int:
    times = [found.at(each.point).time_scales for each in evidence.loops]
    loops = [each.robustness.closed_loop_time or 0.0 for each in evidence.loops if each.robustness]
    plant = max(10 * each.dead_time + 4 * each.response_time for each in times)
    return int(np.clip(max(plant, 20 * max(loops, default=plant / 10)), _SHORTEST, _LONGEST))


def _shares(samples: int, ramps: bool) -> Array:
    """How far the set points and the disturbances are on their way at each sample."""
    leg = np.minimum(np.arange(1, samples + 1) / (_RAMP * samples if ramps else 1), 1.0)
    return np.concatenate([np.zeros(samples // 10), leg, 1 - leg])


def _leg(run: Run, found: Identification, samples: int, back: bool) -> _Leg:
    rows = slice(start := samples // 10 + back * samples, start + samples)
    if len(run.y) < rows.stop:
        return _Leg(np.inf, np.inf, True)
    logged = np.vstack([each.y for each in found.log.recordings])
    low, size = logged.min(axis=0), np.ptp(logged, axis=0)
    y, error = (run.y[rows] - low) / size, (run.y - run.reference)[rows] / size
    late = np.flatnonzero(np.abs(error).max(axis=1) > _ARRIVED).max(initial=-1) + 1
    tail = y[-samples // 3 :]
    travel = np.abs(np.diff(tail, axis=0)).sum(axis=0) - np.abs(tail[-1] - tail[0])
    return _Leg(
        seconds=float(late * run.dt) if late < samples else np.inf,
        beyond=float(max(-y.min(), y.max() - 1, 0.0)),
        swings=bool(np.any((np.ptp(tail, axis=0) > _SWING) & (travel > 2 * _SWING))),
    )


def _report(
    evidence: Evidence,
    ends: tuple[OperatingPoint, OperatingPoint],
    legs: list[_Leg],
    run: Run,
    spread: list[Run],
) -> Report:
    channels = evidence.outputs + evidence.disturbances
    table = [
        [*(each.label for each in channels), "within 5 % of the range after", "beyond the range by"]
    ]
    for leg, (start, end) in zip(legs, (ends, ends[::-1]), strict=True):
        pairs = zip(np.append(start.y, start.d), np.append(end.y, end.d), strict=True)
        time = f"{leg.seconds:.4g} s" if np.isfinite(leg.seconds) else "not within the run"
        beyond = f"{100 * leg.beyond:.0f} %" if np.isfinite(leg.beyond) else "diverged"
        table.append([*(" to ".join(apart(each)) for each in pairs), time, beyond])
    title = "Prediction, not a measurement: from one end of the range to the other, and back"
    return Report(
        metrics={
            "crossing/settling_time": max(each.seconds for each in legs),
            "crossing/beyond_range": 100 * max(each.beyond for each in legs),
        },
        summary=["Across the range and back, simulated on the nonlinear model", *aligned(table)],
        figures={
            "crossing": functools.partial(draw_response, run, None, "best model", title, spread)
        },
    )


class _Journey:
    """A model that rests at one end, and whose measured disturbances go to the other and back."""

    def __init__(
        self,
        model: PlantModel,
        ends: tuple[OperatingPoint, OperatingPoint],
        shares: Array,
        evidence: Evidence,
        bounds: tuple[Array, Array],
    ) -> None:
        self._plant, self._ends, self.dt = (
            model.as_plant(ends[0]),
            ends,
            evidence.log.recordings[0].dt,
        )
        self.inputs = [
            dataclasses.replace(each, low=low, high=high, nominal=rest)
            for each, low, high, rest in zip(evidence.inputs, *bounds, ends[0].u, strict=True)
        ]
        self.outputs = [dataclasses.replace(each, nominal=None) for each in evidence.outputs]
        self.disturbances = evidence.disturbances
        self._d = ends[0].d + np.outer(shares, ends[1].d - ends[0].d)

    def measure_disturbances(self) -> Array:
        return np.asarray(self._d[self._sample])

    def reset(self, seed: int) -> Array:
        self._sample, self._offset = 0, self._ends[0].y - self._plant.reset(seed)
        return self._ends[0].y.copy()

    def step(self, u: ArrayLike) -> Array:
        acting, self._sample = np.append(u, self.measure_disturbances()), self._sample + 1
        return np.asarray(self._plant.step(acting) + self._offset)
