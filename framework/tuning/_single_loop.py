"""The base of a controller that is one transfer function between one output and one input."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from framework._components.protocols import Plant
from framework._data.recording import Recording, as_recordings
from framework._errors import Error
from framework._experiment.report import Report
from framework._laws import PidLoop, Wiring
from framework._messages import Message, Setting
from framework._registry.traits import Traits
from framework.arrays import Array, as_bounds
from framework.channels import Channel, as_channels
from framework.feedback import Law, LinearFeedback
from framework.identification import Identification
from framework.lti import DelayedModel, Gains, Margins, TransferFunction
from framework.lti.polynomials import ONE, as_rows
from framework.options import Positive
from framework.reporting import label_of
from framework.tuning._data import LoopData
from framework.tuning._design import LoopDesign
from framework.tuning._gain_forms import Spans
from framework.tuning._law import is_standard_pid, law_of, set_point_weighting
from framework.tuning._report import report_of


class MarginWarning(UserWarning):
    """A controller's doubt about its own margins, which those of a design replace."""


class AdoptsJudgement(Protocol):
    """A controller that reports margins of its own. In a design it reports the verdict's."""

    def adopt_judgement(
        self, margins: Margins, models: Identification, plausible: Sequence[DelayedModel], /
    ) -> None:
        """Take these margins, which were found on the best and the plausible ``models``."""


@dataclass(kw_only=True)
class SingleLoopController(LinearFeedback, ABC):
    """Base of a tuning rule for the law u = u_op + C (reference - y).

    A subclass writes ``tune``. It then runs within its bounds without windup, reports its gains and
    margins, and can be saved and exported. A plant's other inputs stay at their operating point.

    Example:
        >>> @dataclass(kw_only=True)
        ... class Integral(SingleLoopController):
        ...     def tune(self, data):
        ...         estimate = data.require_estimate()
        ...         gain = estimate.plant.step_response(1000)[-1]
        ...         ki = 0.25 / (gain * estimate.delay * data.dt)
        ...         return Gains(kp=0.0, ki=ki, kd=0.0, tf=0.0, dt=data.dt)
        >>> u = np.random.default_rng(0).normal(size=200)
        >>> controller = Integral().fit(Recording(u[1:], 2 * u[:-1]))
        >>> round(controller.gains.ki, 3), round(controller.margins.gain, 2)
        (0.125, 8.0)
    """

    input: str | None = None
    """Name of the input to move. Needed if there are several."""
    output: str | None = None
    """Name of the output to control. Needed if there are several."""
    u_span: Positive | None = field(default=None, metadata={"if_missing": None})
    """The input's range that counts as 100 %. Unset: the range between its bounds."""
    y_span: Positive | None = field(default=None, metadata={"if_missing": None})
    """The sensor's range that counts as 100 %. With both spans, the gains are also given as
    proportional band and repeats per minute."""

    adjustable: ClassVar[tuple[str, ...]] = (*LinearFeedback.adjustable, "u_span", "y_span")

    @abstractmethod
    def tune(self, data: LoopData) -> Gains | TransferFunction | LoopDesign:
        """Return the controller for these data. A ``LoopDesign`` can add its reference model."""

    def check(self, plant: Plant) -> None:
        """Refuse a plant on which the options do not pick out one loop."""
        self._positions(as_channels(plant.inputs), as_channels(plant.outputs))

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        """Find the controller, and warn if the data give reason to doubt the loop."""
        recordings = as_recordings(recording)
        self.warn_of_disturbances(recordings)
        inputs, outputs = recordings[0].inputs, recordings[0].outputs
        data = self.select_loop(recordings, *self._positions(inputs, outputs))
        design = data.judged(self._as_design(self.tune(data), data.dt))
        into, out_of = np.eye(len(inputs))[data.input], np.eye(len(outputs))[data.output]
        self._run_design(
            design, into, out_of, data.operating_point(), Wiring.of(recordings[0]), recordings
        )
        on_margins = SingleLoopController.concerns(self, design)
        for concern in self.concerns(design):
            kind = MarginWarning if concern in on_margins else UserWarning
            warnings.warn(f"{label_of('controller', self)}: " + concern, kind, stacklevel=2)
        return self

    @property
    def numerator(self) -> Array:
        """The numerator of C, in rising powers of q^-1."""
        return self.loop_design().controller.num.copy()

    @property
    def denominator(self) -> Array:
        """The denominator of C, in rising powers of q^-1. It starts with 1."""
        return self.loop_design().controller.den.copy()

    @property
    def gains(self) -> Gains | None:
        """Kp, Ti, Td, the filter and the set point weights. None if C is no PID."""
        return self.loop_design().gains

    @property
    def margins(self) -> Margins | None:
        """The loop's stability, estimated from the data. None if they are too few for that."""
        return self.loop_design().margins

    @property
    def traits(self) -> Traits:
        """Once it is fitted, these name the plant's other outputs as without a set point."""
        watched = self._supervisor.watched if self._supervisor else np.ones(1)
        return Traits(without_set_point=tuple(np.flatnonzero(watched == 0).tolist()))

    def pid_loops(self) -> list[PidLoop]:
        """Return the gains with their channels and spans, or nothing if C is no PID."""
        law, gains = self._designed(), self.gains
        if gains is None:
            return []
        moved, used = np.abs(law.c).sum(axis=1).argmax(), np.vstack([law.b, law.d]).any(axis=0)
        low, high, _ = self.limits[moved]
        u_span = self.u_span or (high - low if 0 < high - low < math.inf else None)
        is_own_law = type(self).explicit_law is LinearFeedback.explicit_law
        is_exact = is_own_law and is_standard_pid(gains, law, self._from_reference)
        return [PidLoop(gains, int(moved), int(used.argmax()), u_span, self.y_span, is_exact)]

    def transfer_function(self) -> Any:
        """Return the feedback C, from -y to u, as a python-control ``TransferFunction``."""
        import control

        # Equally many coefficients in rising powers of q^-1 are also in falling powers of z.
        return control.tf(*as_rows(self.loop_design().controller), self.loop_design().dt)

    def fit_report(self) -> Report:
        """Return the gains, the margins and the predicted responses."""
        spans = [Spans(each.u_span, each.y_span) for each in self.pid_loops()] or [Spans()]
        return report_of(self.loop_design(), spans[0], self.tuning_notes())

    def get_state(self) -> dict[str, Array]:
        return super().get_state() | self.loop_design().as_arrays()

    def set_state(self, state: Mapping[str, Array]) -> None:
        super().set_state(state)
        self._design = LoopDesign.from_arrays(state)

    def adopt_judgement(
        self, margins: Margins, models: Identification, plausible: Sequence[DelayedModel]
    ) -> None:
        """Report and save these margins, which are from more data, in place of its own."""
        self._design = replace(self.loop_design(), margins=margins)

    def set_design(self, design: LoopDesign) -> None:
        """Run a given design without ``fit``, on one input and one output that rest at zero."""
        wiring = Wiring(design.dt, ("u1",), ("y1",))
        self._run_design(design, ONE, ONE, (np.zeros(1), np.zeros(1)), wiring)

    def loop_design(self) -> LoopDesign:
        """Return the fitted controller, with the estimated plant and the margins."""
        self._designed()
        return self._design

    def concerns(self, design: LoopDesign) -> list[str]:
        """Return the reasons to doubt a design. ``fit`` gives a warning for each."""
        if design.margins is None or design.margins.doubt is None:
            return []
        return [f"The loop is doubtful: {design.margins.doubt}. " + self.remedy()]

    def tuning_notes(self) -> list[str]:
        """Return sentences on how the gains came about, which a report shows with them."""
        return []

    def remedy(self) -> str:
        """Return the advice that ends a warning about the margins."""
        return "Lower the gains, or judge them on richer data."

    def select_loop(self, recordings: Sequence[Recording], input_: int, output: int) -> LoopData:
        """Return the data that ``tune`` is given, for the input and output at these positions."""
        return LoopData(recordings, input_, output)

    def _must_hold(self, law: Law) -> bool:
        return True

    def _run_design(
        self,
        design: LoopDesign,
        into: Array,
        out_of: Array,
        operating_point: tuple[Array, Array],
        wiring: Wiring,
        recordings: Sequence[Recording] = (),
    ) -> None:
        gains = design.given_gains
        weighting = set_point_weighting(gains, into, out_of) if gains else None
        law = law_of(design.controller, into, out_of)
        self.set_law(law, *operating_point, wiring, weighting, recordings)
        self._design = design

    def _as_design(self, tuned: object, dt: float) -> LoopDesign:
        name = f"The tuning rule '{label_of('controller', self)}'"
        if isinstance(tuned, Gains):
            if not math.isclose(tuned.dt, dt, rel_tol=1e-6):
                raise Error(f"{name} gave gains for dt={tuned.dt:g}, but the data have {dt:g} s.")
            coefficients = tuned.transfer_function().as_option()
            checked = TransferFunction.of(coefficients, "the tuned controller")
            return LoopDesign.of(tuned) if (tuned.b, tuned.c) != (1, 1) else LoopDesign(checked, dt)
        if isinstance(tuned, TransferFunction):
            tuned = LoopDesign(TransferFunction.of(tuned.as_option(), "the tuned controller"), dt)
        if not isinstance(tuned, LoopDesign):
            raise Error(f"{name} must return Gains, a TransferFunction or a LoopDesign from tune.")
        return tuned

    def _positions(self, inputs: Sequence[Channel], outputs: Sequence[Channel]) -> tuple[int, int]:
        as_bounds(self.u_min, self.u_max, "u", len(inputs))
        input_ = self._position("input", self.input, inputs)
        return input_, self._position("output", self.output, outputs)

    def _position(self, side: str, name: str | None, channels: Sequence[Channel]) -> int:
        names = [channel.name for channel in channels]
        if name is None and len(names) > 1:
            raise Error(
                f"The controller '{label_of('controller', self)}' closes a single loop, but there "
                f"are {len(names)} {side}s: {', '.join(names)}. Choose one with its option "
                + Message(Setting("controller", side, placeholder="NAME"), ".")
            )
        if name is not None and name not in names:
            raise Error(f"There is no {side} '{name}', only {', '.join(names)}.")
        return 0 if name is None else names.index(name)
