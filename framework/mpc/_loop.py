"""The running state of a predictive controller: observe, plan, and apply the first input."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from framework._components.protocols import Solver
from framework._errors import Error
from framework.arrays import Array, as_forecast, as_reference, as_sample
from framework.deployment import ExplicitLaw
from framework.mpc._cost import CostSpec
from framework.mpc._limits import Limits
from framework.mpc._observer import ObserverMatrices, Signals, stacked
from framework.mpc._planner import Planner, SolveFailed
from framework.mpc._problem import Problem
from framework.mpc._program import program_of
from framework.supervision import Supervisor, bounded
from framework.supervision._readings import OVERLOAD

_CAVEAT = (
    "This is the predictive controller's unconstrained law, with saturation. While a bound is "
    "active, it is not the constrained optimum that the Python controller finds. Output bounds are "
    "not kept, and the reference is a set point, without preview."
)


class Observes(Protocol):
    """What keeps a loop's parameter vector. ``Observer`` describes the methods."""

    parameters: Array
    state: Array
    forecast: Array

    @property
    def last_input(self) -> Array: ...
    def reset(self) -> None: ...
    def start(self, rows: Array) -> None: ...
    def set_reference(self, rows: Array) -> Array: ...
    def set_forecast(self, rows: Array) -> bool: ...
    def update(self, y: Array, y_op: Array) -> bool: ...
    def advance(self, u: Array) -> None: ...
    def applied(self, u: Array) -> None: ...
    def matrices(self) -> ObserverMatrices: ...


class Loop(ABC):
    """A problem with its constraints and its observer, ready to be stepped in the user's units.

    A subclass sets the three attributes below before it calls this constructor.
    """

    observer: Observes
    preview: int
    """The number of rows of reference that it uses."""
    forecast: int
    """The number of rows of the measured disturbances that it uses."""

    def __init__(
        self, spec: CostSpec, limits: Limits, solver: Solver, polish: bool, u_op: Array, y_op: Array
    ) -> None:
        """``u_op`` ends with any measured disturbances."""
        self.layout, self._spec, self._limits, self.y_op = spec.layout, spec, limits, y_op
        self.u_op, self.d_op = np.split(u_op, [spec.layout.inputs])
        self._has_rate_bounds = bool(np.isfinite(limits.rate).any())
        problem = self._problem(limits.bound_outputs)
        program = program_of(problem, spec, limits, self.u_op, self.y_op)
        self._planner = Planner(program, spec.layout, solver, polish)
        self._block_of = None
        if problem.block_starts is not None:
            blocks = np.arange(len(problem.inputs)).reshape(-1, spec.layout.inputs)
            lengths = np.diff(problem.block_starts, append=problem.block_starts[-1] + 1)
            self._block_of = np.repeat(blocks, lengths, axis=0).ravel()
        self._planned = len(problem.inputs if self._block_of is None else self._block_of)
        self._last_reference: object = object()
        self.reset()

    @abstractmethod
    def _problem(self, bound_outputs: bool) -> Problem:
        """Return the problem of one step, with its whole cost."""

    def reset(self) -> None:
        self._planner.reset()
        self.observer.reset()
        self.plan: Array = np.zeros(self._planned)
        """The planned inputs, stacked from u(k), as deviations. The last one is held."""

    def start(self, rows: Array) -> None:
        """Go on from recent rows [y, u, d], or from rows [y, u]."""
        operating_point = np.concatenate([self.y_op, self.u_op, self.d_op])
        self.observer.start(rows - operating_point[: rows.shape[1]])
        self.plan = np.resize(self.observer.last_input, self._planned)

    def observe(
        self,
        y: ArrayLike,
        reference: ArrayLike | None,
        disturbance: ArrayLike | None,
        supervisor: Supervisor,
    ) -> bool:
        """Take in all that is known at k. Returns whether a measurement was lost or absurd."""
        # The observer does not keep y, so an array that is right already needs no checked copy.
        if type(y) is np.ndarray and y.dtype == np.float64 and y.shape == self.y_op.shape:
            measured = y
        else:
            measured = as_sample(y, "y", self.layout.outputs, finite=False)
        self._follow(reference)
        if disturbance is None and not self.d_op.size:
            return self.observer.update(supervisor.screened(measured, reference), self.y_op)
        lost = self.observer.set_forecast(self._forecast(disturbance, supervisor))
        return self.observer.update(supervisor.screened(measured, reference), self.y_op) or lost

    def move(self) -> tuple[Array, str | None]:
        """Plan, and return u(k) and why the solve failed, if it did. Then the last plan goes on."""
        observer, limits, u_op = self.observer, self._limits, self.u_op
        low, high, first_move = limits.u_low, limits.u_high, None
        if self._has_rate_bounds:
            low, high = limits.reach(u_op + observer.last_input)
            first_move = low - u_op, high - u_op
        failure = None
        try:
            plan = self._planner.plan(observer.parameters, first_move)
            self.plan = plan if self._block_of is None else plan[self._block_of]
        except SolveFailed as error:
            failure = str(error)
            self.plan = np.append(self.plan[len(u_op) :], self.plan[-len(u_op) :])
        u: Array = np.minimum(np.maximum(u_op + self.plan[: len(u_op)], low), high)
        if not sum(map(abs, u.tolist())) <= OVERLOAD:
            return self.forced(u_op + observer.last_input), "the plan ran away"
        observer.advance(u - u_op)
        return u, failure

    def forced(self, wanted: Array) -> Array:
        """Return the input nearest to this one that the bounds allow, in place of a plan."""
        u: Array = np.clip(wanted, *self._limits.reach(self.u_op + self.observer.last_input))
        self.observer.advance(u - self.u_op)
        self.plan = np.resize(u - self.u_op, self._planned)
        return u

    def applied(self, u: ArrayLike) -> None:
        self.observer.applied(bounded(as_sample(u, "u", self.layout.inputs)) - self.u_op)

    def require_disturbances(self) -> int:
        """Return the number of measured disturbances, or raise an error if there is none."""
        if not self.d_op.size:
            raise Error(
                "The controller was fitted without measured disturbances, so it cannot feed one "
                "forward. Fit it to a Recording(d=...), or design it with data.disturbances=[...]."
            )
        return self.d_op.size

    def first_move(self) -> Array:
        """Return the matrix that gives u(k) from the parameters while no bound is active."""
        return self._problem(bound_outputs=False).free_optimum()[: self.layout.inputs]

    def explicit_law(self) -> ExplicitLaw:
        observer = self._explicit_observer()
        return ExplicitLaw(
            expected=observer.expected,
            output=self.first_move() @ observer.parameters,
            update=observer.update,
            rest=observer.rest,
            u_op=self.u_op,
            y_op=self.y_op,
            u_min=self._limits.u_low,
            u_max=self._limits.u_high,
            du_max=self._limits.rate,
            caveat=_CAVEAT,
            d_op=self.d_op,
            forecast=self.forecast if self.d_op.size else 0,
        )

    def _explicit_observer(self) -> ObserverMatrices:
        """Return the observer with dense matrices, on the signals that ``ExplicitLaw`` names."""
        matrices, layout = self.observer.matrices(), self.layout
        signals = Signals.of(len(self.observer.state), self.observer.forecast.size, layout)
        innovation = signals.y - matrices.expected @ stacked(signals.x, signals.one)
        given = stacked(*signals._replace(innovation=innovation))[:, : -layout.outputs]
        return matrices._replace(
            parameters=(matrices.parameters @ given).toarray()[:, : -layout.inputs],
            update=(matrices.update @ given).toarray(),
        )

    def _follow(self, reference: ArrayLike | None) -> None:
        """Put the reference into the parameters, unless it is that of the last step."""
        if type(reference) is np.ndarray and reference.dtype == np.float64:
            mark: object = reference.shape, reference.tobytes()
        else:
            mark = reference if reference is None or type(reference) is float else object()
        if mark == self._last_reference:
            return
        rows = as_reference(self.y_op if reference is None else reference, self.layout.outputs)
        rows = rows[: self.preview].clip(-OVERLOAD, OVERLOAD) - self.y_op
        over_horizon = self.observer.set_reference(rows)
        self._planner.follow(rows if len(rows) == 1 else over_horizon)
        self._last_reference = mark

    def _forecast(self, disturbance: ArrayLike | None, supervisor: Supervisor) -> Array:
        count = self.require_disturbances()
        if disturbance is None:
            return np.full((1, count), np.nan)
        rows = supervisor.screened_forecast(as_forecast(disturbance, count)[: self.forecast])
        return rows - self.d_op
