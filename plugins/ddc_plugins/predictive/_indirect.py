"""Predictive control with a predictor's matrices: TPC, single ARX, SPC, and any other."""

import copy
import dataclasses
from abc import ABC
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

import framework
from ddc_plugins.predictive._controller import Future, RecedingHorizon, Windowed
from ddc_plugins.predictive._problem import Horizon, Problem, Symbols, tracking_error
from framework.arrays import Array
from framework.contracts import MatrixPredictor, supports
from framework.identification import Past
from framework.reporting import label_of


class Predicted:
    """The inputs are the variables, and the outputs follow from them."""

    def __init__(self, prediction: framework.LinearPrediction) -> None:
        self._prediction = prediction
        self.past, self.future = prediction.past, prediction.future
        self.u_op, self.y_op = prediction.u_op, prediction.y_op

    def problem(self, horizon: Horizon, latest_output: bool, bound_outputs: bool) -> Problem:
        inputs, outputs = horizon.inputs, horizon.outputs
        symbols = Symbols.of(horizon, horizon.future * inputs)
        u = symbols.variables
        if latest_output:
            # Predict from one sample later, where u(k) is part of the past. Only a predictor that
            # is not causal looks at the input beyond the plan, so the last one is held.
            history = np.vstack([symbols.history[inputs + outputs :], symbols.latest, u[:inputs]])
            later = self._predict(history, np.vstack([u[inputs:], u[-inputs:]]), symbols.one)
            y = np.vstack([symbols.latest, later[:-outputs]])
        else:
            y = self._predict(symbols.history, u, symbols.one)
        return Problem(
            inputs=u,
            outputs=y,
            squared=tracking_error(horizon, u, y, symbols.reference),
            typical=horizon.tiled(horizon.u_typical),
        )

    def expected_output(self, horizon: Horizon) -> Array:
        prediction, first = self._prediction, slice(horizon.outputs)
        expected = np.column_stack([prediction.from_past[first], prediction.constant[first]])
        # A predictor that is not causal asks for later inputs too. The last one is held.
        later = prediction.from_inputs[first].reshape(horizon.outputs, horizon.future, -1)
        expected[:, -1 - horizon.inputs : -1] += later.sum(axis=1)
        return expected

    def state(self) -> dict[str, Array]:
        return self._prediction.as_arrays()

    def _predict(self, history: Array, u: Array, one: Array) -> Array:
        prediction = self._prediction
        free = prediction.from_past @ history + np.outer(prediction.constant, one)
        return free + prediction.from_inputs @ u


@dataclass(kw_only=True)
class _Named(Windowed, ABC):
    """A controller that is known by its predictor."""

    predicts_with: ClassVar[str]

    def _learn(self, recordings: Sequence[framework.Recording]) -> Predicted:
        options = {"past": self.past, "future": self.future, "affine": self.affine}
        predictor: Any = framework.create("predictor", self.predicts_with, **options)
        return Predicted(predictor.fit(recordings).matrices())

    def _recall(self, state: Mapping[str, Array]) -> Predicted:
        return Predicted(framework.LinearPrediction.from_arrays(state))


@dataclass(kw_only=True)
class TPC(_Named):
    """Transient predictive control: receding-horizon control with the transient predictor.

    At every sample it minimises the sum over ``future`` steps of
    q ((y - reference) / y_scale)^2 + r ((u - u_op) / u_scale)^2 within the bounds, and applies
    the first input. See section IV-B of Mastroddi, Poland, Larsson and Moffat, "Data-Driven
    Predictive Control for Wide-Area Power Oscillation Damping".
    """

    predicts_with = "transient"


@dataclass(kw_only=True)
class ARX(_Named):
    """Single-ARX control: receding-horizon control with the arx predictor."""

    predicts_with = "arx"


@dataclass(kw_only=True)
class SPC(_Named):
    """Subspace predictive control: receding-horizon control with the subspace predictor."""

    predicts_with = "subspace"


@dataclass(kw_only=True)
class Predictive(RecedingHorizon):
    """Receding-horizon control with any predictor that offers its matrices."""

    predictor: str | framework.Predictor = "transient"
    """Needs a method `matrices` that returns a `framework.LinearPrediction`."""
    past: Past | None = None
    """Replaces the predictor's option of this name, if it has one."""
    future: Future | None = None
    """Likewise."""
    affine: bool | None = None
    """Likewise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        named = self.predictor
        predictor: Any = framework.create("predictor", named) if isinstance(named, str) else named
        if not supports(predictor, MatrixPredictor):
            raise framework.Error(
                f"The predictor '{label_of('predictor', predictor)}' offers no prediction "
                "matrices. It needs a method matrices() that returns a framework.LinearPrediction."
            )
        self.predictor = self._own_copy(predictor)

    def _learn(self, recordings: Sequence[framework.Recording]) -> Predicted:
        predictor = self._own_copy(self.predictor)
        predictor.fit(recordings[0] if len(recordings) == 1 else recordings)
        prediction, first = predictor.matrices(), recordings[0]
        name = f"The predictor '{label_of('predictor', predictor)}'"
        if not isinstance(prediction, framework.LinearPrediction):
            raise framework.Error(f"{name} must return a framework.LinearPrediction from matrices.")
        found = len(prediction.u_op), len(prediction.y_op)
        if found != (len(first.inputs), len(first.outputs)):
            raise framework.Error(
                f"{name} has matrices for {found[0]} input(s) and {found[1]} output(s), "
                f"which do not fit {first}."
            )
        if prediction.future < 2:
            raise framework.Error(f"{name} must predict y(k+1) at least: future must be 2 or more.")
        return Predicted(prediction)

    def _recall(self, state: Mapping[str, Array]) -> Predicted:
        return Predicted(framework.LinearPrediction.from_arrays(state))

    def _own_copy(self, predictor: Any) -> Any:
        if not dataclasses.is_dataclass(predictor) or isinstance(predictor, type):
            return copy.deepcopy(predictor)
        options = {field.name for field in dataclasses.fields(predictor) if field.init}
        mine = {"past": self.past, "future": self.future, "affine": self.affine}
        changes = {
            name: value for name, value in mine.items() if name in options and value is not None
        }
        return dataclasses.replace(predictor, **changes)
