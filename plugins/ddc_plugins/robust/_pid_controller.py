"""A single-loop controller that runs a scheduled PID if it has one, and else its linear law."""

import dataclasses
import math
from abc import ABC
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.robust._plan import ScheduleOption
from ddc_plugins.robust._scheduled_pid import ScheduledPID
from framework.arrays import Array, as_bounds, as_forecast, as_reference, as_sample
from framework.deployment import ExplicitLaw, PidLoop, Schedule, ScheduledLaw, as_history
from framework.supervision import bounded
from framework.tuning import SingleLoopController

_CAVEAT = "This is the scheduled controller's law at its operating point alone."


@dataclass(kw_only=True)
class SchedulablePID(SingleLoopController, ABC):
    """Its linear law is that at the operating point, and all else comes from ``run_schedule``."""

    schedule: ScheduleOption = field(default=False, metadata={"if_missing": False, "since": 3})
    """Let the gains follow a nonlinear plant, by a table or a characteriser. `auto` does so where
    that pays, and `true` wherever the model is not linear. With `false`, one set of gains holds
    over the whole range."""
    model_disturbances: bool = field(default=True, metadata={"if_missing": False, "since": 3})
    """Take measured disturbances into the plant's model, which shows how it varies with them.
    Otherwise their effect counts as noise. They are never fed forward."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._pid: ScheduledPID | None = None
        self._accepts_disturbances = self.model_disturbances

    @property
    def takes_disturbances(self) -> bool:  # type: ignore[override]
        """``fit`` uses them to model the plant. ``step`` does with a ``schedule``."""
        return self._accepts_disturbances

    def run_schedule(
        self, law: ScheduledLaw | None, recordings: Sequence[framework.Recording]
    ) -> None:
        """End a fit to these recordings. With none, get ready for one."""
        self._pid = None
        is_of_use = not recordings or bool(self.schedule and recordings[0].disturbances)
        self._accepts_disturbances = self.model_disturbances and is_of_use
        if law is None:
            return
        linear, d = super().explicit_law(), np.zeros((1, 0))
        if law.schedule.signal > 1:
            d = np.vstack([each.d for each in recordings if each.d is not None])
            law = dataclasses.replace(law, d_op=d.mean(axis=0))
        self.supervise(np.vstack([each.y for each in recordings]), recordings[0].dt, linear.u_op, d)
        self._run(ScheduledPID(law, linear.u_op.item(), linear.y_op.item()))

    def scheduled_law(self) -> ScheduledLaw | None:
        """Return the characterisers and the table of gains, or None for one set of gains."""
        return self._pid.law if self._pid else None

    def pid_loops(self) -> list[PidLoop]:
        """Return the gains with their channels and spans. No one set stands for a schedule."""
        return [] if self._pid else super().pid_loops()

    def explicit_law(self) -> ExplicitLaw:
        law = super().explicit_law()
        return dataclasses.replace(law, caveat=_CAVEAT) if self._pid else law

    def reset(self) -> None:
        super().reset()
        if self._pid:
            self._pid.start(*self._rest, None)

    def start(
        self,
        u_past: ArrayLike,
        y_past: ArrayLike,
        d_past: ArrayLike | None = None,
        *,
        disturbance: ArrayLike | None = None,
    ) -> None:
        """Start again as if the plant had rested at the last of these rows, which is k-1.

        A schedule on a measured disturbance takes that as ``disturbance``, or as rows ``d_past``.
        Without either, it starts from the first value that ``step`` gets, also without a bump.
        """
        given = d_past if disturbance is None else disturbance
        if given is not None and not self._accepts_disturbances:
            self.refuse_disturbance()
        super().start(u_past, y_past)
        if pid := self._pid:
            y, u = as_history(u_past, y_past, 1, 1)[-1].tolist()
            d = math.nan
            if given is not None and (count := len(pid.law.disturbances)):
                d = bounded(as_forecast(given, count))[-1, pid.law.schedule.signal - 2]
            pid.start(u, y, float(d) if math.isfinite(d) else None)

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        """Return u(k) from y(k). A schedule on a ``disturbance`` keeps its last valid value."""
        if (pid := self._pid) is None or (
            not self._accepts_disturbances and disturbance is not None
        ):
            return super().step(y, reference, None if self._accepts_disturbances else disturbance)
        supervisor, given = self.supervisor, as_sample(y, "y", 1, finite=False)
        wanted = None if reference is None else bounded(as_reference(reference, 1)[0])
        level, d = supervisor.screened(given, wanted).item(), 0.0
        if count := len(pid.law.disturbances):
            d = math.nan
            if disturbance is not None:
                rows = supervisor.screened_forecast(as_forecast(disturbance, count)[:1])
                d = rows.item(pid.law.schedule.signal - 2)
            pid.d = pid.d if math.isnan(d) else d
        self.note_step(math.isnan(level + d))
        forced = supervisor.fallback(np.array([pid.u])).item() if supervisor.timed_out else None
        if math.isnan(level) and self.hold_when_lost:
            low, high = self._bounds
            pid.u = min(max(pid.u if forced is None else forced, low), high)
            return np.array([pid.u])
        set_point = self._rest[1] if wanted is None else wanted.item()
        level = pid.y if math.isnan(level) else level
        return np.array([pid.step(level, set_point, *self._bounds, forced)])

    def applied(self, u: ArrayLike) -> None:
        if self._pid:
            self._pid.applied(bounded(as_sample(u, "u", 1)).item())
        else:
            super().applied(u)

    def get_state(self) -> dict[str, Array]:
        own = {"accepts_disturbances": np.array(float(self._accepts_disturbances))}
        return super().get_state() | own | (self._pid.as_arrays() if self._pid else {})

    def set_state(self, state: Mapping[str, Array]) -> None:
        self._pid, is_scheduled = None, Schedule.from_arrays(state) is not None
        # The linear law reads no disturbance, so it must not be given their supervision.
        super().set_state(
            {
                name: each
                for name, each in state.items()
                if not (is_scheduled and name.startswith("supervision."))
            }
        )
        self._accepts_disturbances = bool(state.get("accepts_disturbances", False))
        if self.gains and (pid := ScheduledPID.from_arrays(state, self.gains)):
            d = np.zeros((1, len(pid.law.disturbances)))
            self.supervise(state["y_op"][np.newaxis], self.gains.dt, state["u_op"], d)
            self.supervisor.restore(state)
            self._run(pid)

    def _run(self, pid: ScheduledPID) -> None:
        linear, (low, high) = super().explicit_law(), as_bounds(self.u_min, self.u_max, "u", 1)
        self._rest, self._bounds = (
            (linear.u_op.item(), linear.y_op.item()),
            (low.item(), high.item()),
        )
        self._pid = pid
