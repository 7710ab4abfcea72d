"""The frequency response of any fitted controller, while no constraint is active."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import Bumpless, Exportable, Linearisable
from framework._components.protocols import Controller
from framework._errors import Error
from framework.arrays import Array
from framework.lti import FrequencyResponse, Gains, LinearModel, TransferFunction
from framework.lti._frequency import Complex, polynomial_response, response_of
from framework.lti.polynomials import value_at

# A controller is probed with pulses of this many standard deviations of an output.
_PULSE = 0.01
# It counts as linear, and its pulse response as settled, within this share of that response.
_TOLERANCE = 0.03
_SHORTEST, _LONGEST = 200, 6400


class ControlLaw(NamedTuple):
    response: Callable[[Complex], FrequencyResponse]
    """From y to u."""
    from_set_point: Callable[[Complex], Complex] | None = None
    """From the set point to u, if that is known."""
    is_probed: bool = False
    """Whether it was measured by stepping the controller, which offers no linear model."""


def law_of_transfer_function(controller: TransferFunction) -> ControlLaw:
    """Return the feedback u = -C y."""

    def response(z: Complex) -> FrequencyResponse:
        return FrequencyResponse(-_values(controller, z), value_at(controller.den, 1 / z))

    return ControlLaw(response)


def law_of_gains(gains: Gains) -> ControlLaw:
    """A set point weight of NaN is not known."""
    law = law_of_transfer_function(gains.transfer_function())
    if math.isnan(gains.b):
        return law
    return law._replace(from_set_point=functools.partial(_values, gains.from_set_point()))


def control_law_of(
    controller: Controller, u_op: Array, y_op: Array, y_spread: Array
) -> ControlLaw | None:
    """Return None for a controller that offers no model and does not act like a linear one."""
    if supports(controller, Linearisable):
        with contextlib.suppress(Error):
            model = controller.linearise()
            if model.d.shape == (len(u_op), len(y_op)) and not model.continuous:
                return ControlLaw(
                    functools.partial(response_of, model), _set_point_path(controller)
                )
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
            return ControlLaw(lambda z: _summed(changes, z), is_probed=True)  # noqa: B023
        samples *= 2
    return None


def _values(system: TransferFunction, z: Complex) -> Complex:
    return system.at(1 / z)[:, np.newaxis, np.newaxis]


def _set_point_path(controller: Controller) -> Callable[[Complex], Complex] | None:
    if not supports(controller, Exportable):
        return None
    try:
        law = controller.explicit_law()
    except Error:
        return None
    states, outputs = len(law.update), len(law.y_op)
    by_u = law.update[:, -len(law.u_op) :]
    both = np.vstack([law.update[:, : -len(law.u_op)] + by_u @ law.output, law.output])
    (a, c), (b, d) = (
        np.split(both[:, columns], [states])
        for columns in (slice(states), slice(states + outputs, states + 2 * outputs))
    )
    return lambda z: response_of(LinearModel(a, b, c, d), z).values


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
