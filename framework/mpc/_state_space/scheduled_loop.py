"""A predictive controller for a nonlinear plant: one linear loop for each region of its range."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from framework._components.protocols import Solver
from framework._dual_program import ConstrainedLaw
from framework._errors import Error
from framework._laws import ScheduledLaw
from framework._schedule import Schedule
from framework.arrays import Array, as_sample
from framework.mpc._cost import Limits
from framework.mpc._loop import Plan
from framework.mpc._planner import Failure
from framework.mpc._state_space.design import StateSpaceDesign, Tuning
from framework.mpc._state_space.loop import StateSpaceLoop
from framework.supervision import bounded


class ScheduledTuning(NamedTuple):
    """What the ``tune`` of a ``StateSpaceController`` returns to schedule a single loop."""

    schedule: Schedule
    regions: Sequence[tuple[StateSpaceDesign, Tuning]]
    """For each point, on the characterised signals. All need offset-free tracking, one horizon,
    the same longest delays, and states that mean the same."""


class ScheduledLoop(StateSpaceLoop):
    """It steps the loop of the present region. Its own law is that at the operating point."""

    def __init__(
        self, tuned: ScheduledTuning, limits: Limits, solver: Solver, polish: bool, point: Array
    ) -> None:
        self.schedule = schedule = tuned.schedule.through(point[0], point[-1])
        into, self._point = schedule.input_curve, point
        inner = self._inner(limits)
        self.loops = [StateSpaceLoop(*each, inner, solver, polish, point) for each in tuned.regions]
        shapes = {(each.layout.states, each.design.future, each.plan.size) for each in self.loops}
        if len(shapes) > 1 or len(self.loops) != len(schedule.points):
            raise Error("A schedule needs a design for each of its points, all of the same size.")
        self._home = schedule.region_of([point[0], point[-1], *point[1:-1]][schedule.signal])
        self._take_bounds(limits)
        self._u_op, self._at_u = float(point[0]), int(self.loops[0].design.places.lines[0][0])
        self._to_input, self._level, self._rows = into.inverse, np.zeros(1), np.zeros((1, 1))
        super().__init__(*tuned.regions[self._home], limits, solver, polish, point)

    @property
    def last_input(self) -> Array:
        return np.array([self._to_input(self.running.last_input.item())])

    def set_limits(self, limits: Limits) -> None:
        for each in self.loops:
            each.set_limits(self._inner(limits))
        super().set_limits(limits)
        self._take_bounds(limits)

    def _inner(self, limits: Limits) -> Limits:
        """Behind a curve a rate bound would vary, so there it bounds only the move that is made."""
        into, out_of = self.schedule.input_curve, self.schedule.output_curve
        curves = {
            "u_low": into,
            "u_high": into,
            "u_target": into,
            "y_low": out_of,
            "y_high": out_of,
        }
        bounds: dict[str, Any] = {k: each.at(getattr(limits, k)) for k, each in curves.items()}
        slope = into.slope(self._point[0]) if into.is_straight else np.inf
        return dataclasses.replace(limits, rate=limits.rate * slope, **bounds)

    def _take_bounds(self, limits: Limits) -> None:
        self._low, self._high = limits.u_low.item(), limits.u_high.item()
        is_straight = self.schedule.input_curve.is_straight
        self._limits_move = bool(np.isfinite(limits.rate).any()) and not is_straight

    def reset(self) -> None:
        self.enter(self._home).reset()

    def start(self, rows: Array) -> None:
        schedule, (y, u, *d) = self.schedule, rows[-1].tolist()
        rows = rows.copy()
        for column, curve in zip(
            rows.T, (schedule.output_curve, schedule.input_curve), strict=False
        ):
            column[:] = curve.at(column)
        loop = self.enter(schedule.region_of([u, y, *(d or self.d_op)][schedule.signal]))
        loop.reset()
        loop.start(rows)

    def enter(self, region: int) -> StateSpaceLoop:
        """Make this region's loop the running one, in whatever state it is."""
        self.region, self._running = region, self.loops[region]
        self._lowest, self._highest = self.schedule.limits[region].tolist()
        self._running._aim(self._rows)
        return self._running

    @property
    def running(self) -> StateSpaceLoop:  # type: ignore[override]
        return self._running

    def forced(self, wanted: Array) -> Array:
        wanted = np.clip(wanted, *self.limits.reach(self.last_input))
        return self._applied_input(self._running.forced(self._characterised(wanted)))

    def applied(self, u: ArrayLike) -> None:
        self._running.applied(self._characterised(bounded(as_sample(u, "u", 1))))

    def last_plan(self) -> Plan | None:
        plan, to_output = self._running.last_plan(), self.schedule.output_curve.inverse
        return plan and Plan(self._to_input.at(plan.u), to_output.at(plan.y), plan.ahead)

    def scheduled_law(self, caveat: str) -> ScheduledLaw:
        return ScheduledLaw(
            schedule=self.schedule,
            laws=[each.explicit_law() for each in self.loops],
            last_inputs=[int(each[0]) for each in self.design.places.lines],
            constrained=functools.partial(self._constrained_laws, caveat),
        )

    def _constrained_laws(self, caveat: str) -> list[ConstrainedLaw]:
        return [each.constrained_law(caveat) for each in self.loops]

    def _advance(
        self, y: Array, lost: bool, timed_out: bool
    ) -> tuple[Array | None, bool, Failure | None]:
        level, signal = y.item(), self.schedule.signal
        value = level
        if signal == 0:
            value = self._to_input(self._running.observer.state.item(self._at_u) + self._u_op)
        elif signal > 1:
            value = self._running.observer.forecast.item(signal - 2) + self.d_op.item(signal - 2)
        # A lost reading is NaN, and changes no region.
        if value < self._lowest or value > self._highest:
            old = self._running
            self.enter(self.schedule.region_of(value)).take_over(old)
        self._level[0] = self.schedule.output_curve(level)
        reach = self._limits_move and self.limits.reach(self.last_input)
        u, lost, failure = self._running._advance(self._level, lost, timed_out)
        u = u if u is None else self._applied_input(u)
        if reach and u is not None:
            u = np.clip(u, *reach)
            self._running.observer.applied(self._characterised(u) - self.u_op)
        return u, lost, failure

    def _applied_input(self, characterised: Array) -> Array:
        u = self._to_input(characterised.item())
        characterised[0] = self._low if u < self._low else self._high if u > self._high else u
        return characterised

    def _characterised(self, u: Array) -> Array:
        return np.array([self.schedule.input_curve(u.item())])

    def _aim(self, rows: Array) -> None:
        curve, y_op = self.schedule.output_curve, self.y_op.item()
        self._rows = curve.at(rows + y_op) - y_op
        self._running._aim(self._rows)

    def _compile(self) -> None:
        self._last_reference, self._compiled = object(), None
