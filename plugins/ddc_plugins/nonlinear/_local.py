"""The numbers that describe the local models of any nonlinear model."""

from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.identification import Identification
from framework.lti import DelayedModel
from framework.models import OperatingPoint

MODELS = 30
# The static gain is taken this little beside z = 1, where that of an integrator is finite.
_BESIDE = 1e-9


class Gains(NamedTuple):
    """From the inputs that can be moved. An integrator's is the slope of its output, per second."""

    best: Array
    """Shaped (points, outputs, inputs)."""
    plausible: Array
    """With a further first axis."""
    integrates: bool


def static_gain(model: DelayedModel, moved: int) -> Array:
    return np.asarray(model.response(np.array([1 + _BESIDE + 0j])).values[0, :, :moved].real)


def gains_at(points: list[OperatingPoint], found: Identification) -> Gains:
    models = [found.plant_model, *found.plausible_plant_models(MODELS)]
    moved = found.log.moved_inputs
    gains = np.array([[static_gain(each.local(at), moved) for at in points] for each in models])
    steps = np.abs(found.model.step_response(found.log.samples)[-1, :, :moved]).max(axis=1)
    integrating = np.abs(static_gain(found.model, moved)).max(axis=1) > 1e3 * steps
    gains[:, :, integrating] *= _BESIDE / found.log.dt
    return Gains(gains[0], gains[1:], bool(integrating.any()))


def signals_of(points: list[OperatingPoint]) -> Array:
    """Return a row [u, d, y] for each point."""
    return np.array([np.append(each.inputs, each.y) for each in points])
