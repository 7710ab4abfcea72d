"""Running a PID whose gains follow a schedule. The C template holds the same law."""

import bisect
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ddc_plugins.robust._structure.feedforward import Feedforward
from framework.arrays import Array, as_reference, as_sample
from framework.deployment import Schedule, ScheduledLaw, as_history
from framework.feedback import Limited
from framework.lti import Gains
from framework.supervision import bounded

_LARGEST_STATE = 1e100
_STATE = ("_u", "_y", "_d", "_weighted", "_tracking", "_base", "_derivative")


class ScheduledPID:
    """The law on single numbers. Its ``owner`` screens the readings and limits the input."""

    def __init__(self, owner: Limited, law: ScheduledLaw, u_op: float, y_op: float) -> None:
        self.law = law = replace(law, schedule=law.schedule.through(u_op, y_op))
        self._owner, self._u_op, self._y_op = owner, u_op, y_op
        self._points = law.schedule.points.tolist()
        self._rows = [(each.kp, each.ti, each.td, each.tf) for each in law.gains]
        self._steps = np.diff(self._rows, axis=0).tolist()
        self._b, self._dt = law.gains[0].b, law.gains[0].dt
        # The position of the disturbance that the gains follow. It is negative if there is none.
        self._followed = law.schedule.signal - 2
        self._feedforward = Feedforward(
            [law.feedforward], law.d_op, law.disturbances, self._dt, also_reads=self._followed
        )
        self.reset()

    def reset(self) -> None:
        self.start(self._u_op, self._y_op, self.law.d_op)

    def start(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None) -> None:
        """Take the plant to have rested at the last rows, with the set point at y."""
        y, u = as_history(u_past, y_past, 1, 1)[-1].tolist()
        self._feedforward.start(d_past)
        self._owner.start_limits(np.array([u]))
        self._u, self._y = u, y
        self._d = self._feedforward.last[self._followed] if self._followed >= 0 else 0.0
        self._tracking, self._derivative = self._dt / (self._gains(y)[1] + self._dt), 0.0
        self._weighted = (self._b - 1) * (self.law.schedule.output_curve(y) - self._y_op)
        self.release([True])

    def step(
        self, y: ArrayLike, reference: ArrayLike | None, disturbance: ArrayLike | None, holds: bool
    ) -> Array:
        """Return u(k). Unless it ``holds`` without a reading, it goes on with the last one."""
        owner, given, added = self._owner, as_sample(y, "y", 1, finite=False), 0.0
        wanted = None if reference is None else bounded(as_reference(reference, 1)[0])
        reading, lacks_d = owner.supervisor.screened(given, wanted).item(), False
        if self.law.disturbances:
            lacks_d, is_first = self._feedforward.read(disturbance, owner.supervisor)
            if is_first:
                self.release([True])
            if self.law.feedforward:
                (added,) = self._feedforward.advance()
            if self._followed >= 0:
                self._d = self._feedforward.last[self._followed]
        is_lost = math.isnan(reading)
        owner.note_step(is_lost or lacks_d)
        if is_lost and holds:
            (self._u,) = owner.limited([self._u])
        else:
            set_point = self._y_op if wanted is None else wanted.item()
            self._move(self._y if is_lost else reading, set_point, added)
        return np.array([self._u])

    def applied(self, u: ArrayLike) -> None:
        self._owner.note_applied(u)
        curve, (real,) = self.law.schedule.input_curve, self._owner.recent_inputs[2]
        self._base += self._tracking * (curve(real) - curve(self._u))
        self._u = real

    def release(self, inputs: Array | list[bool]) -> None:
        """Let the next input go on from the last one."""
        if inputs[0]:
            others = self._derivative + self._feedforward.sums[0]
            self._base = self.law.schedule.input_curve(self._u) - others

    def _move(self, y: float, reference: float, added: float) -> None:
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
            change = curve(self._y) - self._y_op - level
            derivative = (tf * self._derivative + kp * td * change) / (tf + dt)
        # This is the velocity form, in which a change of the gains makes no jump.
        base = self._base + kp * (weighted - self._weighted + dt / ti * (wanted - level))
        free = base + derivative + added
        (self._u,) = self._owner.limited([asked := schedule.input_curve.inverse(free)])
        if abs(free) <= _LARGEST_STATE:
            self._tracking = dt / (ti + dt)
            if self._u != asked:
                base += self._tracking * (schedule.input_curve(self._u) - free)
            self._base, self._derivative, self._weighted, self._y = base, derivative, weighted, y

    def as_arrays(self) -> dict[str, Array]:
        return {
            **self.law.schedule.as_arrays(),
            **self._feedforward.as_arrays(),
            "schedule.gains": np.array(
                [[each.kp, each.ki, each.kd, each.tf] for each in self.law.gains]
            ),
            "schedule.disturbances": np.array(self.law.disturbances, dtype=str),
            "schedule.d_op": self.law.d_op.copy(),
            "schedule.state": np.array([getattr(self, name) for name in _STATE]),
        }

    @classmethod
    def from_arrays(cls, owner: Limited, state: Mapping[str, Array], like: Gains) -> Self | None:
        if (schedule := Schedule.from_arrays(state)) is None:
            return None
        gains = [Gains(*row, like.dt, like.b, like.c) for row in state["schedule.gains"].tolist()]  # type: ignore[call-arg]
        names = tuple(map(str, state["schedule.disturbances"]))
        law = ScheduledLaw(
            schedule=schedule,
            gains=gains,
            disturbances=names,
            d_op=state["schedule.d_op"],
            feedforward=Feedforward.saved_blocks(state, 0),
        )
        pid = cls(owner, law, state["u_op"].item(), state["y_op"].item())
        vars(pid).update(zip(_STATE, state["schedule.state"].tolist(), strict=True))
        pid._feedforward.restore(state)
        if pid._followed >= 0:
            pid._feedforward.last[pid._followed] = pid._d
        owner.start_limits(state.get("recent_inputs", np.array([pid._u])))
        return pid

    def _gains(self, y: float) -> tuple[float, ...]:
        signal, points = self.law.schedule.signal, self._points
        value = self._u if signal == 0 else y if signal == 1 else self._d
        if (i := bisect.bisect(points, value)) in (0, len(points)):
            return self._rows[-1 if i else 0]
        share = (value - points[i - 1]) / (points[i] - points[i - 1])
        (kp, ti, td, tf), (a, b, c, d) = self._rows[i - 1], self._steps[i - 1]
        return kp + share * a, ti + share * b, td + share * c, tf + share * d
