"""Solving the quadratic program at every step, and checking what the solver returns."""

import contextlib
import logging

import numpy as np

import framework
from ddc_plugins.predictive._polish import Polisher
from ddc_plugins.predictive._program import Program
from framework.arrays import Array

_log = logging.getLogger(__name__)

# A solution that oversteps a bound by more than this, in scaled units, is not a solution.
_OVERSTEP = 1e-2


class Planner:
    def __init__(self, program: Program, solver: framework.Solver, polish: bool) -> None:
        self._program = program
        self._checked = not getattr(solver, "ignores_inequalities", False)
        self._polisher = Polisher.if_needed(program) if polish and self._checked else None
        self._gradient = program.by_x.T @ program.by_known
        self._warned = False
        self._moving, self._offset = bool(program.shift.any()), bool(program.offset.any())
        constraints = program.constraints if len(program.constraints) else None
        self._workspace = solver.setup(
            framework.QuadraticProgram(program.hessian(), program.lower, program.upper, constraints)
        )

    def reset(self) -> None:
        self._workspace.reset()

    def plan(self, known: Array, first_move: tuple[Array, Array] | None) -> Array | str:
        """The best inputs, stacked, or the reason why there are none.

        ``first_move`` narrows the bounds of u(k).
        """
        program = self._program
        gradient = self._gradient @ known + program.price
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
        return program.inputs @ found + (program.offset @ known if self._offset else 0.0)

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
            bounded = np.append(x, self._program.constraints @ x)
            slack = _OVERSTEP * (1 + np.abs(bounded))
            if np.any(bounded < lower - slack) or np.any(bounded > upper + slack):
                return "the solution lay outside the bounds"
        return x
