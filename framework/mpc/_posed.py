"""A problem within its limits, posed for the solvers and for the exporters."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from framework._components.protocols import Solver
from framework._dual_program import ConstrainedLaw
from framework._errors import Error
from framework._laws import ExplicitLaw
from framework.arrays import Array
from framework.mpc._cost import CostSpec, Limits
from framework.mpc._dual import posing_dual
from framework.mpc._lifting import LiftingObserver
from framework.mpc._observer import ObserverMatrices, Observes, Signals, stacked
from framework.mpc._planner import Planner
from framework.mpc._problem import Problem
from framework.mpc._program import Scaled, program_of, scale
from framework.mpc._step import CompilesStep
from framework.mpc._target import Steady, SteadyTarget, needs_target

_CAVEAT = (
    "This is the predictive controller's unconstrained law, with saturation. While a constraint is "
    "active, it is not the constrained optimum that the Python controller finds. Output "
    "constraints are not kept, no input makes up for another that is at a bound or in manual, and "
    "the reference is a set point, without preview."
)
_CONSTRAINED_CAVEAT = (
    "Each step solves the same quadratic program as the Python controller, with its input, rate "
    "and output constraints. The reference is a set point, without preview."
)


class Posed(ABC):
    """All of a loop that stays the same from step to step, until a limit changes."""

    observer: Observes
    preview: int
    """The number of rows of reference that it uses."""
    forecast: int
    """The number of rows of the measured disturbances that it uses."""
    _solver: Solver
    _polish: bool
    _compiler: CompilesStep | None

    def __init__(self, spec: CostSpec, limits: Limits, u_op: Array, y_op: Array) -> None:
        """``u_op`` ends with any measured disturbances."""
        self.layout, self._spec, self.limits, self.y_op = spec.layout, spec, limits, y_op
        self.without_set_point = tuple(np.flatnonzero(spec.q == 0).tolist())
        self.u_op, self.d_op = np.split(u_op, [spec.layout.inputs])
        self._kept: tuple[object, Problem, Scaled] | None = None

    def _posing(self, limits: Limits) -> Iterator[None]:
        spec, inputs, point = self._spec, self.layout.inputs, (self.u_op, self.y_op)
        target = None
        if needs_target(spec, limits) and (steady := self._steady()):
            target = SteadyTarget(steady, spec, limits, np.append(*point[::-1]), self._solver)
        elif np.isfinite(limits.u_target).any():
            text = "u_target needs a new fit, since this one is without offset-free tracking."
            warnings.warn(text, stacklevel=2)
        # Limits that change once may change at every step, so their problem is kept.
        kind = limits.bound_outputs, target is not None
        if self._kept is None or self._kept[0] != kind:
            problem = self._whole_problem(limits, target)
            self._kept = kind, problem, scale(problem)
        (_, problem, scaled), dual = self._kept, None
        if self._compiler is not None and not isinstance(self.observer, LiftingObserver):
            for dual in posing_dual(problem, scaled, spec, limits, *point):  # noqa: B007
                yield
        program = program_of(problem, scaled, spec, limits, *point)
        planners = [Planner(program, self._solver, self._polish)]
        if limits.hard:
            yield
            soft = program_of(problem, scaled, spec, replace(limits, hard=False), *point)
            planners.append(Planner(soft, self._solver, self._polish))
        yield
        if dual is None:
            self._free_move = problem.quadratic().free_optimum()[:inputs].copy()
        else:
            self._free_move = dual.unit[:, np.newaxis] * dual.free[:inputs]
        self.limits, self._planners, self._steady_target = limits, planners, target
        self._dual = dual and (target.joined_to(dual) if target else dual)
        self._clips_set_point = limits.clips_set_point and limits.bound_outputs
        self._has_rate_bounds = bool(np.isfinite(limits.rate).any())
        self._places = problem.places_by_sample(inputs).ravel()
        self._basis, (self._outputs, self._ahead) = scaled.basis, self._shown(problem)

    def _whole_problem(self, limits: Limits, target: SteadyTarget | None) -> Problem:
        problem = self._problem(limits.bound_outputs, target is not None)
        return target.relieved(problem) if target else problem

    @abstractmethod
    def _problem(self, bound_outputs: bool, target_changes: bool) -> Problem:
        """Return the problem of one step. A change of the steady target follows its parameters."""

    @abstractmethod
    def _steady(self) -> Steady | None:
        """Return the model's equilibria, if the loop has offset-free tracking."""

    def _shown(self, problem: Problem) -> tuple[Array, NDArray[np.intp]]:
        """Return the outputs of a ``Plan``, and how far ahead each is."""
        layout = self.layout
        width = problem.variables + layout.size + layout.outputs + layout.inputs
        return problem.outputs[:, :width], np.arange(layout.future)

    def first_move(self) -> Array:
        """Return the matrix that gives u(k) from the parameters while no constraint is active."""
        target = self._steady_target
        law = self._problem(False, target is not None).free_optimum()[: self.layout.inputs]
        return target.folded(law) if target else law

    def explicit_law(self) -> ExplicitLaw:
        observer = self._explicit_observer()
        return ExplicitLaw(
            expected=observer.expected,
            output=self.first_move() @ observer.parameters,
            update=observer.update,
            rest=observer.rest,
            u_op=self.u_op,
            y_op=self.y_op,
            u_min=self.limits.u_low,
            u_max=self.limits.u_high,
            du_max=self.limits.rate,
            caveat=_CAVEAT,
            d_op=self.d_op,
            forecast=self.forecast if self.d_op.size else 0,
        )

    def constrained_law(self, caveat: str) -> ConstrainedLaw:
        target = self._steady_target
        problem = self._whole_problem(self.limits, target)
        point = self.u_op, self.y_op
        *_, dual = posing_dual(problem, scale(problem), self._spec, self.limits, *point)
        if dual is None:
            raise Error(
                "Its quadratic program has no single optimum, which a constrained export needs. "
                "Give every input a weight r or r_move."
            )
        dual, known = target.joined_to(dual) if target else dual, self._explicit_observer()
        if before := dual.target:
            program = replace(before.program, free=before.program.free @ known.parameters)
            dual = replace(dual, target=replace(before, program=program))
        limits = self.limits
        return ConstrainedLaw(
            replace(dual, free=dual.free @ known.parameters),
            caveat.replace(_CAVEAT, _CONSTRAINED_CAVEAT),
            *(limits.y_low, limits.y_high, limits.u_target),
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
