"""How a servo law follows a jerk-limited move on the model, with and without its feedforward."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

import framework
from ddc_plugins.servo._running import Running
from framework.arrays import Array
from framework.deployment import ServoLaw
from framework.identification import Identification
from framework.lti import LinearModel

# The move lasts so many periods of the crossover frequency, and is watched for longer.
_PERIODS, _WATCHED = 6.0, 1.4
_MOST_SAMPLES = 20_000


class Move(NamedTuple):
    dt: float
    seconds: float
    set_points: Array
    errors: dict[str, Array]

    @property
    def peaks(self) -> dict[str, float]:
        return {name: float(np.abs(each).max()) for name, each in self.errors.items()}


def move_on(found: Identification, law: ServoLaw, crossover: float) -> Move:
    """Return a move that takes about twice the standard deviation of the input in the test."""
    samples = min(_PERIODS * math.tau / crossover, _MOST_SAMPLES)
    seconds = float(f"{samples * law.dt:.2g}")
    acceleration = 2 * found.log.spreads[0][0] / abs(law.inertia)
    # A move without limits spends 0.6 of its time on the distance, and 0.3 on gaining speed.
    distance = acceleration * 0.6 * seconds * (1.0 if law.measures_speed else 0.3 * seconds)
    reference = framework.Reference(
        shape="move", amplitude=float(f"{distance:.2g}"), period=seconds
    )
    set_points = reference.generate(round(_WATCHED * samples), 1, law.dt)[:, 0]
    plant = found.model.first_inputs(1).linearise()
    # The linear model has no dry friction to make up for.
    linear = dataclasses.replace(law, friction=0.0)
    plain = dataclasses.replace(linear, inertia=0.0, viscous=0.0)
    errors = {
        "without_feedforward": _errors(plant, plain, set_points, rows=1),
        "with_feedforward": _errors(plant, linear, set_points, rows=1),
        "with_feedforward_and_preview": _errors(plant, linear, set_points, law.lead + 1),
    }
    return Move(law.dt, seconds, set_points, errors)


def _errors(plant: LinearModel, law: ServoLaw, set_points: Array, rows: int) -> Array:
    running, state, errors = Running(law, 0.0, 0.0), np.zeros(len(plant.a)), []
    known = np.pad(set_points, (0, rows), "edge").tolist()
    a, b, c = plant.a, plant.b[:, 0], plant.c[0]
    for k in range(len(set_points)):
        y = float(c @ state)
        errors.append(known[k] - y)
        state = a @ state + b * running.wanted(y, known[k : k + rows])
    return np.array(errors)
