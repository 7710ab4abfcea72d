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
_STATE = ("u", "y", "d", "_weighted", "_tracking", "_base", "_derivative")


class ScheduledPID:
    """The law on single numbers. The checks of the sensors and of the arguments come before it."""

    def __init__(self, law: ScheduledLaw, u_op: float, y_op: float) -> None:
        self.law = law = replace(law, schedule=law.schedule.through(u_op, y_op))
        self._y_op = y_op
        self._d_op = law.d_op.item(law.schedule.signal - 2) if law.schedule.signal > 1 else 0.0
        self._points = law.schedule.points.tolist()
        self._rows = [(each.kp, each.ti, each.td, each.tf) for each in law.gains]
        self._steps = np.diff(self._rows, axis=0).tolist()
        self._b, self._dt = law.gains[0].b, law.gains[0].dt
        self.start(u_op, y_op, None)

    def start(self, u: float, y: float, d: float | None) -> None:
        """Take the plant to have rested here, with the set point at y."""
        schedule = self.law.schedule
        self.u, self.y, self.d = u, y, self._d_op if d is None else d
        self._tracking, self._derivative = self._dt / (self._gains(y)[1] + self._dt), 0.0
        self._weighted = (self._b - 1) * (schedule.output_curve(y) - self._y_op)
        self._base = schedule.input_curve(u)

    def step(
        self, y: float, reference: float, low: float, high: float, forced: float | None
    ) -> float:
        """Return u(k), which is ``forced`` if that is given. ``d`` must have been set to d(k)."""
        schedule, dt = self.law.schedule, self._dt
        kp, ti, td, tf = self._gains(y)
        if schedule.signal == 1 and len(self._rows) > 1:
            # On its way to a set point, the loop must not be too fast for the plant there.
            ahead = self._gains(reference)
            kp, ti = min(kp, ahead[0], key=abs), max(ti, ahead[1])
        curve = schedule.output_curve
        level, wanted = curve(y) - self._y_op, curve(reference) - self._y_op
        weighted, derivative = self._b * wanted - level, 0.0
        if td:
            change = curve(self.y) - self._y_op - level
            derivative = (tf * self._derivative + kp * td * change) / (tf + dt)
        # This is the velocity form, in which a change of the gains makes no jump.
        base = self._base + kp * (weighted - self._weighted + dt / ti * (wanted - level))
        free = base + derivative
        u = schedule.input_curve.inverse(free) if forced is None else forced
        self.u = min(max(u if abs(u) <= OVERLOAD else self.u, low), high)
        if abs(free) <= _LARGEST_STATE:
            self._tracking = dt / (ti + dt)
            self._base = base + self._tracking * (schedule.input_curve(self.u) - free)
            self._derivative, self._weighted, self.y = derivative, weighted, y
        return self.u

    def applied(self, u: float) -> None:
        curve = self.law.schedule.input_curve
        self._base += self._tracking * (curve(u) - curve(self.u))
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
        (kp, ti, td, tf), (a, b, c, d) = self._rows[i - 1], self._steps[i - 1]
        return kp + share * a, ti + share * b, td + share * c, tf + share * d
