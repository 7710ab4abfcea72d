"""The receding-horizon loop and the options that all predictive controllers share."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.predictive._limits import Limits
from ddc_plugins.predictive._planner import Planner
from ddc_plugins.predictive._problem import Horizon, Method
from ddc_plugins.predictive._program import pose
from framework.arrays import Array, as_bounds, as_reference, as_sample, per_channel
from framework.options import (
    Bound,
    Component,
    Count,
    NonNegativePerChannel,
    Positive,
    PositivePerChannel,
)

_log = logging.getLogger(__name__)

Future: TypeAlias = Annotated[int, Field(ge=2)]
_Rate: TypeAlias = Annotated[float, Field(gt=0)]


@dataclass(kw_only=True)
class RecedingHorizon(Component, ABC):
    """Plans the inputs over a horizon at every sample and applies the first.

    The plan minimises the sum over the horizon of
    q ((y - reference) / y_scale)^2 + r ((u - u_op) / u_scale)^2 within the bounds.
    """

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
    du_max: _Rate | list[_Rate] | None = None
    """Largest change of the input from one sample to the next. Unset: no bound."""
    y_min: Bound = None
    """Lowest predicted output. Unset: no bound."""
    y_max: Bound = None
    """Highest predicted output. Unset: no bound."""
    y_bounds: Literal["soft", "hard"] = "soft"
    """Soft output bounds may be overstepped at a price, so there is always a plan."""
    y_penalty: Positive = 100.0
    """That price, as a multiple of a typical step's cost, for each standard deviation of y."""
    latest_output: bool = False
    """Plan u(k) from y(k) too. Otherwise from the data up to k-1, leaving a sample to compute."""
    polish: bool = True
    """Finish the solver's answer exactly if the problem is too ill-conditioned to trust it."""
    solver: str | framework.Solver = "osqp"
    """Solves the quadratic program at every step."""

    home_plant: ClassVar[str] = "four_area"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_bounds(self.u_min, self.u_max, "u")
        bound_outputs = np.isfinite(as_bounds(self.y_min, self.y_max, "y")).any()
        if not np.any(self.q):
            raise framework.Error("q is zero on every output, which leaves nothing to control.")
        named = self.solver
        self._solver = framework.create("solver", named) if isinstance(named, str) else named
        if bound_outputs:
            self._require_inequalities("y_min and y_max")
        self._planner: Planner | None = None
        self.solver_failures = 0
        self.missing_measurements = 0

    @abstractmethod
    def _learn(self, recordings: Sequence[framework.Recording]) -> Method: ...

    @abstractmethod
    def _recall(self, state: Mapping[str, Array]) -> Method:
        """What ``_learn`` returned, from its ``state``."""

    @property
    def preview(self) -> int:
        self._fitted()
        return self._method.future

    def check(self, plant: framework.Plant) -> None:
        self._check_channels(len(plant.inputs), len(plant.outputs))

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        recordings = framework.as_recordings(recording)
        first = recordings[0]
        self._check_channels(len(first.inputs), len(first.outputs))
        method = self._learn(recordings)
        u = np.vstack([each.u for each in recordings])
        y = np.vstack([each.y for each in recordings])
        for channel, span in zip(first.outputs, np.ptp(y, axis=0), strict=True):
            if span == 0 and self.y_scale is None:
                raise framework.Error(
                    f"The output '{channel.name}' is constant, so the recording shows no way to "
                    "move it. Leave it out, or give y_scale to keep it."
                )
        self._prepare(method, u.std(axis=0), y.std(axis=0))
        return self

    def reset(self) -> None:
        """Start again as if the plant had rested at the operating point."""
        self._fitted().reset()
        horizon = self._horizon
        self._history = np.zeros((horizon.past, horizon.outputs + horizon.inputs))
        self._plan = np.zeros((horizon.future, horizon.inputs))
        self.solver_failures = self.missing_measurements = 0

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """u(k), always within the input and rate bounds.

        ``reference`` is a set point, or rows r(k), r(k+1), ... whose last is held. If the solve
        fails, ``solver_failures`` rises and the last plan goes on. A measurement that is not
        finite is replaced by its prediction, and ``missing_measurements`` rises.
        """
        planner, method = self._fitted(), self._method
        outputs = len(method.y_op)
        measured = as_sample(y, "y", outputs, finite=False) - method.y_op
        wanted = self._reference(reference)
        history = self._history.ravel()
        if not np.isfinite(measured).all():
            self.missing_measurements += 1
            expected = self._expected @ np.append(history, 1.0)
            measured = np.where(np.isfinite(measured), measured, expected)

        low, high = self._limits.reach(method.u_op + self._history[-1, outputs:])
        first_move = None if self.du_max is None else (low - method.u_op, high - method.u_op)
        known = np.concatenate([history, measured, [1.0], wanted.ravel()])
        plan = planner.plan(known, first_move)
        if isinstance(plan, str):
            if not self.solver_failures:
                _log.warning("A solve failed (%s). The last plan goes on.", plan)
            self.solver_failures += 1
            plan = np.vstack([self._plan[1:], self._plan[-1:]])
        self._plan = plan.reshape(self._plan.shape)
        u: Array = np.minimum(np.maximum(method.u_op + self._plan[0], low), high)

        self._history[:-1] = self._history[1:]
        self._history[-1, :outputs] = measured
        self._history[-1, outputs:] = u - method.u_op
        return u

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        self._fitted()
        u_op = self._method.u_op
        self._history[-1, -len(u_op) :] = as_sample(u, "u", len(u_op)) - u_op

    def linearise(self) -> framework.LinearModel:
        """The law from y to u while no bound is active. Its state is the history."""
        self._fitted()
        horizon = self._horizon
        inputs, outputs, size = horizon.inputs, horizon.outputs, horizon.history
        problem = self._method.problem(horizon, self.latest_output, bound_outputs=False)
        first = problem.free_optimum()[:inputs]
        c, d = first[:, :size], first[:, size : size + outputs]
        a = np.eye(size, k=inputs + outputs)
        a[-inputs:] = c
        b = np.vstack([np.zeros((size - inputs - outputs, outputs)), np.eye(outputs), d])
        return framework.LinearModel(a, b, c, d)

    def get_state(self) -> dict[str, Array]:
        self._fitted()
        return self._method.state() | {
            "u_spread": self._u_spread.copy(),
            "y_spread": self._y_spread.copy(),
            "history": self._history.copy(),
            "plan": self._plan.copy(),
        }

    def set_state(self, state: Mapping[str, Array]) -> None:
        self._prepare(self._recall(state), state["u_spread"], state["y_spread"])
        self._history[:], self._plan[:] = state["history"], state["plan"]

    def _prepare(self, method: Method, u_spread: Array, y_spread: Array) -> None:
        inputs, outputs = len(u_spread), len(y_spread)
        u_scale = per_channel(self.u_scale or u_spread, "u_scale", inputs)
        y_scale = per_channel(self.y_scale or y_spread, "y_scale", outputs)
        low, high = as_bounds(self.u_min, self.u_max, "u", inputs)
        y_low, y_high = as_bounds(self.y_min, self.y_max, "y", outputs)
        limits = Limits(
            u_low=low,
            u_high=high,
            rate=per_channel(np.inf if self.du_max is None else self.du_max, "du_max", inputs),
            y_low=y_low,
            y_high=y_high,
            y_penalty=self.y_penalty if self.y_bounds == "soft" else None,
        )
        horizon = Horizon(
            past=method.past,
            future=method.future,
            q=per_channel(self.q, "q", outputs),
            r=per_channel(self.r, "r", inputs),
            u_scale=u_scale,
            y_scale=y_scale,
            u_typical=np.where(high > low, np.minimum(u_spread, high - low), u_spread),
            y_typical=np.where(y_spread > 0, y_spread, y_scale),
        )
        problem = method.problem(horizon, self.latest_output, limits.bound_outputs)
        program = pose(problem, horizon, limits, method.u_op, method.y_op)
        self._planner = Planner(program, self._solver, self.polish)
        self._method, self._horizon, self._limits = method, horizon, limits
        self._expected = method.expected_output(horizon)
        self._u_spread, self._y_spread = u_spread, y_spread
        self.reset()

    def _check_channels(self, inputs: int, outputs: int) -> None:
        as_bounds(self.u_min, self.u_max, "u", inputs)
        as_bounds(self.y_min, self.y_max, "y", outputs)
        for names, count in (("q y_scale", outputs), ("r u_scale du_max", inputs)):
            for name in names.split():
                if getattr(self, name) is not None:
                    per_channel(getattr(self, name), name, count)

    def _require_inequalities(self, what: str) -> None:
        if getattr(self._solver, "ignores_inequalities", False):
            raise framework.Error(
                f"This solver ignores inequalities, so it cannot handle {what}. Choose another."
            )

    def _fitted(self) -> Planner:
        if self._planner is None:
            raise framework.Error("The controller has learned nothing yet. Call its fit first.")
        return self._planner

    def _reference(self, reference: ArrayLike | None) -> Array:
        """The reference over the horizon, as deviations from the operating point."""
        y_op, future = self._method.y_op, self._method.future
        wanted = np.zeros((future, len(y_op)))
        if reference is None:
            return wanted
        rows = as_reference(reference, len(y_op))[:future] - y_op
        wanted[: len(rows)], wanted[len(rows) :] = rows, rows[-1]
        return wanted


@dataclass(kw_only=True)
class Windowed(RecedingHorizon, ABC):
    """A predictive controller that cuts the data into windows itself."""

    past: Count = 10
    """Samples of history that a prediction starts from. At least the order of the plant."""
    future: Future = 20
    """Samples planned ahead. It should span the plant's delay and much of its response."""
    affine: bool = True
    """Fit a constant term and take the data's mean as the operating point. Otherwise it is zero."""

    @property
    def preview(self) -> int:
        return self.future
