"""Running a PID whose gains follow a schedule. The C template holds the same law."""

import bisect
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from framework.arrays import Array
from framework.deployment import Schedule, ScheduledLaw
from framework.lti import Gains
from framework.supervision import OVERLOAD

_LARGEST_STATE = 1e100
_STATE = ("u", "y", "d", "_kp", "_tracking", "_integral", "_derivative")


class ScheduledPID:
    """The law on single numbers. The checks of the sensors and of the arguments come before it."""

    def __init__(self, law: ScheduledLaw, u_op: float, y_op: float) -> None:
        self.law = law = replace(law, schedule=law.schedule.through(u_op, y_op))
        self._u_op, self._y_op = u_op, y_op
        self._d_op = law.d_op.item(law.schedule.signal - 2) if law.schedule.signal > 1 else 0.0
        self._points = law.schedule.points.tolist()
        self._rows = [(each.kp, each.ti, each.td, each.tf) for each in law.gains]
        self._b, self._dt = law.gains[0].b, law.gains[0].dt
        self.start(u_op, y_op, None)

    def start(self, u: float, y: float, d: float | None) -> None:
        """Take the plant to have rested here, with the set point at y."""
        schedule = self.law.schedule
        self.u, self.y, self.d = u, y, self._d_op if d is None else d
        self._kp, ti, *_ = self._gains(y)
        self._tracking, self._derivative = self._dt / (ti + self._dt), 0.0
        proportional = self._kp * (self._b - 1) * (schedule.output_curve(y) - self._y_op)
        self._integral = schedule.input_curve(u) - self._u_op - proportional

    def step(
        self, y: float, reference: float, low: float, high: float, forced: float | None
    ) -> float:
        """Return u(k), which is ``forced`` if that is given. ``d`` must have been set to d(k)."""
        schedule, dt = self.law.schedule, self._dt
        kp, ti, td, tf = self._gains(y)
        curve = schedule.output_curve
        level, wanted = curve(y) - self._y_op, curve(reference) - self._y_op
        weighted, derivative = self._b * wanted - level, 0.0
        if td:
            change = curve(self.y) - self._y_op - level
            derivative = (tf * self._derivative + kp * td * change) / (tf + dt)
        # The last term keeps a change of Kp from making the input jump.
        integral = self._integral + kp * dt / ti * (wanted - level) + (self._kp - kp) * weighted
        free = self._u_op + kp * weighted + integral + derivative
        u = schedule.input_curve.inverse(free) if forced is None else forced
        self.u = min(max(u if abs(u) <= OVERLOAD else self.u, low), high)
        if abs(free) <= _LARGEST_STATE:
            self._tracking = dt / (ti + dt)
            self._integral = integral + self._tracking * (schedule.input_curve(self.u) - free)
            self._derivative, self._kp, self.y = derivative, kp, y
        return self.u

    def applied(self, u: float) -> None:
        curve = self.law.schedule.input_curve
        self._integral += self._tracking * (curve(u) - curve(self.u))
        self.u = u

    def as_arrays(self) -> dict[str, Array]:
        return {
            **self.law.schedule.as_arrays(),
            "schedule.gains": np.array(
                [[each.kp, each.ki, each.kd, each.tf] for each in self.law.gains]
            ),
            "schedule.disturbances": np.array(self.law.disturbances, dtype=str),
            "schedule.d_op": self.law.d_op.copy(),
            "schedule.state": np.array([getattr(self, name) for name in _STATE]),
        }

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array], like: Gains) -> Self | None:
        if (schedule := Schedule.from_arrays(state)) is None:
            return None
        gains = [Gains(*row, like.dt, like.b, like.c) for row in state["schedule.gains"].tolist()]  # type: ignore[call-arg]
        names = tuple(map(str, state["schedule.disturbances"]))
        law = ScheduledLaw(
            schedule=schedule, gains=gains, disturbances=names, d_op=state["schedule.d_op"]
        )
        pid = cls(law, state["u_op"].item(), state["y_op"].item())
        vars(pid).update(zip(_STATE, state["schedule.state"].tolist(), strict=True))
        return pid

    def _gains(self, y: float) -> tuple[float, ...]:
        signal, points = self.law.schedule.signal, self._points
        value = self.u if signal == 0 else y if signal == 1 else self.d
        if (i := bisect.bisect(points, value)) in (0, len(points)):
            return self._rows[-1 if i else 0]
        share = (value - points[i - 1]) / (points[i] - points[i - 1])
        return tuple(a + share * (b - a) for a, b in zip(*self._rows[i - 1 : i + 1], strict=True))
