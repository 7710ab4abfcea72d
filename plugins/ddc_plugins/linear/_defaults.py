"""The experiment that suits a linear model.

The model sets lengths and scales here, as an engineer's rough knowledge of a plant would. The
controller still learns the dynamics from the data alone.
"""

import math

import numpy as np

import framework
from framework.arrays import Array
from framework.lti import LinearModel

# An unstable model is recorded until it has grown this much; later the input's effect drowns.
_GROWTH = 1e4


def run_samples(system: LinearModel) -> int:
    return min(max(8 * _settling_samples(system), 200), 5000)


def suited_experiment(
    system: LinearModel, dt: float, amplitude: Array, at_zero: bool
) -> framework.Defaults:
    """A unit step to follow. ``at_zero`` says whether the operating point is the origin."""
    order = len(system.a)
    past = max(2 * order, 10)
    future = max(min(_settling_samples(system), 60), 2 * order, 10)
    unknowns = (past + future) * sum(system.d.shape)
    samples = max(10 * unknowns, 1000)
    radius = np.abs(np.linalg.eigvals(system.a)).max()
    if radius > 1:
        samples = min(samples, max(round(math.log(_GROWTH, radius)), 2 * unknowns))

    # Any weight on u leaves a steady error, so it is light.
    options = {"past": past, "future": future, "r": 0.01, "affine": not at_zero}
    # The data's own spread would be no measure for an output that drifts or grows.
    reach = _reach(system, amplitude, future)
    scales = {"u_scale": amplitude.tolist(), "y_scale": reach.tolist()}
    return framework.Defaults(
        samples=samples,
        duration=run_samples(system) * dt,
        reference=framework.Reference(shape="step"),
        excitation="white_noise",
        excitation_options={"amplitude": amplitude.tolist()},
        controller_options=options | scales,
    )


def _settling_samples(system: LinearModel) -> int:
    """Roughly how long the slowest decaying mode lasts, delays included."""
    radii = np.abs(np.linalg.eigvals(system.a))
    slowest = radii[radii < 1 - 1e-6].max(initial=1e-3)
    return len(system.a) + math.ceil(-4 / math.log(slowest))


def _reach(system: LinearModel, amplitude: Array, samples: int) -> Array:
    """Each output's standard deviation after ``samples`` of white input, from rest."""
    state = system.b * amplitude
    response = [system.c @ state + system.d * amplitude]
    with np.errstate(all="ignore"):
        for _ in range(samples - 1):
            state = system.a @ state
            response.append(system.c @ state)
        reach: Array = np.linalg.norm(np.hstack(response), axis=1)
    return reach
