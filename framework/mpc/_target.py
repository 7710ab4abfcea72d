"""The steady-state target within the limits, which is found before each plan.

The linear target of ``_offset`` knows no limit, so an input that is in manual or saturates would
leave an offset. A small program moves that target along the model's equilibria. In their order,
it keeps the input bounds, the output bounds and the set points, and then spends what is spare.
A soft output bound that it cannot keep is moved onto it, or the plan would never stop pressing.
"""

import contextlib
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from framework._components.extras import ignores_inequalities
from framework._components.protocols import Solver
from framework._dual_program import DualProgram, TargetProgram
from framework._registry.components import create
from framework.arrays import Array
from framework.mpc._cost import CostSpec, Limits
from framework.mpc._dual import posing_dual
from framework.mpc._layout import Layout
from framework.mpc._observer import Sparse
from framework.mpc._offset import SHARE_AT_REST, equilibria, input_weights, split_by_share
from framework.mpc._planner import Planner, SolveFailed
from framework.mpc._problem import Problem
from framework.mpc._program import program_of, scale

# Missing a set point by e typical sizes costs e^2 + this e. The linear term makes the miss exactly
# zero where it can be, and is small enough to leave a least-squares compromise where it cannot.
_EXACTNESS = 0.04
# An input's distance from its target costs this much, times the weakest gain to the set points or,
# without any, the least penalty. That is too little to outweigh a linear term. The other inputs and
# the outputs cost less again.
_SPARE, _OTHER_INPUTS, _OUTPUTS = 1e-3, 0.1, 3e-3
# An input is spare along an equilibrium if it has at least this share in it.
_SHARE_OF_TARGET = 1e-2


class Steady(NamedTuple):
    """What a loop's model says of its equilibria [y; u]."""

    at_rest: Array
    """It is zero on the difference of any two. Further columns are ignored."""
    target: Array
    """Gives the linear target from the parameters."""


def needs_target(spec: CostSpec, limits: Limits) -> bool:
    """A single input without a zone or a target of its own has no other choice than its bound."""
    has_choice = spec.layout.inputs > 1 or limits.rests
    return bool(np.isfinite(limits.u_target).any() or (limits.bounds_target and has_choice))


class SteadyTarget:
    """Finds the change of the linear target. It knows [parameters; aim; change of u_target]."""

    def __init__(
        self, steady: Steady, spec: CostSpec, limits: Limits, point: Array, solver: Solver
    ) -> None:
        """The operating ``point`` is [y; u]."""
        outputs, inputs = spec.layout.outputs, spec.layout.inputs
        size = np.append(spec.y_typical, spec.u_typical)[:, np.newaxis]
        moving, idle = equilibria(steady.at_rest, spec)
        self._directions = size * np.hstack([moving, idle])
        self.rests = limits.rests and not ignores_inequalities(solver)
        wanted = size * _spending(
            idle, steady, spec, replace(limits, rests=self.rests), point[outputs:]
        )
        self.linear = wanted[:, : spec.layout.size]
        """Gives the change from the parameters while no limit is active."""

        count, is_tracked = self._directions.shape[1], spec.q > 0
        moved = np.pad(self._directions, ((0, 0), (0, wanted.shape[1])))
        state = moved + np.pad(wanted, ((0, 0), (count, 0)))
        state[:, count : count + spec.layout.size] += steady.target
        weights = spec.y_weight * spec.y_typical**2
        weights = (weights / (weights.sum() or 1.0))[is_tracked]
        gains = np.linalg.svd(np.sqrt(weights)[:, np.newaxis] * moving[:outputs][is_tracked])[1]
        by_input = input_weights(spec) * spec.u_typical**2
        by_input = np.isfinite(limits.u_target) + _OTHER_INPUTS * by_input / by_input.max()
        weakest = gains.min() if gains.size else limits.y_penalty.min()
        costs = _SPARE * weakest * np.append(np.full(outputs, _OUTPUTS), by_input)
        # The misses of the set points follow the outputs, as further ones that are bound to zero.
        self._rows = np.vstack([state[:outputs], moved[:outputs][is_tracked]])
        problem = Problem(
            inputs=state[outputs:],
            outputs=np.tile(self._rows, (2, 1)),
            squared=np.sqrt(costs)[:, np.newaxis] * moved / size,
            typical=np.ones(count),
        )
        own = replace(
            spec,
            layout=Layout(past=0, future=2, outputs=len(self._rows), inputs=inputs),
            q=np.zeros(len(self._rows)),
            r=np.zeros(inputs),
            y_scale=np.ones(len(self._rows)),
            y_typical=np.append(spec.y_typical, _EXACTNESS * spec.y_typical[is_tracked]),
        )
        # The plan itself finds the compromise between a set point and a bound that is not firm.
        is_kept, zeros = limits.is_firm | ~is_tracked, np.zeros(len(weights))
        bounds = replace(
            limits,
            rate=np.full(inputs, np.inf),
            y_low=np.append(np.where(is_kept, limits.y_low, -np.inf), zeros),
            y_high=np.append(np.where(is_kept, limits.y_high, np.inf), zeros),
            y_penalty=np.append(limits.y_penalty, weights * _EXACTNESS**2),
            hard=False,
        )
        scaled = scale(problem)
        posed = problem, scaled, own, bounds, point[outputs:], np.append(point[:outputs], zeros)
        *_, dual = posing_dual(*posed)
        assert dual is not None
        self._dual, self._misses, self._basis = dual, len(weights), scaled.basis
        by_channel = np.vstack([problem.inputs, problem.inputs, self._rows])[:, :count]
        self._by_variables = dual.scale[:, np.newaxis] * by_channel[dual.channel]
        of_output = np.equal.outer(2 * inputs + np.arange(outputs), dual.channel)
        self._relief = of_output / dual.scale * (not limits.hard)
        free = np.pad(np.vstack([dual.free, wanted]), ((0, outputs), (0, 0)))
        self._by_parameters, self._by_aim, _ = map(
            np.copy, np.split(free, [-3 * inputs, -inputs], axis=1)
        )
        self._planner = None
        if not ignores_inequalities(solver):
            self._planner = Planner(program_of(*posed), create("solver", "auto"), polish=False)

    def completed(self, parameters: Array, aim: Array | None, set_point_moves: bool) -> Array:
        """Return the parameters, the change of the target [y; u], and that of the output bounds.

        If there is no solution, the target heeds no limit. The ``aim`` of ``TargetProgram`` is None
        only if it has no effect, and is brought up to date.
        """
        dual, count, inputs = self._dual, len(self._dual.low), len(self._dual.unit)
        free = self._by_parameters.dot(parameters)
        if aim is not None:
            free += self._by_aim.dot(aim)
        values, change, is_met = free[:count], free[count:], True
        if self._planner and np.count_nonzero((values < dual.low) | (values > dual.high)):
            given, is_met = np.zeros(3 * inputs), False
            given[: 2 * inputs] = 0.0 if aim is None else aim
            with contextlib.suppress(SolveFailed):
                self._planner.plan(np.append(parameters, given), None)
                variables = self._basis.dot(self._planner.x[: self._basis.shape[1]])
                values += self._by_variables.dot(variables)
                misses = np.abs(values[count - self._misses :])
                if is_met := not (set_point_moves and np.any(misses > TargetProgram.MET)):
                    beyond = values - np.clip(values, dual.low, dual.high)
                    change += np.append(self._directions.dot(variables), self._relief.dot(beyond))
        if self.rests and is_met and aim is not None:
            aim[inputs:] = dual.unit * values[:inputs]
        return np.concatenate((parameters, change))

    def relieved(self, problem: Problem) -> Problem:
        """Return the plan's problem with the change of the output bounds as further parameters."""
        from scipy import sparse

        outputs, width = len(self._relief), problem.outputs.shape[1]
        widening: Sparse = sparse.eye_array(width, width + outputs)
        problem = problem.substituted(widening)
        problem.outputs[:, width:] = -np.tile(np.eye(outputs), (len(problem.outputs) // outputs, 1))
        return problem

    def folded(self, matrix: Array) -> Array:
        """Return a matrix on [parameters; change] as one on the parameters, without any limit."""
        changes, count = self.linear.shape
        return np.asarray(matrix[:, :count] + matrix[:, count : count + changes] @ self.linear)

    def joined_to(self, plan: DualProgram) -> DualProgram:
        """Return the program of the plan on the parameters alone, with this one as its target."""
        count, dual = self.linear.shape[1], self._dual
        by_aim, by_u_target = np.split(dual.free[:, count:], [2 * len(dual.unit)], axis=1)
        by_change, by_bounds = np.split(plan.free[:, count:], [len(self.linear)], axis=1)
        target = TargetProgram(
            program=replace(dual, free=dual.free[:, :count]),
            by_aim=by_aim,
            rests=self.rests,
            by_u_target=by_u_target,
            effect=by_change @ self._directions @ np.linalg.pinv(self._by_variables),
            relief=by_bounds @ self._relief,
            misses=self._misses,
        )
        return replace(plan, free=self.folded(plan.free), target=target)


def _spending(idle: Array, steady: Steady, spec: CostSpec, limits: Limits, u_op: Array) -> Array:
    """Return the move along the idle equilibria, in typical sizes, from all that is known.

    Inputs go to their targets, and the others to where they rest, or else to the linear target.
    They rest at the last target, since the last input may be the kick of a plan.
    """
    outputs, inputs, count = spec.layout.outputs, spec.layout.inputs, spec.layout.size
    has_target, rests = np.isfinite(limits.u_target), limits.rests
    width, unit = count + 3 * inputs, spec.u_typical[:, np.newaxis]
    shift, resting, retarget = np.split(np.eye(3 * inputs, width, count), 3)
    linear = np.pad(steady.target[outputs:], ((0, 0), (0, 3 * inputs)))
    one = np.eye(1, width, spec.layout.slices["one"].start)
    aimed = np.outer(np.nan_to_num(limits.reachable_target - u_op), one)
    wanted = np.where(has_target[:, np.newaxis], aimed + retarget, resting if rests else linear)
    # An input that does not follow takes the others along with it, unless they rest anyway.
    along = idle[outputs:] @ np.linalg.pinv(idle[outputs:], rtol=SHARE_AT_REST) @ (shift / unit)
    distance = (wanted - linear) / unit + (has_target | (not rests))[:, np.newaxis] * along

    move = np.zeros((len(idle), width))
    root = np.sqrt(input_weights(spec))[:, np.newaxis] * unit
    for chosen, least in ((has_target, _SHARE_OF_TARGET), (slice(None), SHARE_AT_REST)):
        used, idle = split_by_share(idle, idle[outputs:][chosen], least)
        left = (root * (distance - move[outputs:]))[chosen]
        move += used @ np.linalg.lstsq((root * used[outputs:])[chosen], left)[0]
        if chosen is has_target and has_target.any() and not used.size:
            warnings.warn(
                "u_target has no effect, since the set points leave no input with a target spare. "
                "Give an output a zone, with q=0, in place of its set point.",
                stacklevel=2,
            )
    return move
