"""The running state of a predictive controller: observe, plan, and apply the first input."""

import numpy as np
from numpy.typing import ArrayLike

from framework._components.protocols import Solver
from framework._errors import Error
from framework.arrays import Array, as_forecast, as_reference, as_sample
from framework.deployment import ExplicitLaw
from framework.mpc._condensing import condensed
from framework.mpc._cost import CostSpec
from framework.mpc._feedforward import feedforward_filter, with_feedforward
from framework.mpc._formulation import Formulation
from framework.mpc._limits import Limits
from framework.mpc._observer import Observer
from framework.mpc._offset import recentred, steady_target
from framework.mpc._planner import Planner, SolveFailed
from framework.mpc._problem import Problem, with_tracking_cost
from framework.mpc._program import program_of

_CAVEAT = (
    "This is the predictive controller's unconstrained law, with saturation. While a bound is "
    "active, it is not the constrained optimum that the Python controller finds. Output bounds are "
    "not kept, and the reference is a set point, without preview."
)


class MPCLoop:
    """One formulation with its cost and constraints, ready to be stepped in the user's units."""

    def __init__(
        self,
        formulation: Formulation,
        spec: CostSpec,
        limits: Limits,
        solver: Solver,
        *,
        polish: bool,
        bias_samples: float,
    ) -> None:
        self.formulation, self.layout = formulation, spec.layout
        self._spec, self._limits = spec, limits
        self.y_op = formulation.y_op
        self.u_op, self.d_op = np.split(formulation.u_op, [spec.layout.inputs])
        self._has_rate_bounds = bool(np.isfinite(limits.rate).any())

        model = formulation.one_step_model(spec.disturbances_as_inputs())
        self._target = steady_target(model, spec) if spec.layout.offset_free else None
        self._taps = feedforward_filter(model, spec, self._target) if len(self.d_op) else None
        self.observer = Observer(spec.layout, model, bias_samples, spec.latest_output)
        program = program_of(
            self._problem(limits.bound_outputs), spec, limits, self.u_op, self.y_op
        )
        self._planner = Planner(program, spec.layout, solver, polish)
        self._last_reference: object = object()
        self.reset()

    def reset(self) -> None:
        self._planner.reset()
        self.observer.reset()
        self.plan: Array = np.zeros(self.layout.future * self.layout.inputs)
        """The planned inputs, stacked from u(k), as deviations."""

    def start(self, rows: Array) -> None:
        """Go on from recent rows [y, u, d], or from rows [y, u]."""
        operating_point = np.concatenate([self.y_op, self.u_op, self.d_op])
        self.observer.start(rows - operating_point[: rows.shape[1]])
        self.plan = self._spec.tiled(self.observer.last_input)

    def take_over(self, other: "MPCLoop") -> None:
        """Go on where the loop of another formulation of the same size is."""
        self.observer.take_over(other.observer)
        self.plan = other.plan

    def observe(
        self, y: ArrayLike, reference: ArrayLike | None, disturbance: ArrayLike | None
    ) -> bool:
        """Take in all that is known at k. Returns whether a measurement was lost."""
        # The observer does not keep y, so an array that is right already needs no checked copy.
        if type(y) is np.ndarray and y.dtype == np.float64 and y.shape == self.y_op.shape:
            measured = y
        else:
            measured = as_sample(y, "y", self.layout.outputs, finite=False)
        self._follow(reference)
        if disturbance is None and not self.layout.disturbances:
            return self.observer.update(measured, self.y_op)
        lost = self.observer.set_forecast(self._forecast(disturbance))
        return self.observer.update(measured, self.y_op) or lost

    def move(self) -> tuple[Array, str | None]:
        """Plan, and return u(k) and why the solve failed, if it did. Then the last plan goes on."""
        observer, limits, u_op = self.observer, self._limits, self.u_op
        low, high, first_move = limits.u_low, limits.u_high, None
        if self._has_rate_bounds:
            low, high = limits.reach(u_op + observer.last_input)
            first_move = low - u_op, high - u_op
        failure = None
        try:
            self.plan = self._planner.plan(observer.parameters, first_move)
        except SolveFailed as error:
            failure = str(error)
            self.plan = np.append(self.plan[len(u_op) :], self.plan[-len(u_op) :])
        u: Array = np.minimum(np.maximum(u_op + self.plan[: len(u_op)], low), high)
        observer.advance(u - u_op)
        return u, failure

    def applied(self, u: ArrayLike) -> None:
        self.observer.last_input[:] = as_sample(u, "u", self.layout.inputs) - self.u_op

    def require_disturbances(self) -> int:
        """Return the number of measured disturbances, or raise an error if there is none."""
        if not self.layout.disturbances:
            raise Error(
                "The controller was fitted without measured disturbances, so it cannot feed one "
                "forward. Fit it to a Recording(d=...), or design it with data.disturbances=[...]."
            )
        return self.layout.disturbances

    def explicit_law(self) -> ExplicitLaw:
        first = self._problem(bound_outputs=False).free_optimum()[: self.layout.inputs]
        observer = self.observer.matrices()
        return ExplicitLaw(
            expected=observer.expected,
            output=first @ observer.parameters,
            update=observer.update,
            rest=observer.rest,
            u_op=self.u_op,
            y_op=self.y_op,
            u_min=self._limits.u_low,
            u_max=self._limits.u_high,
            du_max=self._limits.rate,
            caveat=_CAVEAT,
            d_op=self.d_op,
            forecast=self.layout.future if self.layout.disturbances else 0,
        )

    def _problem(self, bound_outputs: bool) -> Problem:
        as_inputs = self._spec.disturbances_as_inputs()
        problem = with_tracking_cost(self.formulation.problem(as_inputs), as_inputs)
        if problem.condense:
            problem = condensed(problem, as_inputs, bound_outputs)
        if self._taps is not None:
            problem = with_feedforward(problem, self._spec, self._taps)
        return problem if self._target is None else recentred(problem, self._spec, self._target)

    def _follow(self, reference: ArrayLike | None) -> None:
        """Put the reference into the parameters, unless it is that of the last step."""
        if type(reference) is np.ndarray and reference.dtype == np.float64:
            mark: object = reference.shape, reference.tobytes()
        else:
            mark = reference if reference is None or type(reference) is float else object()
        if mark == self._last_reference:
            return
        rows = as_reference(self.y_op if reference is None else reference, self.layout.outputs)
        rows = rows[: self.layout.future] - self.y_op
        over_horizon = self.observer.set_reference(rows)
        self._planner.follow(rows if len(rows) == 1 else over_horizon)
        self._last_reference = mark

    def _forecast(self, disturbance: ArrayLike | None) -> Array:
        count = self.require_disturbances()
        if disturbance is None:
            return np.full((1, count), np.nan)
        rows: Array = as_forecast(disturbance, count)[: self.layout.future] - self.d_op
        return rows
