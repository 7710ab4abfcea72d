"""ARX predictive control that pays for the error of its own model."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

import framework
from ddc_plugins.predictive._arx import ARXPredictor
from ddc_plugins.predictive._controller import Windowed
from ddc_plugins.predictive._data import hankel_data
from ddc_plugins.predictive._estimate import Uncertainty, akaike_order
from ddc_plugins.predictive._indirect import Predicted, recalled
from ddc_plugins.predictive._order import longest_order
from ddc_plugins.predictive._predictor import Past
from ddc_plugins.predictive._problem import Horizon, Problem, Symbols
from framework.arrays import Array
from framework.options import NonNegative


class _Doubted(Predicted):
    def __init__(
        self, prediction: framework.LinearPrediction, uncertainty: Uncertainty, caution: float
    ) -> None:
        super().__init__(prediction)
        self._uncertainty, self._caution = uncertainty, caution

    def problem(self, horizon: Horizon, latest_output: bool, bound_outputs: bool) -> Problem:
        plain = super().problem(horizon, latest_output, bound_outputs)
        steps = [
            each.reshape(horizon.future, -1, each.shape[1])
            for each in (plain.outputs, plain.inputs)
        ]
        ahead = np.concatenate(np.hstack(steps)[:-1])
        signals = np.vstack([Symbols.of(horizon, plain.variables).history, ahead])
        model = self.expected_output(horizon)[:, :-1]
        root = self._uncertainty.cost_root(model, horizon, int(latest_output))
        doubt = np.sqrt(self._caution) * root @ signals
        return dataclasses.replace(plain, squared=np.vstack([plain.squared, doubt]))

    def state(self) -> dict[str, Array]:
        return super().state() | dataclasses.asdict(self._uncertainty)


@dataclass(kw_only=True)
class CautiousARX(Windowed):
    """ARX control that chooses its order, and avoids what its data leave uncertain.

    It adds to the cost of the other predictive controllers ``caution`` times the expected cost of
    the error in the model's coefficients. With a caution of one, that is the final control error
    of Chiuso, Fabris, Breschi and Formentin (Automatica 173, 2025), to first order.
    """

    past: Past = field(default="auto", metadata={"keeps_default": True})
    """The model's order. `auto` chooses it by Akaike's criterion."""
    caution: NonNegative = 10.0
    """Weight of the model's uncertainty. One suits a plant that stays as it was recorded."""

    predicts_with: ClassVar[str] = "arx"

    def _learn(self, recordings: Sequence[framework.Recording]) -> _Doubted:
        past = self.past
        if past == "auto":
            longest = longest_order(recordings, self.affine, self.future)
            past = akaike_order(recordings, self.affine, longest)
        predictor = ARXPredictor(past=past, future=self.future, affine=self.affine)
        prediction = predictor.fit(recordings).matrices()
        data = hankel_data(recordings, past + 1, self.affine, one_step=True)
        return _Doubted(prediction, Uncertainty.of(data), self.caution)

    def _recall(self, state: Mapping[str, Array]) -> _Doubted:
        uncertainty = Uncertainty(spread=state["spread"], noise=state["noise"])
        return _Doubted(recalled(state), uncertainty, self.caution)
