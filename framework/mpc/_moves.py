"""The moves of a plan: their cost, and holding the input over blocks of samples."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from framework.mpc._cost import CostSpec
from framework.mpc._problem import Problem


def block_starts(moves: int, samples: int) -> NDArray[np.intp]:
    """Return where each of at most so many blocks begins. They grow from a length of one."""
    count = min(moves, samples)
    geometric = np.geomspace(1, samples + 1, count + 1)[:-1] - 1
    starts = np.maximum(geometric.round().astype(np.intp), np.arange(count))
    starts[1:2] = 1
    return np.unique(starts)


def blocked(problem: Problem, spec: CostSpec, starts: NDArray[np.intp]) -> Problem:
    """Return the problem in which each input is held from one of these samples to the next."""
    inputs, planned = spec.layout.inputs, len(problem.inputs)
    first = (starts[:, np.newaxis] * inputs + np.arange(inputs)).ravel()
    lengths = np.diff(starts, append=spec.layout.future)
    held = np.repeat(first.reshape(-1, inputs), lengths, axis=0).ravel()
    follows = np.flatnonzero(held != np.arange(planned))
    if problem.starts_with_inputs:
        change = np.eye(problem.inputs.shape[1])
        change[:planned] = change[held]
        problem = problem.substituted(np.delete(change, follows, axis=1))
        problem = dataclasses.replace(problem, typical=np.delete(problem.typical, follows))
    else:
        size = spec.tiled(spec.u_typical)[:, np.newaxis]
        rows = ((problem.inputs - problem.inputs[held]) / size)[follows]
        others = [] if problem.equalities is None else [problem.equalities]
        problem = dataclasses.replace(problem, equalities=np.vstack([*others, rows]))
    return dataclasses.replace(problem, inputs=problem.inputs[first], block_starts=starts)


def with_move_cost(problem: Problem, spec: CostSpec, last_input: NDArray[np.intp]) -> Problem:
    """Add the cost of each change of the inputs. ``last_input`` places u(k-1) in the parameters.

    A change from one block to the next costs what it would if it were spread over the earlier one.
    """
    if not spec.r_move.any():
        return problem
    inputs = spec.layout.inputs
    before = np.zeros((inputs, problem.inputs.shape[1]))
    before[np.arange(inputs), problem.variables + last_input] = 1.0
    changes = problem.inputs - np.vstack([before, problem.inputs[:-inputs]])
    starts = (
        np.arange(len(changes) // inputs) if problem.block_starts is None else problem.block_starts
    )
    weights = np.outer(1 / np.diff(starts, prepend=-1), spec.move_weight).reshape(-1, 1)
    return dataclasses.replace(
        problem, squared=np.vstack([problem.squared, np.sqrt(weights) * changes])
    )
