"""The frequency response of any fitted controller, while no bound is active."""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import Bumpless, Linearisable
from framework._components.protocols import Controller
from framework._errors import Error
from framework.arrays import Array
from framework.lti import FrequencyResponse
from framework.lti._frequency import Complex, polynomial_response, response_of

# A controller is probed with pulses of this many standard deviations of an output.
_PULSE = 0.01
# It counts as linear, and its pulse response as settled, within this share of that response.
_TOLERANCE = 0.03
_SHORTEST, _LONGEST = 200, 6400


class Law(NamedTuple):
    response: Callable[[Complex], FrequencyResponse]
    is_probed: bool
    """Whether it was measured by stepping the controller, which offers no linear model."""


def law_of(controller: Controller, u_op: Array, y_op: Array, y_spread: Array) -> Law | None:
    """Return None for a controller that offers no model and does not act like a linear one."""
    if supports(controller, Linearisable):
        with contextlib.suppress(Error):
            model = controller.linearise()
            if model.d.shape == (len(u_op), len(y_op)) and not model.continuous:
                return Law(lambda z: response_of(model, z), is_probed=False)
    samples = _SHORTEST
    while samples <= _LONGEST:
        rest = _inputs(controller, u_op, y_op, 0 * y_op, samples)
        one, other = (
            np.stack(
                [_inputs(controller, u_op, y_op, each, samples) - rest for each in np.diag(size)],
                axis=2,
            )
            / size
            for size in (_PULSE * y_spread, -2 * _PULSE * y_spread)
        )
        size = np.abs(one * y_spread).sum()
        if not np.abs((one - other) * y_spread).sum() <= _TOLERANCE * size:
            return None
        # The response of an integrator settles on a constant.
        changes = np.diff(one, axis=0, prepend=0.0)
        unsettled = np.abs((one[samples // 2 :] - one[-1]) * y_spread).sum()
        if unsettled <= _TOLERANCE / 10 * size:
            return Law(lambda z: _summed(changes, z), is_probed=True)  # noqa: B023
        samples *= 2
    return None


def _inputs(controller: Controller, u_op: Array, y_op: Array, pulse: Array, samples: int) -> Array:
    """The controller's inputs in open loop, when the first measurement is off by ``pulse``."""
    controller.reset()
    if supports(controller, Bumpless):
        controller.start(u_op[np.newaxis], y_op[np.newaxis])
    with np.errstate(all="ignore"):
        moves = [
            np.array(controller.step(y_op + pulse * (k == 0), y_op.copy()), float)
            for k in range(samples)
        ]
    return np.nan_to_num(
        np.reshape(moves, (samples, len(u_op))), nan=1e100, posinf=1e100, neginf=-1e100
    ).clip(-1e100, 1e100)


def _summed(changes: Array, z: Complex) -> FrequencyResponse:
    difference = 1 - 1 / z
    values = polynomial_response(changes, z) / difference[:, np.newaxis, np.newaxis]
    return FrequencyResponse(values, difference ** min(changes.shape[1:]))
