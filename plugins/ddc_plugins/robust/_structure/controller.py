"""The base of a controller that consists of several PIDs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.robust._structure.report import structure_report
from ddc_plugins.robust._structure.running import RunningLoops, Signals, supervise
from framework.arrays import Array, per_channel
from framework.contracts import Traits
from framework.deployment import ExplicitLaw, PidLoop, as_history
from framework.feedback import FeedbackOnly, Limited
from framework.lti import LinearModel
from framework.options import PositivePerChannel
from framework.reporting import label_of


@dataclass(kw_only=True)
class PidStructure(Limited, FeedbackOnly):
    """PIDs side by side or in cascade, with feedforward. A subclass's ``fit`` calls ``run_loops``.

    An input that is in no loop stays at its operating point.
    """

    u_span: PositivePerChannel | None = None
    """Each input's range that counts as 100 %. Unset: the range between its bounds."""
    y_span: PositivePerChannel | None = None
    """Each sensor's range that counts as 100 %. With both spans, the gains are also given as
    proportional band and repeats per minute."""

    adjustable: ClassVar[tuple[str, ...]] = (*Limited.adjustable, "u_span", "y_span")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._running: RunningLoops | None = None
        self._accepts_disturbances = True

    @property
    def takes_disturbances(self) -> bool:  # type: ignore[override]
        """``fit`` does, and ``step`` does if the data had any. Only a lead-lag acts on one."""
        return self._accepts_disturbances

    @property
    def traits(self) -> Traits:
        """An inner loop needs no integral action of its own, and reads no reference."""
        if self._running is None:
            return Traits()
        loops = self._running.loops
        inner = {each.inner for each in loops}
        outermost = [each for n, each in enumerate(loops) if n not in inner]
        others = set(range(len(self._running.signals.y_op))) - {each.output for each in outermost}
        return Traits(
            integral_action=all(each.gains.ki for each in outermost),
            without_set_point=tuple(sorted(others)),
        )

    def run_loops(
        self, loops: Sequence[PidLoop], recordings: Sequence[framework.Recording]
    ) -> None:
        """Start afresh with these loops, at the operating point of the data."""
        for name, side in (("u_span", recordings[0].inputs), ("y_span", recordings[0].outputs)):
            per_channel(getattr(self, name) or 0, name, len(side))
        running = RunningLoops(self, loops, Signals.of(recordings))
        supervise(self, recordings, running.signals, running.watched)
        self._running, self._accepts_disturbances = running, bool(recordings[0].disturbances)

    def reset(self) -> None:
        """Start again as if the plant had rested at the operating point."""
        self._started().reset()
        self.reset_status()

    def start(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None = None) -> None:
        """Start again as if the plant had rested at the last of these rows, which is k-1.

        Without ``d_past``, the disturbances have rested at the first values that ``step`` gets.
        """
        running = self._started()
        if d_past is not None and not self.takes_disturbances:
            self.refuse_disturbance()
        running.start(u_past, y_past, d_past)
        outputs = len(running.signals.y_op)
        self.reset_status(as_history(u_past, y_past, len(self.limits), outputs)[-1, :outputs])

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        """Return u(k) from y(k). The reference of an inner loop's output is not used.

        A lost reading holds the loops that need it, and a lost disturbance keeps its last value.
        """
        running = self._started()
        if disturbance is not None and not self.takes_disturbances:
            self.refuse_disturbance()
        self.adopt_assignments()
        return running.step(y, reference, disturbance, holds=True)

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        self._started().applied(u)

    def release(self, inputs: Array) -> None:
        self._started().release(inputs)

    def linearise(self) -> LinearModel:
        """Return the law from y to u while no limit is active."""
        return self._started().explicit_law(feeds_forward=False).closed()[0]

    def explicit_law(self) -> ExplicitLaw:
        """Return the loops and the lead-lags as matrices."""
        self.adopt_assignments(warn=False)
        return self._started().explicit_law()

    def pid_loops(self) -> list[PidLoop]:
        """Return the loops with their spans. An outer loop's output has the inner sensor's span."""
        loops, outputs = self._started().loops, len(self._started().signals.y_op)
        ranges = [high - low if high - low < math.inf else 0.0 for low, high, _ in self.limits]
        of_u = per_channel(self.u_span or ranges, "u_span", len(ranges)).tolist()
        of_y = per_channel(self.y_span or 0, "y_span", outputs).tolist()
        y_spans = [each.y_span or of_y[each.output] or None for each in loops]
        return [
            each._replace(
                u_span=each.u_span
                or (of_u[each.input] or None if each.inner is None else y_spans[each.inner]),
                y_span=y_span,
            )
            for each, y_span in zip(loops, y_spans, strict=True)
        ]

    def fit_report(self) -> framework.Report:
        """Return each loop's gains in the usual forms, and its lead-lags."""
        return structure_report(self.pid_loops(), self._started().signals)

    def get_state(self) -> dict[str, Array]:
        """Return the loops and the running state, for ``framework.save``."""
        self.adopt_assignments(warn=False)
        own = {"accepts_disturbances": np.array(float(self._accepts_disturbances))}
        return self._started().as_arrays() | self.supervisor.as_arrays() | own

    def set_state(self, state: Mapping[str, Array]) -> None:
        """Go on from the result of ``get_state``."""
        if (running := RunningLoops.from_arrays(self, state)) is None:
            raise KeyError("loops")
        supervise(self, (), running.signals, running.watched)
        self.supervisor.restore(state)
        self._running, self._accepts_disturbances = running, bool(state["accepts_disturbances"])

    def _started(self) -> RunningLoops:
        if self._running is None:
            name = label_of("controller", self)
            raise framework.Error(f"The controller '{name}' has no loops yet. Call its fit first.")
        return self._running
