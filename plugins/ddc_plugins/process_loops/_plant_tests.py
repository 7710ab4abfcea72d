"""The tests that an engineer runs on a process, as the steps of its inputs or set points."""

from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.random import Generator

from ddc_plugins.process_loops._curved import TESTED, CurvedProcess
from ddc_plugins.process_loops._process import Process
from framework.arrays import Array

PlantTest: TypeAlias = Literal["one_step", "bumps", "many_steps", "closed_loop"]
TESTS: tuple[PlantTest, ...] = get_args(PlantTest)

STEP = 10.0
"""The size of a step, in percent of the input's range."""
_MANY = 24
# An integrator ramps for as long as its input is held, so its steps are shorter by this factor.
_INTEGRATOR_HOLD = 0.4


def steps_of(test: PlantTest, process: Process, random: Generator) -> Array:
    """Return the deviations from rest in percent, shaped (samples, channels).

    The test begins with one residence time at rest. With many steps, each channel has a sequence of
    its own. In the other tests the channels take turns.
    """
    if isinstance(process, CurvedProcess) and test != "one_step":
        return _across_the_range(test, process, random)
    ramps = process.integrators and test != "closed_loop"
    unit = process.residence_samples * (_INTEGRATOR_HOLD if ramps else 1)
    columns, begin = [], process.residence_samples
    for _ in range(process.channels):
        levels, holds = _levels_and_holds(test, random)
        columns.append(np.pad(np.repeat(levels, np.ceil(holds * unit).astype(int)), (begin, 0)))
        if test != "many_steps":
            begin = len(columns[-1])
    samples = max(map(len, columns))
    held = [np.pad(each, (0, samples - len(each)), mode="edge") for each in columns]
    return STEP * np.column_stack(held)


def _across_the_range(test: PlantTest, process: CurvedProcess, random: Generator) -> Array:
    """A staircase up, down and back to the middle, or for many steps all levels in random order."""
    levels = np.interp([1, 2, 3, 2, 1, 0, -1, -2, -3, -2, -1, 0], (-3, 3), TESTED)
    if test == "many_steps":
        levels = random.permutation(np.linspace(*TESTED, 16))
    times = np.array([process.around(each).residence_samples for each in levels])
    holds = times * random.uniform(*((2, 4) if test == "many_steps" else (4, 6)), len(levels))
    holds += 3 * times.max() * (test == "closed_loop")
    steps = np.repeat(levels - process.u_rest, holds.astype(int))
    return np.pad(steps, (process.residence_samples, 0))[:, np.newaxis]


def _levels_and_holds(test: PlantTest, random: Generator) -> tuple[Array, Array]:
    """Return the levels in steps, and how many residence times each lasts."""
    if test == "one_step":
        return np.ones(1), np.array([6.0])
    if test == "many_steps":
        signs = np.resize([1.0, -1.0], _MANY)
        return signs * random.uniform(0.5, 1, _MANY), random.uniform(0.3, 2, _MANY)
    shortest, longest = (3, 5) if test == "bumps" else (5, 8)
    return np.array([1.0, 0.0, -1.0, 0.0]), random.uniform(shortest, longest, 4)
