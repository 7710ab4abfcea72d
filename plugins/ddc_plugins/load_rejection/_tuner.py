"""What the two tuners share: a reference model, a structure, and checks of the data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

import framework
from ddc_plugins.load_rejection._criteria import Correlation
from ddc_plugins.load_rejection._equation import Equation, VirtualSignals
from ddc_plugins.load_rejection._reference_models import mismatch
from ddc_plugins.load_rejection._robust_pi import robust_pi
from ddc_plugins.load_rejection._structure import StructureOption, structure_of
from framework.identification.regression import stacked
from framework.lti import TransferFunction, TransferFunctionOption
from framework.lti.polynomials import ON_CIRCLE, root_radius
from framework.options import Count, NonNegative, Positive
from framework.tuning import LoopData, LoopDesign, SingleLoopController

INSTEAD_OF_MODEL = {"replaces": ("reference_model",)}
_FAR = 0.5


@dataclass(kw_only=True)
class Tuner(SingleLoopController):
    """A controller of a chosen structure, fitted so that the loop matches a reference model."""

    reference_model: TransferFunctionOption | None = field(
        default=None, metadata={"replaces": ("settling_time", "peak", "dead_time")}
    )
    """The reference model, as `{num:[...],den:[...]}` in rising powers of q^-1. It is the desired
    response to a load for `vdft`, and to the set point for `vrft`."""
    settling_time: Positive | None = field(default=None, metadata=INSTEAD_OF_MODEL)
    """The desired settling time in seconds, to 2 % of the response's peak. Give this or
    `reference_model`. With neither, the reference model is the response under a robustly tuned
    PI."""
    dead_time: NonNegative | None = field(default=None, metadata=INSTEAD_OF_MODEL)
    """With `settling_time`: the plant's dead time in seconds. Unset: estimated from the data."""
    structure: StructureOption = "pi"
    """The controller's structure: `pi`, `pid`, `pidf` (a PID with a derivative filter), or orders
    as in `{numerator:3,denominator:1,fixed:{num:..,den:..}}`."""
    lags: Count | None = None
    """The largest lag, in samples, of the correlation with the test signal. Unset: the settling
    time of the reference model."""
    affine: bool = True
    """Allow for any operating point and starting state. False: the data start at rest at zero."""

    home_plant: ClassVar[str] = "load_benchmark"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._structure = structure_of(self.structure)
        self._given = None
        if self.reference_model is not None:
            if self.settling_time is not None:
                raise framework.Error("Give either a reference_model or a settling_time, not both.")
            self._given = checked_model(self.reference_model)
        if self.dead_time is not None and self.settling_time is None:
            raise framework.Error("dead_time is used only together with settling_time.")

    @property
    def wanted_response(self) -> TransferFunctionOption:
        """The reference model that was used, whether it was given or made."""
        (model,) = self.loop_design().wanted.values()
        return model.as_option()

    def _equation(self, data: LoopData, signals: VirtualSignals) -> Equation:
        equation = Equation(data, signals, self._structure)
        data.require_excitation(self._structure.unknowns)
        return equation

    def _correlation(
        self, data: LoopData, equation: Equation, model: TransferFunction
    ) -> Correlation:
        unknowns, longest = self._structure.unknowns, max(map(len, data.u))
        usual = max(min(max(model.peak_and_settling()[1], 20), longest // 4), unknowns // 2)
        return Correlation(equation.matching(data.drive), self.lags or usual, unknowns)

    def _delay(self, data: LoopData) -> int:
        """Samples until an input shows in the output."""
        if self.dead_time is None:
            return data.require_estimate("estimating the dead time").delay
        return 1 + round(self.dead_time / data.dt)

    def _cautious_loop(self, data: LoopData) -> tuple[TransferFunction, TransferFunction]:
        estimate = data.require_estimate("choosing the reference model")
        return estimate.plant, robust_pi(estimate, float(np.std(stacked(data.u))))

    def select_loop(
        self, recordings: Sequence[framework.Recording], input_: int, output: int
    ) -> LoopData:
        return LoopData(recordings, input_, output, from_zero=not self.affine)

    def concerns(self, design: LoopDesign) -> list[str]:
        concerns = super().concerns(design)
        if design.margins is None:
            concerns.append("The data are too few to estimate whether the loop will be stable.")
        elif design.predicted and (shortfall := self._shortfall(design)):
            concerns.append(f"The loop is predicted to {shortfall}. " + self.remedy())
        if (
            root_radius(design.controller.den)
            > max(root_radius(self._structure.fixed.den), 1) + 1e-4
        ):
            concerns.append("The controller has an unstable pole. Try a simpler structure.")
        return concerns

    def _shortfall(self, design: LoopDesign) -> str | None:
        ((name, model),) = design.wanted.items()
        distance = mismatch(design.predicted[name], model)
        return f"miss the reference model by {distance:.0%}" if distance > _FAR else None

    def remedy(self) -> str:
        return "Ask for a gentler response, try another structure, or record richer data."


def checked_model(option: TransferFunctionOption) -> TransferFunction:
    model = TransferFunction.of(option, "The reference_model")
    if root_radius(model.den) > 1 - ON_CIRCLE:
        raise framework.Error(
            f"The reference_model is unstable: it has a pole of size {root_radius(model.den):.6g}, "
            "and all must be below 1. Coefficients are in rising powers of q^-1."
        )
    if model.num[0]:
        raise framework.Error(
            "The reference_model responds in the same sample, which no plant does, so the ideal "
            "controller is not causal. Start its num with a 0, for one sample of delay."
        )
    return model
