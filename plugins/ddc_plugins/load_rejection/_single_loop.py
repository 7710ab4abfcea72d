"""What the PID and the two tuners share: one transfer function between one output and one input."""

import dataclasses
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

import framework
from ddc_plugins.load_rejection._data import LoopData
from ddc_plugins.load_rejection._design import Design
from ddc_plugins.load_rejection._gains import Gains, gains_of
from ddc_plugins.load_rejection._law import law_of
from ddc_plugins.load_rejection._margins import Margins, margins_of
from ddc_plugins.load_rejection._ratio import as_rows
from ddc_plugins.load_rejection._report import report_of
from framework import Channel
from framework.arrays import Array, as_bounds
from framework.channels import as_channels
from framework.deployment import Wiring
from framework.feedback import LinearFeedback
from framework.reporting import label_of


@dataclass(kw_only=True)
class SingleLoop(LinearFeedback, ABC):
    """u = u_op + C (reference - y), clipped to its bounds. Any other inputs stay where they are."""

    input: str | None = None
    """Name of the input to move. Needed if there are several."""
    output: str | None = None
    """Name of the output to control. Needed if there are several."""

    home_plant: ClassVar[str] = "load_benchmark"

    @abstractmethod
    def _design_from(self, data: LoopData) -> Design:
        """The controller for these data, not yet judged. Nothing is stored."""

    def check(self, plant: framework.Plant) -> None:
        self._positions(as_channels(plant.inputs), as_channels(plant.outputs))

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """Find the controller, and warn if the data give reason to doubt the loop."""
        recordings = framework.as_recordings(recording)
        inputs, outputs = recordings[0].inputs, recordings[0].outputs
        data = self._data(recordings, *self._positions(inputs, outputs))
        design = self._design_from(data)
        if data.estimate is not None:
            margins = margins_of(design.controller, data.estimate, data)
            design = dataclasses.replace(design, plant=data.estimate.plant, margins=margins)
        into, out_of = np.eye(len(inputs))[data.input], np.eye(len(outputs))[data.output]
        self._start(design, into, out_of, *data.operating_point(), Wiring.of(recordings[0]))
        for concern in self._concerns(design):
            warnings.warn(f"{label_of('controller', self)}: {concern}", stacklevel=2)
        return self

    @property
    def numerator(self) -> Array:
        """Of C, fixed part included, in rising powers of q^-1."""
        return self._fitted().controller.num.copy()

    @property
    def denominator(self) -> Array:
        """Of C, fixed part included, in rising powers of q^-1. It starts with 1."""
        return self._fitted().controller.den.copy()

    @property
    def gains(self) -> Gains | None:
        """Kp, Ti, Td and the derivative filter. None if C is not of the PID family."""
        return gains_of(self._fitted().controller, self._fitted().dt)

    @property
    def margins(self) -> Margins | None:
        """The loop's stability, estimated from the data. None if they are too few for that."""
        return self._fitted().margins

    def transfer_function(self) -> Any:
        """C, from reference - y to u, as a python-control ``TransferFunction``."""
        import control

        # Equally many coefficients in rising powers of q^-1 are also in falling powers of z.
        return control.tf(*as_rows(self._fitted().controller), self._fitted().dt)

    def fit_report(self) -> framework.Report:
        return report_of(self._fitted())

    def get_state(self) -> dict[str, Array]:
        return super().get_state() | self._fitted().as_arrays()

    def set_state(self, state: Mapping[str, Array]) -> None:
        super().set_state(state)
        self._design = Design.from_arrays(state)

    def _start(
        self, design: Design, into: Array, out_of: Array, u_op: Array, y_op: Array, wiring: Wiring
    ) -> None:
        self.set_law(law_of(design.controller, into, out_of), u_op, y_op, wiring)
        self._design = design

    def _fitted(self) -> Design:
        self._designed()
        return self._design

    def _concerns(self, design: Design) -> list[str]:
        if design.margins is None or design.margins.doubt is None:
            return []
        return [f"The loop is doubtful: {design.margins.doubt}. {self._remedy()}"]

    def _remedy(self) -> str:
        return "Lower the gains, or judge them on richer data."

    def _data(
        self, recordings: Sequence[framework.Recording], input_: int, output: int
    ) -> LoopData:
        return LoopData(recordings, input_, output)

    def _positions(self, inputs: Sequence[Channel], outputs: Sequence[Channel]) -> tuple[int, int]:
        as_bounds(self.u_min, self.u_max, "u", len(inputs))
        input_ = self._position("input", self.input, inputs)
        return input_, self._position("output", self.output, outputs)

    def _position(self, side: str, name: str | None, channels: Sequence[Channel]) -> int:
        names = [channel.name for channel in channels]
        if name is None and len(names) > 1:
            raise framework.Error(
                f"The controller '{label_of('controller', self)}' closes a single loop, but there "
                f"are {len(names)} {side}s: {', '.join(names)}. Choose one with its option "
                f"{side}=NAME."
            )
        if name is not None and name not in names:
            raise framework.Error(f"There is no {side} '{name}', only {', '.join(names)}.")
        return 0 if name is None else names.index(name)
