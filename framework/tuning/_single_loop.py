"""The base of a controller that is one transfer function between one output and one input."""

import dataclasses
import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from framework._components.protocols import Plant
from framework._data.recording import Recording, as_recordings
from framework._errors import Error
from framework._experiment.report import Report
from framework.arrays import Array, as_bounds
from framework.channels import Channel, as_channels
from framework.deployment import Wiring
from framework.feedback import LinearFeedback
from framework.lti import Gains, Margins, TransferFunction
from framework.lti.polynomials import ONE, as_rows
from framework.reporting import label_of
from framework.tuning._data import LoopData
from framework.tuning._design import LoopDesign
from framework.tuning._law import law_of
from framework.tuning._report import report_of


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
        design = self._as_design(self.tune(data), data.dt)
        if data.estimate is not None:
            margins = data.margins(design.controller)
            design = dataclasses.replace(design, plant=data.estimate.plant, margins=margins)
        into, out_of = np.eye(len(inputs))[data.input], np.eye(len(outputs))[data.output]
        law = law_of(design.controller, into, out_of)
        self.set_law(law, *data.operating_point(), Wiring.of(recordings[0]))
        self._design = design
        for concern in self.concerns(design):
            warnings.warn(f"{label_of('controller', self)}: {concern}", stacklevel=2)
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
        """Kp, Ti, Td and the derivative filter. None if C is not of the PID family."""
        return Gains.of(self.loop_design().controller, self.loop_design().dt)

    @property
    def margins(self) -> Margins | None:
        """The loop's stability, estimated from the data. None if they are too few for that."""
        return self.loop_design().margins

    def transfer_function(self) -> Any:
        """Return C, from reference - y to u, as a python-control ``TransferFunction``."""
        import control

        # Equally many coefficients in rising powers of q^-1 are also in falling powers of z.
        return control.tf(*as_rows(self.loop_design().controller), self.loop_design().dt)

    def fit_report(self) -> Report:
        """Return the gains, the margins and the predicted responses."""
        return report_of(self.loop_design())

    def get_state(self) -> dict[str, Array]:
        return super().get_state() | self.loop_design().as_arrays()

    def set_state(self, state: Mapping[str, Array]) -> None:
        super().set_state(state)
        self._design = LoopDesign.from_arrays(state)

    def set_design(self, design: LoopDesign) -> None:
        """Run a given design without ``fit``, on one input and one output that rest at zero."""
        wiring = Wiring(design.dt, ("u1",), ("y1",))
        self.set_law(law_of(design.controller, ONE, ONE), np.zeros(1), np.zeros(1), wiring)
        self._design = design

    def loop_design(self) -> LoopDesign:
        """Return the fitted controller, with the estimated plant and the margins."""
        self._designed()
        return self._design

    def concerns(self, design: LoopDesign) -> list[str]:
        """Return the reasons to doubt a design. ``fit`` gives a warning for each."""
        if design.margins is None or design.margins.doubt is None:
            return []
        return [f"The loop is doubtful: {design.margins.doubt}. {self.remedy()}"]

    def remedy(self) -> str:
        """Return the advice that ends a warning about the margins."""
        return "Lower the gains, or judge them on richer data."

    def select_loop(self, recordings: Sequence[Recording], input_: int, output: int) -> LoopData:
        """Return the data that ``tune`` is given, for the input and output at these positions."""
        return LoopData(recordings, input_, output)

    def _as_design(self, tuned: object, dt: float) -> LoopDesign:
        name = f"The tuning rule '{label_of('controller', self)}'"
        if isinstance(tuned, Gains):
            if not math.isclose(tuned.dt, dt, rel_tol=1e-6):
                raise Error(f"{name} gave gains for dt={tuned.dt:g}, but the data have {dt:g} s.")
            tuned = tuned.transfer_function()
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
                f"{side}=NAME."
            )
        if name is not None and name not in names:
            raise Error(f"There is no {side} '{name}', only {', '.join(names)}.")
        return 0 if name is None else names.index(name)
