"""How a linear control law does on identified models: its margins and its step responses."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.identification import Identification
from framework.lti import DelayedModel, StepResponses
from framework.lti._frequency import Complex
from framework.tuning._control_law import ControlLaw
from framework.tuning._robustness import PlausibleLoops, Robustness

# A response has settled within this share of its peak, and is over within the second.
_SETTLED, _OVER = 0.05, 0.005
# The time that a response is followed for is lengthened by these factors until it is over.
_LENGTHENINGS = (1, 4, 16, 64)
_MOST_SPREAD = 20


class Transient(NamedTuple):
    """The error after a step. An error that lasts has an infinite integral and settling time."""

    integral: float
    """Of its absolute value, over time in seconds. ``integrals`` has each output's in its unit."""
    peak: float
    overshoot: float
    """How far it swings to the other side, in % of its peak."""
    settling_time: float
    integrals: Sequence[float]


@dataclass(frozen=True, eq=False)
class Performance:
    law: ControlLaw
    robustness: Robustness
    load: Transient | None
    """None if the loop is unstable."""
    set_point: Transient | None
    """None also if the law's answer to the set point is not known."""

    def metrics(self) -> dict[str, float]:
        metrics = {"ms": self.robustness.peak, "load_error": math.inf}
        if self.load:
            metrics["load_error"] = self.load.integral
        if self.set_point:
            metrics["set_point_error"] = self.set_point.integral
            metrics["overshoot"] = self.set_point.overshoot
        return metrics


class Responses(NamedTuple):
    """Deviations from rest, shaped (models, channels, times). The best model is the first."""

    seconds: Array
    y: Array
    u: Array


class StepTests:
    """A step of the load at the inputs, and one of the set point, while no constraint is active.

    For a single loop both steps are 1. Otherwise the load is a quarter of each input's standard
    deviation in the log, and the set points go where half a standard deviation takes the outputs.
    """

    def __init__(self, found: Identification, plausible: Sequence[DelayedModel]) -> None:
        self.found, self.plausible, moved = found, plausible, found.log.moved_inputs
        self.loops = PlausibleLoops(found, plausible)
        self.is_single = (moved, found.model.outputs) == (1, 1)
        self.load, self.set_point, self._y_scale = np.ones(1), np.ones(1), np.ones(1)
        if not self.is_single:
            u_scale, self._y_scale = found.log.spreads[0][:moved], found.log.spreads[1]
            samples = int(found.time_scales.dead_time + 2 * found.time_scales.response_time)
            self.load = u_scale / 4
            self.set_point = (
                found.model.first_inputs(moved).step_response(samples)[-1] @ u_scale / 2
            )
        self._plants = functools.cache(self._plants_over)

    def performance(self, law: ControlLaw) -> Performance:
        robustness = self.loops.robustness(law)
        if math.isinf(robustness.peak):
            return Performance(law, robustness, None, None)
        times = self.found.time_scales
        samples = 10 * times.dead_time + 10 * (robustness.closed_loop_time or times.response_time)
        load = self._transient(law, samples, of_set_point=False)
        tracking = self._transient(law, samples, of_set_point=True) if law.from_set_point else None
        return Performance(law, robustness, load, tracking)

    def responses(
        self, law: ControlLaw, samples: float, of_set_point: bool, spread: Sequence[int] = ()
    ) -> Responses:
        """``spread`` holds the positions of plausible models, on which the loop must be stable."""
        steps, best = self._plants(samples, None)
        plants = np.stack([best, *(self._plants(samples, each)[1] for each in spread)])
        feedback = law.response(steps.z).values
        if of_set_point and law.from_set_point:
            load, entering = 0 * self.load, law.from_set_point(steps.z) @ self.set_point
        else:
            load, entering = self.load, np.tile(self.load + 0j, (len(steps.z), 1))
        difference = np.eye(len(load)) - feedback @ plants
        acting = np.linalg.solve(difference, entering[np.newaxis, :, :, np.newaxis])
        y, u = (plants @ acting)[..., 0], acting[..., 0] - load
        y_steps, u_steps = (steps.of(np.swapaxes(each, 1, 2)) for each in (y, u))
        return Responses(steps.times * self.found.log.dt, y_steps, u_steps)

    def spread_for(self, robustness: Robustness) -> list[int]:
        """Return some plausible models with a stable loop, from the least Ms to the largest."""
        order = np.argsort(robustness.peaks)[: np.isfinite(robustness.peaks).sum()]
        places = np.linspace(0, len(order) - 1, min(len(order), _MOST_SPREAD))
        return [int(order[round(each)]) for each in places]

    def _plants_over(self, samples: float, model: int | None) -> tuple[StepResponses, Complex]:
        steps = StepResponses(samples)
        plant = self.found.model if model is None else self.plausible[model]
        return steps, plant.first_inputs(len(self.load)).response(steps.z).values

    def _transient(self, law: ControlLaw, samples: float, of_set_point: bool) -> Transient:
        # An output whose set point the law ignores, like the inner one of a cascade, has no error.
        read = law.from_set_point(np.array([1 + 1j])).any(axis=(0, 1)) if law.from_set_point else 1
        weights = (read if np.any(read) else 1) / self._y_scale
        for factor in _LENGTHENINGS:
            seconds, y, _ = self.responses(law, factor * samples, of_set_point)
            error = (y[0].T - of_set_point * self.set_point) * weights
            size = np.abs(error).max(axis=1)
            if is_over := size[-len(size) // 4 :].max() <= _OVER * size.max():
                break
        # A set point's error starts at its step, whichever way an inverse response then takes it.
        worst = np.unravel_index(np.abs(error[:1] if of_set_point else error).argmax(), error.shape)
        overshoot = 100 * max(float(np.max(-error[:, worst[1]] / (error[worst] or np.inf))), 0.0)
        settled = np.flatnonzero(size > _SETTLED * abs(error[worst])).max(initial=0) + 1
        totals = np.r_[np.abs(error).sum(), settled, np.abs(error).sum(axis=0) * self._y_scale]
        integral, time, *each = np.where(is_over or totals == 0, seconds[1] * totals, np.inf)
        return Transient(float(integral), float(size.max()), overshoot, float(time), each)
