"""A co-simulation FMU as a plant."""

import warnings
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

import framework
from ddc_plugins.simulators._fmu_file import FMUFile
from ddc_plugins.simulators._fmu_instance import FMUInstance
from ddc_plugins.simulators._fmu_trial import Trial
from ddc_plugins.simulators._simulator import UserModel
from framework.channels import nominal_inputs
from framework.options import Count, NonNegative, Positive
from framework.reporting import require_extra

_Names = Annotated[list[str], Field(min_length=1)]
_MOST_SETTLING_SAMPLES = 10_000_000
# With so many of the FMU's internal steps in a sample, a part of one more does not matter.
_MANY_STEPS = 1000


@dataclass(kw_only=True)
class FMU(UserModel):
    """A co-simulation FMU of FMI 2 or 3, as Simulink and Modelica tools export it.

    Units, input limits and start values come from the file. Inputs that are not chosen keep their
    start values. A step that the FMU refuses counts as a divergence.
    """

    path: str = field(metadata={"runs_code": True})
    """The .fmu file. Its binary runs in this process."""
    input_names: _Names | None = None
    """The inputs that the controller moves. Unset: all that are real numbers."""
    output_names: _Names | None = None
    """The variables that are measured. Unset: all numeric outputs."""
    parameters: dict[str, Any] = field(default_factory=dict)
    """Values by name, for parameters and for any other variable with a start value."""
    dt: Positive = None  # type: ignore[assignment]
    """Sample time in seconds. Unset: the step size that the file suggests, or else 1."""
    substeps: Count | None = None
    """Steps of the FMU in one sample. Unset: one, or as many as a fixed step size needs. A warning
    says if the result depends on it."""
    settle: NonNegative = 0.0
    """Seconds for which the model runs at `u_op` before each experiment, to come to rest."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_extra("fmpy", "plant", "fmu")
        self._file = file = FMUFile(self.path)
        self._in = file.channels("input", self.input_names)
        self._out = file.channels("output", self.output_names)
        self._parameters = file.parameters(self.parameters)
        self._set_channels([e.channel for e in self._in], [e.channel for e in self._out])

        about = file.description
        internal = float(about.coSimulation.fixedInternalStepSize or 0.0)
        own = internal or float(getattr(about.defaultExperiment, "stepSize", None) or 0.0)
        is_variable = about.coSimulation.canHandleVariableCommunicationStepSize
        self.dt = self.dt or own or 1.0
        self._substeps = self.substeps or 1
        self._takes_any_step, self._is_tried = is_variable and not internal, False
        if own and not (self.substeps or is_variable):
            self._substeps = self._steps_of(own)
        elif internal > self.dt / _MANY_STEPS:
            self._steps_of(internal)
        if self.settle / self.dt > _MOST_SETTLING_SAMPLES:
            raise framework.Error(
                f"settle={self.settle:g} is over {_MOST_SETTLING_SAMPLES:,} samples."
            )

    def defaults(self) -> framework.Defaults:
        return framework.Defaults(reference=framework.Reference(shape="step"))

    def _steps_of(self, size: float) -> int:
        count = round(self.dt / size)
        if abs(count * size - self.dt) > 1e-9 * self.dt:
            raise framework.Error(
                f"{self._file.path.name} takes fixed steps of {size:g} s, so dt must be a multiple "
                f"of that, and not {self.dt:g}."
            )
        return count

    def _started(self, seed: int) -> FMUInstance:
        how = self._substeps, round(self.settle / self.dt)
        if not self._is_tried:
            real = {i: each.channel for i, each in enumerate(self._out) if each.variable.is_float}
            trial = Trial(self._settled, self.inputs, real)
            doubt = trial.step_dependence(*how) if self._takes_any_step else None
            if doubt := doubt or trial.drift(*how):
                warnings.warn(doubt, stacklevel=1)
            self._is_tried = True
        return self._settled(*how)

    def _settled(self, substeps: int, samples: int) -> FMUInstance:
        u = nominal_inputs(self.inputs)
        instance = FMUInstance(self._file, self._in, self._out, self.dt / substeps, substeps)
        try:
            instance.initialise(self._parameters, u)
            for _ in range(samples):
                instance.advance(u)
        except BaseException:
            instance.close()
            raise
        return instance
