"""Measured disturbances: inputs of the model whose plan is given instead of chosen."""

import dataclasses

import numpy as np

from framework.mpc._cost import CostSpec
from framework.mpc._problem import Problem


def with_forecast(problem: Problem, spec: CostSpec) -> Problem:
    """Fix the last inputs of a formulation's problem to the forecast, a new parameter."""
    layout = dataclasses.replace(spec.layout, offset_free=False)
    if not layout.disturbances:
        return problem
    is_moved = np.tile(
        np.arange(layout.inputs + layout.disturbances) < layout.inputs, layout.future
    )
    # Disturbances that are variables themselves are replaced. Others need an equality.
    replaced = problem.starts_with_inputs
    stays = np.ones(problem.variables, dtype=bool)
    if replaced:
        stays[: len(is_moved)] = is_moved

    variables, known = layout.selectors(int(stays.sum()))
    old_variables = np.empty((problem.variables, variables.shape[1]))
    old_variables[stays] = variables
    if replaced:
        old_variables[~stays] = known.forecast
    old_parameters = known._replace(forecast=known.forecast[:0])
    fixed = problem.substituted(np.vstack([old_variables, *old_parameters]))
    equalities = fixed.equalities
    if not replaced:
        size = spec.tiled(spec.d_typical)[:, np.newaxis]
        follows = (fixed.inputs[~is_moved] - known.forecast) / size
        equalities = follows if equalities is None else np.vstack([equalities, follows])
    return dataclasses.replace(
        fixed, inputs=fixed.inputs[is_moved], typical=problem.typical[stays], equalities=equalities
    )
