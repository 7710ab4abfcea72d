"""The running state of a predictive controller: observe, plan, and apply the first input."""

from abc import ABC
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framework._components.protocols import Solver
from framework._dual_program import TargetProgram
from framework._errors import Error
from framework.arrays import Array, as_forecast, as_reference, as_sample
from framework.mpc._cost import CostSpec, Limits
from framework.mpc._lifting import LiftingObserver
from framework.mpc._planner import Failure, Planner, SolveFailed
from framework.mpc._posed import Posed
from framework.mpc._step import CompiledStep, LinearStep, step_compiler
from framework.supervision import Supervisor, bounded
from framework.supervision._readings import OVERLOAD

_ARRAY, _FLOAT = np.ndarray, np.dtype(np.float64)
# While solves fail, the last plan goes on for so many samples. It keeps the output bounds better
# than the clipped law that follows it, but has no feedback. The C template holds the same rule.
_PLAN_LASTS = 3


class Plan(NamedTuple):
    """What a predictive controller planned at step k, in the user's units."""

    u: Array
    """The inputs u(k), u(k+1), ... over the horizon, shaped (samples, inputs)."""
    y: Array
    """The outputs that it predicts for them, shaped (points, outputs)."""
    ahead: NDArray[np.intp]
    """For each row of ``y``, the number of samples after k."""


class Loop(Posed, ABC):
    """A problem with its constraints and its observer, ready to be stepped in the user's units.

    A subclass sets ``observer``, ``preview`` and ``forecast`` before it calls ``set_up``.
    """

    _solved_by: "Planner | CompiledStep | Loop | None"

    def __init__(self, spec: CostSpec, limits: Limits, u_op: Array, y_op: Array) -> None:
        super().__init__(spec, limits, u_op, y_op)
        self._y_shape, self.offset_free = y_op.shape, spec.layout.offset_free
        self.override = np.zeros((3, spec.layout.inputs))
        """The aim of ``TargetProgram`` in two rows, and the inputs that ``applied`` last got."""
        self._is_shifted, self._set_point_moves = True, False
        """The first is False only if the shift is zero, which spares a step its fading."""

    def set_up(self, solver: Solver, polish: bool) -> Iterator[None]:
        """Pose the program, and yield between stages. The loop is ready when this has ended."""
        self._solver, self._polish, self._compiler = solver, polish, step_compiler(solver)
        yield from self._posing(self.limits)
        self._kept = None
        self.plan = np.zeros(len(self._places))
        """The planned inputs, stacked from u(k), as deviations. The last one is held."""
        self._compile()
        self.reset()

    def set_limits(self, limits: Limits) -> None:
        """Go on within other limits."""
        rested = self._steady_target and self._steady_target.rests
        list(self._posing(limits))
        if not rested:
            self.override[1] = self.observer.last_input
        self._compile()

    @property
    def running(self) -> Self:
        """The loop that holds the running state."""
        return self

    @property
    def last_input(self) -> Array:
        return self.u_op + self.observer.last_input

    @property
    def _aim_of_target(self) -> Array:
        return self.override[:2].reshape(-1)

    def reset(self) -> None:
        for planner in self._planners:
            planner.reset()
        self.observer.reset()
        self.override[:] = [[0.0], [0.0], [OVERLOAD]]
        self.plan[:], self._plan_lasts, self._solved_by = 0.0, 0, None
        if self._compiled is not None:
            self._compiled.reset()

    def start(self, rows: Array) -> None:
        """Go on from recent rows [y, u, d], or from rows [y, u]."""
        operating_point = np.concatenate([self.y_op, self.u_op, self.d_op])
        self.observer.start(rows - operating_point[: rows.shape[1]])
        self.override[1] = self.observer.last_input
        self.plan[:] = np.resize(self.observer.last_input, len(self.plan))

    def take_over(self, other: Any) -> None:
        """Go on where a loop of the same kind and size is."""
        self.observer.take_over(other.observer)
        self.override[:], self._is_shifted = other.override, other._is_shifted
        self.plan[:], self._plan_lasts, self._solved_by = other.plan, other._plan_lasts, other

    def step(
        self,
        y: ArrayLike,
        reference: ArrayLike | None,
        disturbance: ArrayLike | None,
        supervisor: Supervisor,
    ) -> tuple[Array | None, bool, Failure | None]:
        """Return u(k), whether a measurement was lost or absurd, and why a solve failed, if so.

        There is no u(k) if the supervisor has timed out. ``forced`` must then end the step.
        """
        # The observer does not keep y, so an array that is right already needs no checked copy.
        if type(y) is _ARRAY and y.dtype is _FLOAT and y.shape == self._y_shape:
            given = y
        elif isinstance(y, float) and self._y_shape == (1,):
            given = np.array((y,))
        else:
            given = as_sample(y, "y", self.layout.outputs, finite=False)
        if reference is not self._last_reference:
            self._follow(reference)
        lost = False
        if disturbance is not None or self.d_op.size:
            lost = self.running.observer.set_forecast(self._forecast(disturbance, supervisor))
        measured = supervisor.screened(given, reference)
        if measured is not given:
            lost = lost or bool(np.isnan(measured).any())
        return self._advance(measured, lost, lost and supervisor.timed_out)

    def _advance(
        self, y: Array, lost: bool, timed_out: bool
    ) -> tuple[Array | None, bool, Failure | None]:
        if self._is_shifted:
            shift = self.override[0]
            shift *= TargetProgram.FADING * (np.abs(shift) > 1 / OVERLOAD)
            self._is_shifted = bool(shift.any())
        if timed_out:
            self.observer.update(y, self.y_op)
            return None, lost, None
        if (compiled := self._compiled) is not None:
            compiled.y[...] = y
            if compiled.run():
                self._plan_lasts, self._solved_by = _PLAN_LASTS, compiled
                return compiled.u.copy(), lost, None
        self.observer.update(y, self.y_op)
        u, failure = self._move()
        return u, lost, failure

    def _move(self) -> tuple[Array, Failure | None]:
        """Plan, and return u(k) and why the solve failed, if it did."""
        observer, limits, u_op = self.observer, self.limits, self.u_op
        low, high, first_move = limits.u_low, limits.u_high, None
        if self._has_rate_bounds:
            low, high = limits.reach(self.last_input)
            first_move = low - u_op, high - u_op
        self._known = observer.parameters
        if target := self._steady_target:
            aim = self._aim_of_target if self._is_shifted or target.rests else None
            self._known = target.completed(self._known, aim, self._set_point_moves)
            if isinstance(observer, LiftingObserver):
                observer.change[:] = self._known[self.layout.size :][: len(observer.change)]
        failure = self._replan(self._known, first_move)
        u: Array = np.minimum(np.maximum(u_op + self.plan[: len(u_op)], low), high)
        if not sum(map(abs, u.tolist())) <= OVERLOAD:
            return self.forced(self.last_input), Failure("the input is too large, or not finite")
        observer.advance(u - u_op)
        return u, failure

    def _replan(self, parameters: Array, first_move: tuple[Array, Array] | None) -> Failure | None:
        """Solve the problem, or else the softened one, or else fall back."""
        cause, inputs, self._solved_by = None, len(self.u_op), None
        for planner in self._planners:
            try:
                self.plan[:] = planner.plan(parameters, first_move)[self._places]
            except SolveFailed as error:
                cause = str(error)
            else:
                self._plan_lasts, self._solved_by = _PLAN_LASTS, planner
                return None if cause is None else Failure(cause, softened=True)
        if self._plan_lasts:
            self.plan[:-inputs], self._plan_lasts = self.plan[inputs:], self._plan_lasts - 1
        else:
            # This law knows nothing of the output bounds, so it must not aim beyond them.
            known = parameters.copy()
            rows = known[self.layout.slices["reference"]].reshape(-1, self.layout.outputs)
            rows[:] = self._within_bounds(rows, self._steady_target is None)
            self.plan[:] = np.resize(self._free_move @ known, len(self.plan))
        return Failure(str(cause))

    def _within_bounds(self, rows: Array, where: NDArray[np.bool_] | bool) -> Array:
        low, high = self.limits.y_low - self.y_op, self.limits.y_high - self.y_op
        return np.where(where, np.clip(rows, low, high), rows)

    def forced(self, wanted: Array) -> Array:
        """Return the input nearest to this one that the bounds allow, in place of a plan."""
        u: Array = np.clip(wanted, *self.limits.reach(self.last_input))
        self.observer.advance(u - self.u_op)
        self.plan[:] = np.resize(u - self.u_op, len(self.plan))
        self._plan_lasts, self._solved_by = 0, None
        return u

    def last_plan(self) -> Plan | None:
        observer, compiled = self.observer, self._compiled
        if isinstance(self._solved_by, Loop):
            return self._solved_by.last_plan()
        if compiled is not None and self._solved_by is compiled:
            # That step finds only what it needs, so it is repeated in full and then undone.
            kept = observer.state.copy(), self.plan.copy(), self._plan_lasts, self.override.copy()
            observer.state[:], self._aim_of_target[:] = compiled.state_before, compiled.aim_before
            observer.update(compiled.y, self.y_op)
            self._move()
            observer.state[:], self.plan[:], self._plan_lasts, self.override[:] = kept
        if not isinstance(self._solved_by, Planner):
            return None
        variables = self._basis @ self._solved_by.x[: self._basis.shape[1]]
        y = self._outputs @ np.append(variables, self._known)[: self._outputs.shape[1]]
        u = self.plan.reshape(-1, len(self.u_op))
        u = self.u_op + u[np.minimum(np.arange(self._ahead[-1] + 1), len(u) - 1)]
        return Plan(u, self.y_op + y.reshape(len(self._ahead), -1), self._ahead.copy())

    def applied(self, u: ArrayLike) -> None:
        real = bounded(as_sample(u, "u", self.layout.inputs)) - self.u_op
        if self._steady_target:
            (shift, resting, reported), missed = self.override, real - self.observer.last_input
            least = TargetProgram.FOLLOWED * self._spec.u_typical
            is_held = (real == reported) & (np.abs(missed) > least)
            shift[is_held] = bounded((shift + missed) / TargetProgram.FADING)[is_held]
            resting[is_held] += missed[is_held]
            reported[:], self._is_shifted = real, bool(shift.any())
        self.observer.applied(real)

    def require_disturbances(self) -> int:
        """Return the number of measured disturbances, or raise an error if there is none."""
        if not self.d_op.size:
            raise Error(
                "The controller was fitted without measured disturbances, so it cannot feed one "
                "forward. Fit it to a Recording(d=...), or design it with data.disturbances=COLUMN."
            )
        return self.d_op.size

    def _compile(self) -> None:
        """Call this whenever the observer is replaced, so that no step waits for the compiler."""
        self._last_reference: object = object()
        self._compiled: CompiledStep | None = None
        self._solved_by = None
        if self._dual is None or self._compiler is None:
            return
        observer, matrices, limits = self.observer, self.observer.matrices(), self.limits
        step = LinearStep(
            program=self._dual,
            layout=self.layout,
            expected=matrices.expected,
            parameters=matrices.parameters,
            update=matrices.update,
            state=observer.state,
            forecast=observer.forecast.reshape(-1),
            plan=self.plan,
            aim=self._aim_of_target,
            last_input=observer.last_input_places,
            u_op=self.u_op,
            y_op=self.y_op,
            u_min=limits.u_low,
            u_max=limits.u_high,
            du_max=limits.rate,
        )
        self._compiled = self._compiler.compiled_step(step)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None, "_solved_by": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    def _follow(self, reference: ArrayLike | None) -> None:
        """Put the reference into the parameters, unless it is that of the last step."""
        if type(reference) is _ARRAY and reference.dtype is _FLOAT:
            mark: object = reference.shape, reference.tobytes()
        elif isinstance(reference, list) and all(type(each) is float for each in reference):
            mark = reference.copy()
        else:
            mark = reference if reference is None or type(reference) in (float, int) else object()
        if mark == self._last_reference:
            return
        rows = as_reference(self.y_op if reference is None else reference, self.layout.outputs)
        self._aim(bounded(rows[: self.preview]) - self.y_op)
        self._last_reference = mark

    def _aim(self, rows: Array) -> None:
        if self._clips_set_point:
            rows = self._within_bounds(rows, self.limits.is_firm)
        over_horizon = self.observer.set_reference(rows)
        self._set_point_moves = moves = len(rows) > 1 and bool(np.count_nonzero(rows != rows[0]))
        if self._compiled is not None:
            # A constant preview gives the very move of a set point, whatever the processor rounds.
            self._compiled.follow(over_horizon if moves else rows[:1])

    def _forecast(self, disturbance: ArrayLike | None, supervisor: Supervisor) -> Array:
        count = self.require_disturbances()
        if disturbance is None:
            return np.full((1, count), np.nan)
        rows = supervisor.screened_forecast(as_forecast(disturbance, count)[: self.forecast])
        return rows - self.d_op
