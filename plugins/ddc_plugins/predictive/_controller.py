"""The receding-horizon loop that all predictive controllers share."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.predictive._observer import Observer
from ddc_plugins.predictive._offset import recentred, steady_target
from ddc_plugins.predictive._options import Options
from ddc_plugins.predictive._planner import Planner
from ddc_plugins.predictive._problem import Method, Problem
from ddc_plugins.predictive._program import pose
from framework.arrays import Array, as_reference, as_sample
from framework.deployment import ExplicitLaw, Wiring, as_history
from framework.identification import Past, require_fits

_log = logging.getLogger(__name__)

Future: TypeAlias = Annotated[int, Field(ge=2, le=1000)]

_CAVEAT = (
    "This is the predictive controller's unconstrained law, with saturation. While a bound is "
    "active, it is not the constrained optimum that the Python controller finds. Output bounds are "
    "not kept, and the reference is a set point, without preview."
)


@dataclass(kw_only=True)
class RecedingHorizon(Options, ABC):
    """Plans the inputs over a horizon at every sample and applies the first.

    The plan minimises the sum over the horizon of
    q ((y - reference) / y_scale)^2 + r ((u - u_op) / u_scale)^2 within the bounds.
    """

    home_plant: ClassVar[str] = "four_area"

    def __post_init__(self) -> None:
        super().__post_init__()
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
        self._wiring: Wiring | None = Wiring.of(first)
        return self

    def reset(self) -> None:
        """Start again as if the plant had rested at the operating point."""
        self._fitted().reset()
        self._observer.reset()
        self._plan = np.zeros(self._horizon.future * self._horizon.inputs)
        self.solver_failures = self.missing_measurements = 0

    def start(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start again from recent rows that end at k-1, instead of from the operating point.

        Give more than ``past`` rows if the plant is moving. One is enough if it is at rest.
        """
        self._fitted()
        u_op, y_op = self._method.u_op, self._method.y_op
        rows = as_history(u_past, y_past, len(u_op), len(y_op))
        self.reset()
        self._observer.start(rows - np.append(y_op, u_op))
        self._plan = self._horizon.tiled(self._observer.last_input)

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """u(k), always within the input and rate bounds.

        ``reference`` is a set point, or rows r(k), r(k+1), ... whose last is held. If the solve
        fails, ``solver_failures`` rises and the last plan goes on. A measurement that is not
        finite is replaced by its prediction, and ``missing_measurements`` rises.
        """
        planner = self._fitted()
        observer, limits, u_op = self._observer, self._limits, self._u_op
        measured = observer.latest
        np.subtract(as_sample(y, "y", len(measured), finite=False), self._y_op, measured)
        self._follow(reference, planner)
        if not math.isfinite(sum(measured.tolist())) and not np.isfinite(measured).all():
            self.missing_measurements += 1
            np.copyto(measured, observer.expected(), where=~np.isfinite(measured))
        observer.measure()

        low, high, first_move = limits.u_low, limits.u_high, None
        if self.du_max is not None:
            low, high = limits.reach(u_op + observer.last_input)
            first_move = low - u_op, high - u_op
        plan = planner.plan(observer.known, first_move)
        if isinstance(plan, str):
            if not self.solver_failures:
                _log.warning("A solve failed (%s). The last plan goes on.", plan)
            self.solver_failures += 1
            plan = np.append(self._plan[len(u_op) :], self._plan[-len(u_op) :])
        self._plan = plan
        u: Array = np.minimum(np.maximum(u_op + plan[: len(u_op)], low), high)
        observer.advance(u - u_op)
        return u

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        self._fitted()
        u_op = self._method.u_op
        self._observer.last_input[:] = as_sample(u, "u", len(u_op)) - u_op

    def explicit_law(self) -> ExplicitLaw:
        """The optimum without bounds, saturated: what ``solver="unconstrained"`` computes."""
        self._fitted()
        first = self._problem(bound_outputs=False).free_optimum()[: self._horizon.inputs]
        observer = self._observer.matrices()
        return ExplicitLaw(
            expected=observer.expected,
            output=first @ observer.known,
            update=observer.update,
            rest=observer.rest,
            u_op=self._method.u_op,
            y_op=self._method.y_op,
            u_min=self._limits.u_low,
            u_max=self._limits.u_high,
            du_max=self._limits.rate,
            wiring=self._wiring,
            caveat=_CAVEAT,
        )

    def linearise(self) -> framework.LinearModel:
        """The law from y to u while no bound is active. Its state begins with the history."""
        law = self.explicit_law()
        states, inputs, outputs = len(law.update), len(law.u_op), len(law.y_op)
        closed = law.update[:, :-inputs] + law.update[:, -inputs:] @ law.output
        a, b, _ = np.split(closed, [states, states + outputs], axis=1)
        c, d, _ = np.split(law.output, [states, states + outputs], axis=1)
        return framework.LinearModel(a, b, c, d)

    def get_state(self) -> dict[str, Array]:
        self._fitted()
        return {
            **self._method.state(),
            **(self._wiring.as_arrays() if self._wiring else {}),
            "u_spread": self._u_spread.copy(),
            "y_spread": self._y_spread.copy(),
            "history": self._observer.history.copy(),
            "disturbance": self._observer.disturbance.copy(),
            "plan": self._plan.reshape(self._horizon.future, -1).copy(),
        }

    def set_state(self, state: Mapping[str, Array]) -> None:
        self._prepare(self._recall(state), state["u_spread"], state["y_spread"])
        self._wiring = Wiring.from_arrays(state)
        self._observer.history[:], self._plan[:] = state["history"], state["plan"].ravel()
        if self.offset_free:
            self._observer.disturbance[:] = state["disturbance"]

    def _prepare(self, method: Method, u_spread: Array, y_spread: Array) -> None:
        self._planner = None
        self._pose(method, u_spread, y_spread)
        RecedingHorizon.reset(self)

    def _change_model(self, method: Method) -> None:
        """In mid-run, for one of the same size."""
        before = self._observer
        self._pose(method, self._u_spread, self._y_spread)
        self._observer.take_over(before)

    def _pose(self, method: Method, u_spread: Array, y_spread: Array) -> None:
        horizon, limits = self._cost_and_bounds(method, u_spread, y_spread)
        expected = method.expected_output(horizon)
        self._method, self._horizon, self._limits = method, horizon, limits
        self._target = steady_target(expected, horizon) if self.offset_free else None
        samples = self.offset_samples if self.offset_free else None
        self._observer = Observer(horizon, expected, samples, self.latest_output)
        self._u_spread, self._y_spread = u_spread, y_spread
        problem = self._problem(limits.bound_outputs)
        program = pose(problem, horizon, limits, method.u_op, method.y_op)
        self._planner = Planner(program, horizon, self._solver, self.polish)
        self._u_op, self._y_op = method.u_op, method.y_op
        self._followed: object = object()

    def _problem(self, bound_outputs: bool) -> Problem:
        problem = self._method.problem(self._horizon, self.latest_output, bound_outputs)
        return problem if self._target is None else recentred(problem, self._horizon, self._target)

    def _fitted(self) -> Planner:
        if self._planner is None:
            raise framework.Error("The controller has learned nothing yet. Call its fit first.")
        return self._planner

    def _follow(self, reference: ArrayLike | None, planner: Planner) -> None:
        """Put the reference into the known vector, unless it is that of the last step."""
        if type(reference) is np.ndarray and reference.dtype == np.float64:
            mark: object = reference.shape, reference.tobytes()
        else:
            mark = reference if reference is None or type(reference) is float else object()
        if mark == self._followed:
            return
        y_op, wanted = self._y_op, self._observer.reference
        rows = as_reference(y_op if reference is None else reference, len(y_op))
        rows = rows[: len(wanted)] - y_op
        wanted[: len(rows)], wanted[len(rows) :] = rows, rows[-1]
        planner.follow(rows if len(rows) == 1 else wanted)
        self._followed = mark


@dataclass(kw_only=True)
class Windowed(RecedingHorizon, ABC):
    """A predictive controller that cuts the data into windows itself."""

    past: Past = 10
    """Samples of history that a prediction starts from: the plant's order or more, or `auto`."""
    future: Future = 20
    """Samples planned ahead. It should span the plant's delay and much of its response."""
    affine: bool = True
    """Fit a constant term and take the data's mean as the operating point. Otherwise it is zero."""

    @property
    def preview(self) -> int:
        return self.future

    def _check_channels(self, inputs: int, outputs: int) -> None:
        require_fits(self.past, self.future, inputs + outputs)
        super()._check_channels(inputs, outputs)
