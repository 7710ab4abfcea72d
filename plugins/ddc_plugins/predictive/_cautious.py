"""ARX-based predictive control whose cost includes a penalty for parameter uncertainty."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.predictive._adaptation import Adaptation
from ddc_plugins.predictive._estimate import Uncertainty, akaike_order
from framework.arrays import Array
from framework.deployment import ExplicitLaw
from framework.identification import HankelData, Past, hankel_data, longest_order
from framework.mpc import CostSpec, PredictiveController, PredictorFormulation, Problem
from framework.options import Count, NonNegative

_log = logging.getLogger(__name__)


class _UncertainPrediction(PredictorFormulation):
    def __init__(
        self, prediction: framework.LinearPrediction, uncertainty: Uncertainty, caution: float
    ) -> None:
        super().__init__(prediction)
        self._uncertainty, self._caution = uncertainty, caution

    def problem(self, spec: CostSpec) -> Problem:
        nominal = super().problem(spec)
        steps = [
            each.reshape(self.future, -1, each.shape[1])
            for each in (nominal.outputs, nominal.inputs)
        ]
        ahead = np.concatenate(np.hstack(steps)[:-1])
        signals = np.vstack([spec.layout.selectors(nominal.variables)[1].history, ahead])
        model = self.one_step_model(spec)[:, :-1]
        root = self._uncertainty.cost_root(model, spec, int(spec.latest_output))
        uncertainty_cost = np.sqrt(self._caution) * root @ signals
        return dataclasses.replace(nominal, squared=uncertainty_cost)

    def state(self) -> dict[str, Array]:
        return super().state() | self._uncertainty.as_arrays()


@dataclass(kw_only=True)
class CautiousARX(PredictiveController):
    """ARX-based model predictive control whose cost penalises parameter uncertainty.

    It adds to the cost of the other predictive controllers ``caution`` times the expected cost of
    the error in the model's coefficients. With a caution of one, that is the final control error
    of Chiuso, Fabris, Breschi and Formentin (Automatica 173, 2025), to first order.
    """

    past: Past = field(default="auto", metadata={"keeps_default": True})
    """The model's order. `auto` chooses it by Akaike's criterion."""
    latest_output: bool = True
    """Compute u(k) from the measurements up to y(k). With `false` they end at y(k-1), which leaves
    one sample of computational delay."""
    history_filter: NonNegative | Literal["auto"] = field(
        default="auto", metadata={"if_missing": 0.0}
    )
    """With several outputs, predict from Kalman-filtered past outputs. The value is the sensor
    noise variance assumed for the outputs with a low signal-to-noise ratio, relative to that of
    their one-step prediction error, and 0 turns the filter off. `auto` takes the least, up to 8, at
    which the loop amplifies a sensor's error at most 1.5 times."""
    caution: NonNegative = 5.0
    """Weight of the penalty for parameter uncertainty. 1 is the statistically expected cost, and
    more also covers some change of the plant."""
    adapt: bool = False
    """Adaptive control: estimate the model again while running. A step that does so takes about as
    long as `fit`."""
    adapt_every: Count = 50
    """With `adapt`: the number of samples between two estimates of the model."""
    forgetting: Annotated[float, Field(ge=0.9, lt=1)] = 0.998
    """With `adapt`: the forgetting factor, by which the weight of older data is multiplied at each
    sample."""

    home_plant: ClassVar[str] = "four_area"
    predicts_with: ClassVar[str] = "arx"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._adaptation: Adaptation | None = None

    def reset(self) -> None:
        """Start again at the operating point, with the model of the training data."""
        if self._adaptation is not None:
            self._adaptation.reset()
            self.replace_formulation(self._estimated(self._adaptation.trained))
        super().reset()

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        if self._adaptation is None:
            return super().step(y, reference, disturbance)
        (history, expected), missing = self.recent_samples(), self.missing_measurements
        u = super().step(y, reference, disturbance)
        measured = self.recent_samples()[0][-1, : len(expected)]
        if self.missing_measurements > missing:
            self._adaptation.skip_window()
        elif self._adaptation.note(history, measured, measured - expected) >= self.adapt_every:
            self._estimate_again(self._adaptation.data())
        return u

    def explicit_law(self) -> ExplicitLaw:
        law = super().explicit_law()
        caveat = f"{law.caveat} It does not adapt." if self.adapt else law.caveat
        return dataclasses.replace(law, caveat=caveat)

    def get_state(self) -> dict[str, Array]:
        return super().get_state() | (self._adaptation.state() if self._adaptation else {})

    def formulate(self, recordings: Sequence[framework.Recording]) -> _UncertainPrediction:
        past, self._adaptation = self.past, None
        if past == "auto":
            longest = longest_order(recordings, self.affine, self.future)
            past = akaike_order(recordings, self.affine, longest)
        data = hankel_data(recordings, past + 1, self.affine, one_step=True)
        self._noise = Uncertainty.of(data).noise
        if self.adapt:
            self._adaptation = Adaptation(data, self._noise, self.forgetting)
        return self._estimated(data)

    def restore(self, state: Mapping[str, Array]) -> _UncertainPrediction:
        self._noise = state["noise"]
        if self.adapt:
            self._adaptation = Adaptation.from_state(state, self.forgetting)
        uncertainty = Uncertainty.from_arrays(state)
        return _UncertainPrediction(
            framework.LinearPrediction.from_arrays(state), uncertainty, self.caution
        )

    def _estimated(self, data: HankelData) -> _UncertainPrediction:
        """The noise stays that of the training data, against which new samples are weighed."""
        model = data.regress(data.position[-1, : data.outputs], data.position[:-1].ravel())
        uncertainty = dataclasses.replace(Uncertainty.of(data), noise=self._noise)
        return _UncertainPrediction(
            data.iterated_prediction(*model, self.future), uncertainty, self.caution
        )

    def _estimate_again(self, data: HankelData) -> None:
        try:
            with np.errstate(over="raise", invalid="raise"):
                self.replace_formulation(self._estimated(data))
        except (framework.Error, ArithmeticError, ValueError) as error:
            _log.warning("A new estimate was of no use (%s). The last model goes on.", error)
