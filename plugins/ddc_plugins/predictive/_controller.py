"""Receding-horizon control with a linear predictor."""

import dataclasses
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.predictive._planner import Planner
from ddc_plugins.predictive._prediction import LinearPrediction
from ddc_plugins.predictive._transient import fit_transient
from framework.arrays import Array, as_bounds, as_sample, as_signal, per_channel
from framework.options import Bound, Component, Count, NonNegativePerChannel, PositivePerChannel

_log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class PredictiveController(Component, ABC):
    """Plans ``future`` inputs at every sample and applies the first.

    The plan minimises the sum over the horizon of
    q ((y - reference) / y_scale)^2 + r ((u - u_op) / u_scale)^2 within the input bounds.
    """

    past: Count = 10
    """Samples of history that a prediction starts from. At least the order of the plant."""
    future: Annotated[int, Field(ge=2)] = 20
    """Samples planned ahead. It should span the plant's delay and much of its response."""
    q: NonNegativePerChannel = 1.0
    """Weight of the output error."""
    r: NonNegativePerChannel = 1.0
    """Weight of the input's distance from its operating point."""
    u_scale: PositivePerChannel | None = None
    """Input size that counts as one in the cost. Unset: its standard deviation in the data."""
    y_scale: PositivePerChannel | None = None
    """Output size that counts as one in the cost. Unset: its standard deviation in the data."""
    u_min: Bound = None
    """Lowest input. Unset: no bound."""
    u_max: Bound = None
    """Highest input. Unset: no bound."""
    affine: bool = True
    """Fit a constant term and take the data's mean as the operating point. Otherwise it is zero."""
    solver: str | framework.Solver = "osqp"
    """Solves the quadratic program at every step."""

    home_plant: ClassVar[str] = "four_area"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_bounds(self.u_min, self.u_max, "u")
        if not np.any(self.q):
            raise framework.Error("q is zero on every output, which leaves nothing to control.")
        named = self.solver
        self._solver = framework.create("solver", named) if isinstance(named, str) else named
        self._planner: Planner | None = None
        self.solver_failures = 0
        self.missing_measurements = 0

    @abstractmethod
    def _learn(self, recordings: Sequence[framework.Recording]) -> LinearPrediction: ...

    @property
    def preview(self) -> int:
        return self.future

    def check(self, plant: framework.Plant) -> None:
        self._check_channels(len(plant.inputs), len(plant.outputs))

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        recordings = framework.as_recordings(recording)
        first = recordings[0]
        self._check_channels(len(first.inputs), len(first.outputs))
        prediction = self._learn(recordings)
        u, y = (
            np.vstack([each.u for each in recordings]),
            np.vstack([each.y for each in recordings]),
        )
        for channel, span in zip(first.outputs, np.ptp(y, axis=0), strict=True):
            if span == 0 and self.y_scale is None:
                raise framework.Error(
                    f"The output '{channel.name}' is constant, so the recording shows no way to "
                    "move it. Leave it out, or give y_scale to keep it."
                )
        self._prepare(prediction, u.std(axis=0), y.std(axis=0))
        return self

    def reset(self) -> None:
        """Start again as if the plant had rested at the operating point."""
        self._fitted().reset()
        inputs, outputs = len(self._prediction.u_op), len(self._prediction.y_op)
        self._history = np.zeros((self.past, outputs + inputs))
        self._plan = np.zeros((self.future, inputs))
        self.solver_failures = self.missing_measurements = 0

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """u(k), planned from the data up to k-1, which leaves a whole sample for computing it.

        ``reference`` is a set point, or rows r(k), r(k+1), ... whose last is held. If the solve
        fails, the last plan goes on and ``solver_failures`` rises. A measurement that is not
        finite is replaced by its prediction, and ``missing_measurements`` rises.
        """
        planner, prediction = self._fitted(), self._prediction
        outputs = len(prediction.y_op)
        measured = as_sample(y, "y", outputs, finite=False) - prediction.y_op
        wanted = self._horizon(reference)
        if not np.isfinite(measured).all():
            self.missing_measurements += 1
            expected = prediction.from_past @ self._history.ravel() + prediction.constant
            measured = np.where(np.isfinite(measured), measured, expected[:outputs])

        plan = planner.plan(self._history, wanted)
        if isinstance(plan, str):
            if not self.solver_failures:
                _log.warning("A solve failed (%s). The last plan goes on.", plan)
            self.solver_failures += 1
            plan = np.vstack([self._plan[1:], self._plan[-1:]])
        self._plan = plan
        u: Array = np.minimum(np.maximum(prediction.u_op + plan[0], self._low), self._high)

        self._history[:-1] = self._history[1:]
        self._history[-1, :outputs] = measured
        self._history[-1, outputs:] = u - prediction.u_op
        return u

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        self._fitted()
        u_op = self._prediction.u_op
        self._history[-1, -len(u_op) :] = as_sample(u, "u", len(u_op)) - u_op

    def get_state(self) -> dict[str, Array]:
        self._fitted()
        return dataclasses.asdict(self._prediction) | {
            "u_spread": self._u_spread.copy(),
            "y_spread": self._y_spread.copy(),
            "history": self._history.copy(),
            "plan": self._plan.copy(),
        }

    def set_state(self, state: Mapping[str, Array]) -> None:
        learned = {field.name: state[field.name] for field in dataclasses.fields(LinearPrediction)}
        self._prepare(LinearPrediction(**learned), state["u_spread"], state["y_spread"])
        self._history[:], self._plan[:] = state["history"], state["plan"]

    def _prepare(self, prediction: LinearPrediction, u_spread: Array, y_spread: Array) -> None:
        inputs, outputs = len(u_spread), len(y_spread)
        u_scale = per_channel(self.u_scale or u_spread, "u_scale", inputs)
        y_scale = per_channel(self.y_scale or y_spread, "y_scale", outputs)
        low, high = as_bounds(self.u_min, self.u_max, "u", inputs)
        self._planner = Planner(
            prediction,
            self._solver,
            y_weight=per_channel(self.q, "q", outputs) / y_scale**2,
            u_weight=per_channel(self.r, "r", inputs) / u_scale**2,
            u_low=low - prediction.u_op,
            u_high=high - prediction.u_op,
            u_typical=np.where(high > low, np.minimum(u_spread, high - low), u_spread),
        )
        self._prediction, self._u_spread, self._y_spread = prediction, u_spread, y_spread
        self._low, self._high = low, high
        self.reset()

    def _check_channels(self, inputs: int, outputs: int) -> None:
        as_bounds(self.u_min, self.u_max, "u", inputs)
        for name, count in {
            "q": outputs,
            "y_scale": outputs,
            "r": inputs,
            "u_scale": inputs,
        }.items():
            if getattr(self, name) is not None:
                per_channel(getattr(self, name), name, count)

    def _fitted(self) -> Planner:
        if self._planner is None:
            raise framework.Error("The controller has learned nothing yet. Call its fit first.")
        return self._planner

    def _horizon(self, reference: ArrayLike | None) -> Array:
        """The reference over the horizon, as deviations from the operating point."""
        y_op = self._prediction.y_op
        horizon = np.zeros((self.future, len(y_op)))
        if reference is None:
            return horizon
        if np.ndim(reference) == 0 or (np.ndim(reference) == 1 and len(y_op) > 1):
            reference = per_channel(reference, "reference", len(y_op))[np.newaxis]
        rows = as_signal(reference, "reference", len(y_op))[: self.future] - y_op
        horizon[: len(rows)], horizon[len(rows) :] = rows, rows[-1]
        return horizon


@dataclass(kw_only=True)
class TPC(PredictiveController):
    """Transient predictive control: receding-horizon control with the transient predictor.

    At every sample it minimises the sum over ``future`` steps of
    q ((y - reference) / y_scale)^2 + r ((u - u_op) / u_scale)^2 within the input bounds, and
    applies the first input. See section IV-B of Mastroddi, Poland, Larsson and Moffat,
    "Data-Driven Predictive Control for Wide-Area Power Oscillation Damping".
    """

    def _learn(self, recordings: Sequence[framework.Recording]) -> LinearPrediction:
        return fit_transient(recordings, self.past, self.future, self.affine)
