"""Solving the quadratic program at every step, and checking what the solver returns."""

import contextlib
import logging

import numpy as np

import framework
from ddc_plugins.predictive._closed_form import ClosedForm
from ddc_plugins.predictive._polish import Polisher
from ddc_plugins.predictive._problem import Horizon
from ddc_plugins.predictive._program import Program
from framework.arrays import Array
from framework.contracts import MayBeExact, MayIgnoreInequalities, supports

_log = logging.getLogger(__name__)

# A solution that oversteps a bound by more than this, in scaled units, is not a solution.
_OVERSTEP = 1e-2


class Planner:
    def __init__(
        self, program: Program, horizon: Horizon, solver: framework.Solver, polish: bool
    ) -> None:
        self._program, exact = program, supports(solver, MayBeExact) and solver.exact
        self._closed_form = ClosedForm.if_any(program, horizon) if exact else None
        self._checked = not (
            supports(solver, MayIgnoreInequalities) and solver.ignores_inequalities
        )
        self._polisher = Polisher.if_needed(program, exact) if polish and self._checked else None
        self._gradient = program.by_x.T @ program.by_known
        self._warned = False
        self._moving, self._offset = bool(program.shift.any()), bool(program.offset.any())
        constraints = program.constraints if len(program.constraints) else None
        bounds = program.lower, program.upper
        self._workspace = solver.setup(
            framework.QuadraticProgram(program.hessian(), *bounds, constraints, program.stride)
        )
        self._units = np.diag(program.inputs).copy() if program.stride else None

    def reset(self) -> None:
        self._workspace.reset()

    def follow(self, reference: Array) -> None:
        """Must be told whenever the reference in the known vector changes."""
        if self._closed_form is not None:
            self._closed_form.follow(reference)

    def plan(self, known: Array, first_move: tuple[Array, Array] | None) -> Array | str:
        """The best inputs, stacked, or the reason why there are none.

        ``first_move`` narrows the bounds of u(k).
        """
        if self._closed_form is not None:
            free = self._closed_form.plan(known, first_move)
            if free is not None:
                return free
        program = self._program
        gradient = self._gradient.dot(known) + program.price
        lower, upper = program.lower, program.upper
        moved = self._moving or first_move is not None
        if moved:
            lower, upper = lower.copy(), upper.copy()
            if first_move is not None:
                narrowed = np.array(first_move) / program.first_unit
                lower[program.first_move], upper[program.first_move] = narrowed
            shift = program.shift @ known
            lower[len(gradient) :] -= shift
            upper[len(gradient) :] -= shift
        found = self._solve(gradient, lower, upper, moved)
        if isinstance(found, str):
            # The solver may not know that it failed, and would start the next solve from there.
            with contextlib.suppress(Exception):
                self._workspace.reset()
        if self._polisher is not None:
            polished = self._polisher(
                None if isinstance(found, str) else found, known, lower, upper
            )
            if polished is not None:
                if isinstance(found, str) and not self._warned:
                    _log.warning("The solver gave up (%s), but polishing found the plan.", found)
                    self._warned = True
                found = polished
        if isinstance(found, str):
            return found
        inputs: Array = program.inputs.dot(found) if self._units is None else self._units * found
        return inputs + program.offset.dot(known) if self._offset else inputs

    def _solve(self, gradient: Array, lower: Array, upper: Array, moved: bool) -> Array | str:
        try:
            solution = self._workspace.solve(gradient, *((lower, upper) if moved else ()))
        except Exception as error:  # A running plant still needs an input.
            return f"{type(error).__name__}: {error}"
        x = solution.x
        if x is None:
            return solution.status
        if np.shape(x) != gradient.shape or not np.isfinite(x).all():
            return "the solution was not a finite vector of the right length"
        if self._checked:
            bounded = np.concatenate((x, self._program.constraints.dot(x)))
            slack = _OVERSTEP * (1 + np.abs(bounded))
            if np.count_nonzero((bounded < lower - slack) | (bounded > upper + slack)):
                return "the solution lay outside the bounds"
        return x
