"""Virtual reference feedback tuning."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import framework
from ddc_plugins.load_rejection._equation import VirtualSignals, fit_linear
from ddc_plugins.load_rejection._reference_models import tracking_model
from ddc_plugins.load_rejection._tuner import Tuner
from framework import Message, Setting
from framework.identification.regression import stacked
from framework.lti import TransferFunction, reference_response
from framework.lti.polynomials import delay_of, delayed, filtered, polyadd, polymul
from framework.tuning import LoopData, LoopDesign


@dataclass(kw_only=True)
class VRFT(Tuner):
    """Virtual reference feedback tuning: a PID that follows a reference, from one experiment.

    The reference model Td is the wanted response of y to the reference. Had the data come from
    that loop, the controller would have turned y / Td - y into u, and it is fitted to do so. See
    Campi, Lecchini and Savaresi, Automatica 38 (2002).
    """

    estimator: Literal["least_squares", "instrumental"] = "least_squares"
    """Least squares, or instrumental variables. The instruments are a repeat of the experiment, if
    one is given, or else the lagged test signal."""
    filter: Literal["none", "reference"] = "reference"
    """The prefilter of the error: none, or Td (1 - Td) for the reference model Td."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._given is not None and abs(self._given.num.sum()) < 1e-9 * self._given.den.sum():
            raise framework.Error(
                "The reference_model has no static gain, like a response to a load. vrft needs the "
                "desired response to the reference, which usually settles at 1."
            )

    def tune(self, data: LoopData) -> LoopDesign:
        model = self._model(data)
        equation = self._equation(data, self._signals(model))
        parts = equation.columns()
        if self.filter == "reference":
            # The signals hold Td already. The delay ends the sum where the virtual reference ends.
            rest = delayed(polyadd(model.den, -model.num), delay_of(model.num))
            parts = [filtered(rest, model.den, part) for part in parts]
        if self.estimator == "least_squares":
            rows = stacked(parts)
        elif len(parts) == 2 and data.is_repeated:
            # In an orthonormal basis, so that the equations keep the conditioning of the data.
            rows = np.linalg.qr(parts[1][:, 1:])[0].T @ parts[0]
        else:
            rows = self._correlation(data, equation, model).rows(parts)
        fit = fit_linear(rows, self._structure)
        return LoopDesign(self._structure.controller(*fit), data.dt, {"reference": model})

    def remedy(self) -> str:
        noise = Message(
            " With noisy data, use ", Setting("controller", "estimator", "instrumental"), "."
        )
        return super().remedy() + (noise if self.estimator == "least_squares" else "")

    def _model(self, data: LoopData) -> TransferFunction:
        if self.settling_time is not None:
            return tracking_model(self.settling_time / data.dt, self._delay(data))
        return self._given or reference_response(*self._cautious_loop(data))

    def _signals(self, model: TransferFunction) -> VirtualSignals:
        # With Td = N / D and the fixed part F / E: t = E N u and s = F (D - N) y. A filter L then
        # calls for L / (N E), where only the size of N at each frequency matters.
        fixed = self._structure.fixed
        return VirtualSignals(
            t_from_u=polymul(fixed.den, model.num),
            t_from_y=np.zeros(1),
            s_from_y=polymul(fixed.num, polyadd(model.den, -model.num)),
            den=polymul(fixed.den, model.num if self.filter == "none" else model.den),
        )
