"""Virtual reference feedback tuning."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import framework
from ddc_plugins.load_rejection._data import LoopData
from ddc_plugins.load_rejection._design import Design
from ddc_plugins.load_rejection._equation import VirtualSignals, fit_linear
from ddc_plugins.load_rejection._ratio import (
    Ratio,
    delay_of,
    delayed,
    plus,
    reference_response,
    times,
)
from ddc_plugins.load_rejection._regression import stacked
from ddc_plugins.load_rejection._responses import tracking_model
from ddc_plugins.load_rejection._tuner import Tuner


@dataclass(kw_only=True)
class VRFT(Tuner):
    """Virtual reference feedback tuning: a PID that follows a reference, from one experiment.

    The reference model Td is the wanted response of y to the reference. Had the data come from
    that loop, the controller would have turned y / Td - y into u, and it is fitted to do so. See
    Campi, Lecchini and Savaresi, Automatica 38 (2002).
    """

    estimator: Literal["least_squares", "instrumental"] = "least_squares"
    """Instruments are a repeat of the experiment, if given, or else the lagged test signal."""
    filter: Literal["none", "reference"] = "reference"
    """Weights the error by nothing, or by Td (1 - Td)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._given is not None and abs(self._given.num.sum()) < 1e-9 * self._given.den.sum():
            raise framework.Error(
                "The reference_model has no static gain, like a response to a load. vrft needs the "
                "wanted response to the reference, which usually settles at 1."
            )

    def _design_from(self, data: LoopData) -> Design:
        model = self._model(data)
        equation = self._equation(data, self._signals(model))
        parts = equation.columns()
        if self.estimator == "least_squares":
            rows = stacked(parts)
        elif len(parts) == 2 and data.is_repeated:
            # In an orthonormal basis, so that the equations keep the conditioning of the data.
            rows = np.linalg.qr(parts[1][:, 1:])[0].T @ parts[0]
        else:
            rows = self._correlation(data, equation, model).rows(parts)
        fit = fit_linear(rows, self._structure)
        return Design(self._structure.controller(*fit), data.dt, wanted_tracking=model)

    def _model(self, data: LoopData) -> Ratio:
        if self.settling_time is not None:
            return tracking_model(self.settling_time / data.dt, self._delay(data))
        return self._given or reference_response(*self._cautious_loop(data))

    def _signals(self, model: Ratio) -> VirtualSignals:
        # With Td = N / D and the fixed part F / E: t = E N u and s = F (D - N) y. A filter L then
        # calls for L / (N E), where only the size of N at each frequency matters.
        fixed, error = self._structure.fixed, plus(model.den, -model.num)
        t, s = times(fixed.den, model.num), times(fixed.num, error)
        if self.filter == "none":
            return VirtualSignals(t, np.zeros(1), s, t)
        # The delay ends the sum where the virtual reference ends, as it does without a filter.
        error = delayed(error, delay_of(model.num))
        den = times(fixed.den, model.den, model.den)
        return VirtualSignals(times(t, error), np.zeros(1), times(s, error), den)
