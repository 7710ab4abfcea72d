"""The frequency response of any fitted controller, while no constraint is active."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import (
    Bumpless,
    Exportable,
    HasConstrainedLaw,
    HasPidLoops,
    Linearisable,
    bounds_of,
    has_zone,
    schedule_of,
)
from framework._components.protocols import Controller
from framework._errors import Error
from framework._laws import ScheduledLaw
from framework.arrays import Array
from framework.lti import FrequencyResponse, Gains, LinearModel, TransferFunction
from framework.lti._frequency import Complex, polynomial_response, response_of
from framework.lti.polynomials import value_at
from framework.models import LinearisableAt, OperatingPoint

# A controller is probed with pulses of this many standard deviations of an output.
_PULSE = 0.01
# It counts as linear, and its pulse response as settled, within this share of that response.
_TOLERANCE = 0.03
_SHORTEST, _LONGEST = 200, 6400
# Two laws count as one within this share. Their pulse responses are compared for so many samples.
_SAME, _COMPARED = 1e-3, 20


class ControlLaw(NamedTuple):
    response: Callable[[Complex], FrequencyResponse]
    """From y to u."""
    from_set_point: Callable[[Complex], Complex] | None = None
    """From the set point to u, if that is known."""
    is_probed: bool = False
    """Whether it was measured by stepping the controller, which offers no linear model."""
    broken_at: Sequence[int] | None = None
    """The outputs with set points, if zones leave fewer of them than inputs. Moves that hold those
    push the others about, which would make Ms large although no loop is closed there."""
    outer_sensors: Sequence[int] = ()
    """The outputs of a cascade's outer loops, whose margins those at the input do not show."""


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


def declared_law(
    controller: Controller, point: OperatingPoint, middle: OperatingPoint, y_spread: Array
) -> ControlLaw | None:
    """Return the linear model that the controller offers for this point, if it offers one."""
    with contextlib.suppress(Error):
        if scheduled := schedule_of(controller):
            return _local_law(scheduled, point)
        if supports(controller, LinearisableAt):
            model, set_point_path = controller.linearise_at(point), None
        elif supports(controller, Linearisable) and _acts_alike(
            controller, point, middle, y_spread
        ):
            model, set_point_path = controller.linearise(), _set_point_path(controller)
        else:
            return None
        if model.d.shape == (len(point.u), len(point.y)) and not model.continuous:
            kept = np.flatnonzero(~has_zone(controller, len(point.y))).tolist()
            broken_at = kept if len(kept) < min(model.d.shape) else None
            loops = controller.pid_loops() if supports(controller, HasPidLoops) else ()
            outer = [each.output for each in loops if each.inner is not None]
            response = functools.partial(response_of, model)
            return ControlLaw(response, set_point_path, False, broken_at, outer)
    return None


def probed_law(
    controller: Controller, point: OperatingPoint, y_spread: Array, lead_in: Iterable[Array] = ()
) -> ControlLaw | None:
    """Measure the law with small pulses. Return None if it does not act like a linear one.

    The controller is first given the measurements of the ``lead_in``, which take it to the point.
    """
    samples = _SHORTEST
    while samples <= _LONGEST:
        moves = functools.partial(_inputs, controller, point, samples=samples, lead_in=lead_in)
        rest = moves(0 * y_spread)
        one, other = (
            np.stack(
                [moves(each) - rest for each in np.diag(size)],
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


def are_alike(one: ControlLaw, other: ControlLaw) -> bool:
    """Return whether two laws have the same response from y to u, but for rounding."""
    z = np.exp(1e-6 + 1j * np.geomspace(1e-4, 3, 12))
    first, second = one.response(z).values, other.response(z).values
    return bool(
        np.all(np.abs(first - second).sum(axis=(1, 2)) <= _SAME * np.abs(first).sum(axis=(1, 2)))
    )


def _acts_alike(
    controller: Controller, point: OperatingPoint, middle: OperatingPoint, y_spread: Array
) -> bool:
    """Whether the one model that it offers holds at this point too, by its answer to a pulse.

    A quadratic program departs from its linear law only at its constraints, and so does a clipped
    input. The margins leave those out.
    """
    if point is middle or supports(controller, HasConstrainedLaw):
        return True
    (low, high), answers = bounds_of(controller, len(point.u)), []
    # Of different sizes, so that the effects of two outputs do not cancel.
    pulse = _PULSE**2 * y_spread * np.linspace(1, 2, len(y_spread))
    for place in (middle, point):
        rest, moved = (_inputs(controller, place, each, _COMPARED) for each in (0 * pulse, pulse))
        if np.any((np.array([rest, moved]) <= low) | (np.array([rest, moved]) >= high)):
            return True
        answers.append(moved - rest)
    return bool(np.abs(answers[1] - answers[0]).sum() <= _TOLERANCE * np.abs(answers[0]).sum())


def _values(system: TransferFunction, z: Complex) -> Complex:
    return system.at(1 / z)[:, np.newaxis, np.newaxis]


def _local_law(scheduled: ScheduledLaw, point: OperatingPoint) -> ControlLaw:
    """A log's disturbances are those that the controller was fitted with, if it follows one."""
    schedule, (u,), (y,) = scheduled.schedule, point.u, point.y
    value = [u, y, *point.d][schedule.signal]
    factor = schedule.output_curve.slope(y) / schedule.input_curve.slope(u)
    if scheduled.gains:
        return law_of_gains(scheduled.gains_at(value).times(factor))
    from_y, from_r = (
        LinearModel(each.a, each.b, factor * each.c, factor * each.d)
        for each in scheduled.laws[schedule.region_of(value)].closed()
    )
    return ControlLaw(
        functools.partial(response_of, from_y), lambda z: response_of(from_r, z).values
    )


def _set_point_path(controller: Controller) -> Callable[[Complex], Complex] | None:
    if not supports(controller, Exportable):
        return None
    try:
        model = controller.explicit_law().closed()[1]
    except Error:
        return None
    return lambda z: response_of(model, z).values


def _inputs(
    controller: Controller,
    point: OperatingPoint,
    pulse: Array,
    samples: int,
    lead_in: Iterable[Array] = (),
) -> Array:
    """The controller's inputs in open loop, when the first measurement is off by ``pulse``."""
    u_op, y_op = point.u, point.y
    controller.reset()
    if supports(controller, Bumpless):
        controller.start(u_op[np.newaxis], y_op[np.newaxis])
    with np.errstate(all="ignore"):
        for y in lead_in:
            controller.step(y.copy(), y_op.copy())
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
