"""A design that only damps: the plant rings, and the controller has no integral action."""

from typing import NamedTuple

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import Linearisable
from framework._components.protocols import Controller
from framework._registry.traits import traits_of
from framework.identification import Identification
from framework.lti._modes import LIGHT_DAMPING, modes

# In closed loop, the poles within this factor of the mode's frequency count.
_NEAR = 1.5


class Damping(NamedTuple):
    """The least damped mode of the best model."""

    frequency: float
    """In Hz."""
    open_loop: float
    closed_loop: float | None
    """The least damping ratio near that frequency, if the controller has a linear model."""


def damping_by(controller: Controller, found: Identification) -> Damping | None:
    """Return None unless the design only damps."""
    if traits_of(controller).integral_action is not False:
        return None
    moved = found.model.first_inputs(found.log.moved_inputs)
    rates, ratios = modes(moved.poles)
    if ratios.min(initial=1.0) >= LIGHT_DAMPING:
        return None
    angle, closed = rates[np.argmin(ratios)].imag, None
    if supports(controller, Linearisable):
        plant, law = moved.linearise(), controller.linearise()
        loop = [[plant.a + plant.b @ law.d @ plant.c, plant.b @ law.c], [law.b @ plant.c, law.a]]
        after, damped = modes(np.linalg.eigvals(np.block(loop)))
        closed = float(damped[np.abs(np.log(after.imag / angle)) < np.log(_NEAR)].min(initial=1.0))
    return Damping(float(angle / (2 * np.pi * found.log.dt)), float(ratios.min()), closed)
