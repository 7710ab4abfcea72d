"""Running a test on a process, and logging it with a flaw."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ddc_plugins.process_loops._curved import JUDGED, CurvedProcess
from ddc_plugins.process_loops._flaws import OF_THE_RECORD, Flaw
from ddc_plugins.process_loops._plant_tests import STEP
from ddc_plugins.process_loops._process import U_MAX, U_MIN, U_REST, Process
from ddc_plugins.process_loops._rig import Rig
from ddc_plugins.process_loops._yardstick import PI, best_pi
from framework.arrays import Array


class Signals(NamedTuple):
    """The columns of a log. There is a set point ``r`` only in closed loop."""

    u: Array
    y: Array
    r: Array | None


def cautious_pi(process: Process, best: PI) -> PI:
    """Return the sluggish PI that the loop is found with. An unstable process needs all of kp."""
    if isinstance(process, CurvedProcess):
        local = [best, *(best_pi(process.around(each)) for each in JUDGED)]
        best = PI(*(min((getattr(each, name) for each in local), key=abs) for name in ("kp", "ki")))
    kp, ki = (1.0, 0.5) if process.unstable_poles else (0.4, 0.3)
    return PI(kp * best.kp, ki * best.ki)


def log_test(
    process: Process, rig: Rig, steps: Array, feedback: PI | None, flaw: Flaw, random: Generator
) -> Signals:
    """Apply the steps to the inputs, or to the set points if there is ``feedback``."""
    unlogged = _earlier_move(process, random) if flaw == "moving_start" else steps[:0]
    idle = _idle_tail(process, steps) if flaw == "idle_tail" else steps[:0]
    steps = np.vstack([unlogged, steps, idle])
    drift = _drift(process, len(steps), random) if flaw == "drift" else np.zeros_like(steps)
    play = random.uniform(0.5, 1.5) if flaw == "backlash" else 0.0

    # Larger steps would saturate the input, which an unstable process does not forgive.
    setpoints = process.y_rest + process.gain * steps / (2 if process.unstable_poles else 1)
    if isinstance(process, CurvedProcess):
        setpoints = process.steady(U_REST + steps)
    u, y = U_REST + steps, np.empty_like(steps)
    stem = np.full(process.channels, U_REST)
    if feedback is not None:
        feedback.reset()
    for k in range(len(steps)):
        y[k] = rig.measure(drift[k])
        if feedback is not None:
            u[k] = np.clip(feedback.step(y[k], setpoints[k]), U_MIN, U_MAX)
        stem = np.minimum(np.maximum(stem, u[k] - play), u[k] + play)
        rig.advance(stem)

    u, y, setpoints = (each[len(unlogged) :] for each in (u, y, setpoints))
    if flaw in OF_THE_RECORD:
        output = random.integers(process.channels)
        y[:, output] = OF_THE_RECORD[flaw](y[:, output], process.residence_samples, random)
    return Signals(u, y, None if feedback is None else setpoints)


def _earlier_move(process: Process, random: Generator) -> Array:
    """Return a pulse that ends just before the log begins."""
    level = STEP * random.choice([-1, 1], process.channels) * random.uniform(0.5, 1)
    return np.tile(level, (2 * process.residence_samples, 1))


def _idle_tail(process: Process, steps: Array) -> Array:
    """Return twice the test's length without a move. An integrator's input goes back to rest."""
    level = np.zeros(process.channels) if process.integrators else steps[-1]
    return np.tile(level, (2 * len(steps), 1))


def _drift(process: Process, samples: int, random: Generator) -> Array:
    """Return a ramp of the outputs that ends at 20 to 50 % of the effect of a step."""
    shares = random.choice([-1, 1], process.channels) * random.uniform(0.2, 0.5, process.channels)
    return np.outer(np.linspace(0, 1, samples), shares * STEP * process.gain)
