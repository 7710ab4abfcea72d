"""Virtual disturbance feedback tuning."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

import framework
from ddc_plugins.load_rejection._criteria import Criterion, Norm
from ddc_plugins.load_rejection._equation import (
    Equation,
    Fit,
    VirtualSignals,
    fit_linear,
    fit_nonlinear,
)
from ddc_plugins.load_rejection._reference_models import load_model
from ddc_plugins.load_rejection._refinement import refined
from ddc_plugins.load_rejection._spectral import Spectral
from ddc_plugins.load_rejection._tuner import INSTEAD_OF_MODEL, Tuner
from framework.lti import TransferFunction, TransferFunctionOption, load_response
from framework.lti.polynomials import DIFFERENCE, ONE, polymul, root_radius
from framework.options import Positive
from framework.tuning import LoopData, LoopDesign

_DISTURBANCES = {"step": TransferFunction(ONE, DIFFERENCE), "impulse": TransferFunction(ONE, ONE)}
# Factors on the reference model's peak and settling time, the smallest changes first.
_TIGHTENINGS = sorted(
    itertools.product((1.0, 0.96, 0.9, 0.8, 0.65, 0.5), (1.0, 0.9, 0.75, 0.6, 1.2)),
    key=lambda factors: sum(abs(math.log(each)) for each in factors),
)


@dataclass(kw_only=True)
class VDFT(Tuner):
    """Virtual disturbance feedback tuning: a PID that rejects loads, from one experiment.

    The reference model Qd is the wanted response of y to a load at the plant's input. Had the
    data come from that loop, the controller would have turned -y into u - y / Qd, and it is
    fitted to do so. See da Silva and Eckhard, "Data-driven load disturbance rejection".
    """

    peak: Positive | None = field(default=None, metadata=INSTEAD_OF_MODEL)
    """With `settling_time`: the largest deviation of y to tolerate, per unit step of load."""
    form: Literal["linear", "nonlinear"] = "nonlinear"
    """The error that is minimised: the equation error, which is linear in the parameters, or the
    controller's output error."""
    criterion: Literal["norm", "correlation"] = "correlation"
    """Minimise the error's sum of squares, or its correlation with the test signal, which noise
    does not bias."""
    filter: Literal["none", "reference", "spectral"] = "spectral"
    """The prefilter of the error: none, the reference model Qd, or one from the signals' spectra
    that makes the criterion approximate the cost of the load response."""
    refine: bool = True
    """With `filter=spectral`, finish by minimising the cost of the load response on a model that is
    fitted to the data."""
    disturbance: Literal["step", "impulse"] | TransferFunctionOption = "step"
    """With `filter=spectral`, the shape of the load disturbance: `step`, `impulse`, or the impulse
    response of `{num:..,den:..}`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.peak is None) != (self.settling_time is None):
            raise framework.Error(
                "settling_time and peak describe the desired response together, in place of a "
                "reference_model. Give both or neither."
            )
        if isinstance(self.disturbance, str):
            self._disturbance = _DISTURBANCES[self.disturbance]
        else:
            self._disturbance = TransferFunction.of(self.disturbance, "The disturbance")
            if root_radius(self._disturbance.den) > 1 + 1e-4:
                raise framework.Error("The disturbance is unstable: it grows exponentially.")

    def tune(self, data: LoopData) -> LoopDesign:
        if self.settling_time is None or self.peak is None:
            return self._tuned(data, self._given or load_response(*self._cautious_loop(data)))
        return self._within_limits(data, self.settling_time / data.dt, self.peak)

    def _within_limits(self, data: LoopData, settling: float, peak: float) -> LoopDesign:
        """A structure seldom matches Qd, so Qd is varied until the loop keeps the limits."""
        estimate, delay = data.require_estimate("finding the plant's sign"), self._delay(data)
        sign = np.sign(estimate.plant.num.sum())
        tried = []
        for height, length in _TIGHTENINGS:
            # Only the user's own settling time may be refused as too short.
            samples = max(length * settling, min(settling, delay + 2))
            design = self._tuned(data, load_model(samples, sign * height * peak, delay))
            margins = data.margins(design.controller)
            excess = math.inf
            if margins.stable:
                excess = self._excess(load_response(estimate.plant, design.controller), data.dt)
            tried.append((margins.doubt is not None, excess, design))
            if margins.doubt is None and excess <= 1:
                break
        return min(tried, key=lambda each: each[:2])[2]

    def _excess(self, response: TransferFunction, dt: float) -> float:
        """The peak or the settling time as a multiple of its limit, whichever is more."""
        peak, samples = response.peak_and_settling()
        return max(peak / (self.peak or math.inf), samples * dt / (self.settling_time or math.inf))

    def _shortfall(self, design: LoopDesign) -> str | None:
        if self.peak is None:
            return super()._shortfall(design)
        excess = self._excess(design.predicted["load"], design.dt) - 1
        limits = f"peak={self.peak:g} or settling_time={self.settling_time:g}"
        return f"exceed {limits} by {excess:.1%}" if excess > 0 else None

    def concerns(self, design: LoopDesign) -> list[str]:
        unused = self.disturbance != "step" and self.filter != "spectral"
        remark = "disturbance has no effect without filter=spectral."
        return super().concerns(design) + [remark] * unused

    def _tuned(self, data: LoopData, model: TransferFunction) -> LoopDesign:
        # With Qd = N / D and the fixed part F / E: t = E (N u - D y) and s = -F N y. A filter K
        # then calls for K / (N E), where only the size of N at each frequency matters.
        fixed = self._structure.fixed
        signals = VirtualSignals(
            t_from_u=polymul(fixed.den, model.num),
            t_from_y=-polymul(fixed.den, model.den),
            s_from_y=-polymul(fixed.num, model.num),
            den=polymul(fixed.den, model.num if self.filter == "none" else model.den),
        )
        equation = self._equation(data, signals)
        criterion: Criterion = Norm(max(map(len, data.u)))
        if self.criterion == "correlation":
            criterion = self._correlation(data, equation, model)
        if self.filter == "spectral":
            fit = self._spectral_fit(data, equation, criterion, model)
        elif self.form == "linear":
            fit = fit_linear(criterion.rows(equation.columns()), self._structure)
        else:
            fit = fit_nonlinear(lambda a: criterion.rows(equation.columns(a)), self._structure)
        return LoopDesign(self._structure.controller(*fit), data.dt, {"load": model})

    def _spectral_fit(
        self, data: LoopData, equation: Equation, criterion: Criterion, model: TransferFunction
    ) -> Fit:
        estimate = data.require_estimate("the spectral filter")
        spectral = Spectral(equation, criterion, estimate, self._disturbance)
        direct = spectral.fit(model, nonlinear=self.form == "nonlinear")
        # An exact fit is the ideal controller, whatever the estimate of the plant says.
        if not self.refine or spectral.is_exact(direct):
            return direct
        return refined(direct, self._structure, estimate.plant, model, self._disturbance) or direct
