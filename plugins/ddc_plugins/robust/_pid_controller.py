"""A single-loop controller that runs its linear law, unless it has a schedule or feedforward."""

import dataclasses
from abc import ABC
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.robust._plan import ScheduleOption
from ddc_plugins.robust._scheduled_pid import ScheduledPID
from ddc_plugins.robust._structure.report import lead_lag_report
from ddc_plugins.robust._structure.running import RunningLoops, Signals, supervise
from framework.arrays import Array
from framework.deployment import ExplicitLaw, LeadLag, PidLoop, ScheduledLaw
from framework.tuning import SingleLoopController

_CAVEAT = "This is the scheduled controller's law at its operating point alone."


@dataclass(kw_only=True)
class SchedulablePID(SingleLoopController, ABC):
    """Its linear law is that at the operating point, without feedforward."""

    schedule: ScheduleOption = field(default=False, metadata={"if_missing": False, "since": 3})
    """Let the gains follow a nonlinear plant, by a table or a characteriser. `auto` does so where
    that pays, and `true` wherever the model is not linear. With `false`, one set of gains holds
    over the whole range."""
    model_disturbances: bool = field(default=True, metadata={"if_missing": False, "since": 3})
    """Take measured disturbances into the plant's model, which shows how it varies with them.
    Otherwise their effect counts as noise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._pid: ScheduledPID | RunningLoops | None = None
        self._accepts_disturbances = self.model_disturbances

    @property
    def takes_disturbances(self) -> bool:  # type: ignore[override]
        """``fit`` uses them to model the plant. ``step`` does with a schedule or feedforward."""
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
        self._pid = ScheduledPID(self, law, linear.u_op.item(), linear.y_op.item())

    def run_feedforward(
        self, lead_lags: Sequence[LeadLag], recordings: Sequence[framework.Recording]
    ) -> None:
        """Add these to the PID's output. Call it after ``run_schedule``, with the same data.

        Their gains are in units of the input at the operating point. With none, ``step`` still
        accepts the recordings' disturbances.
        """
        self._accepts_disturbances = bool(recordings[0].disturbances)
        if not lead_lags:
            return
        linear = super().explicit_law()
        signals = Signals.of(recordings)._replace(u_op=linear.u_op, y_op=linear.y_op)
        if law := self.scheduled_law():
            slope = law.schedule.input_curve.slope(linear.u_op.item())
            blocks = tuple(each._replace(gain=slope * each.gain) for each in lead_lags)
            law = dataclasses.replace(
                law, feedforward=blocks, disturbances=signals.disturbances, d_op=signals.d_op
            )
            self._pid = ScheduledPID(self, law, linear.u_op.item(), linear.y_op.item())
        else:
            loop = super().pid_loops()[0]._replace(feedforward=lead_lags)
            self._pid = RunningLoops(self, [loop], signals)
        supervise(self, recordings, signals, self.supervisor.watched)

    def feedforward_report(self) -> framework.Report:
        """Return the lead-lags as a PLC's blocks take them. It is empty without feedforward."""
        if (pid := self._pid) is None:
            return framework.Report(metrics={})
        if isinstance(pid, ScheduledPID):
            return lead_lag_report(pid.law.feedforward, pid.law.disturbances, pid.law.gains[0].dt)
        signals = pid.signals
        return lead_lag_report(pid.loops[0].feedforward, signals.disturbances, signals.wiring.dt)

    def scheduled_law(self) -> ScheduledLaw | None:
        """Return the characterisers and the table of gains, or None for one set of gains."""
        return self._pid.law if isinstance(self._pid, ScheduledPID) else None

    def pid_loops(self) -> list[PidLoop]:
        """Return the gains with their channels and spans. No one set stands for a schedule."""
        if isinstance(self._pid, ScheduledPID):
            return []
        # Its linear law is that of its gains, which the base class cannot know of a subclass.
        blocks = self._pid.loops[0].feedforward if self._pid else ()
        loops = super().pid_loops()
        return [each._replace(feedforward=blocks, is_exact=bool(each.gains.kp)) for each in loops]

    def explicit_law(self) -> ExplicitLaw:
        law = super().explicit_law()
        if isinstance(self._pid, RunningLoops):
            return dataclasses.replace(self._pid.explicit_law(), holds_without=law.holds_without)
        return dataclasses.replace(law, caveat=_CAVEAT) if self._pid else law

    def reset(self) -> None:
        super().reset()
        if self._pid:
            self._pid.reset()

    def start(
        self,
        u_past: ArrayLike,
        y_past: ArrayLike,
        d_past: ArrayLike | None = None,
        *,
        disturbance: ArrayLike | None = None,
    ) -> None:
        """Start again as if the plant had rested at the last of these rows, which is k-1.

        Measured disturbances are given as ``disturbance``, or as rows ``d_past``. Without either,
        it starts from the first value that ``step`` gets, also without a bump.
        """
        given = d_past if disturbance is None else disturbance
        if given is not None and not self._accepts_disturbances:
            self.refuse_disturbance()
        super().start(u_past, y_past)
        if self._pid:
            self._pid.start(u_past, y_past, given)

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        """Return u(k) from y(k). A ``disturbance`` that is lost keeps its last valid value."""
        if disturbance is not None and not self._accepts_disturbances:
            self.refuse_disturbance()
        self.adopt_assignments()
        if self._pid is None:
            return super().step(y, reference)
        return self._pid.step(y, reference, disturbance, self.hold_when_lost)

    def applied(self, u: ArrayLike) -> None:
        if self._pid:
            self._pid.applied(u)
        else:
            super().applied(u)

    def release(self, inputs: Array) -> None:
        if self._pid:
            self._pid.release(inputs)
        else:
            super().release(inputs)

    def get_state(self) -> dict[str, Array]:
        own = {"accepts_disturbances": np.array(float(self._accepts_disturbances))}
        return super().get_state() | own | (self._pid.as_arrays() if self._pid else {})

    def set_state(self, state: Mapping[str, Array]) -> None:
        self._pid = None
        # The linear law reads no disturbance, so it must not be given their supervision.
        super().set_state({k: v for k, v in state.items() if not k.startswith("supervision.")})
        self._accepts_disturbances = bool(state.get("accepts_disturbances", False))
        disturbances = 0
        if self.gains and (scheduled := ScheduledPID.from_arrays(self, state, self.gains)):
            self._pid, disturbances = scheduled, len(scheduled.law.disturbances)
        elif loops := RunningLoops.from_arrays(self, state):
            self._pid, disturbances = loops, len(loops.signals.disturbances)
        if disturbances:
            old, d = self.supervisor, np.zeros((1, disturbances))
            self.supervise(state["y_op"][np.newaxis], old.dt, state["u_op"], d, old.watched)
        self.supervisor.restore(state)
