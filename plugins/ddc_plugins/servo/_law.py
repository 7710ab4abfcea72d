"""From a tuning and a rigid body to the law that runs: its feedforward, and its linear part."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from ddc_plugins.servo._tuning import Tuning, rounded
from framework.arrays import Array
from framework.deployment import Section, ServoLaw
from framework.feedback import Law
from framework.identification import Identification, RigidBody
from framework.lti import DelayedModel

# The feedforward is smoothed from about so many times the crossover frequency on. The second
# difference of a set point that is rounded, to counts or to float, would otherwise shake the input.
_SMOOTHED_FROM, _SMOOTHING_DAMPING = 8.0, 0.7
# After a large jump the axis plans to brake with this share of the input that it has. The rest is
# left for a load, and for the velocity loop.
_BRAKING = 0.5
# A response acts as an inertia if it is within this share of one. Feedforward leaves as much error.
_LIKE_AN_INERTIA = 0.3
# An axis ran one way if the sign of its velocity has this mean. A test that worked has overcome the
# dry friction by far, so that is at most the second share of the input's standard deviation.
_ONE_WAY, _MOST_DRAG = 0.7, 0.2
_SAVED = ("inertia", "viscous", "friction", "measures_speed", "lead", "input", "output")


def feedback_law(tuning: Tuning, input_: int = 0, output: int = 0) -> ServoLaw:
    """Return the law without feedforward."""
    return ServoLaw(
        dt=tuning.dt,
        kc=tuning.kc,
        ti=tuning.ti,
        td=tuning.td,
        filters=tuple(tuning.filters),
        smoothing=Section(1.0, _SMOOTHING_DAMPING),
        input=input_,
        output=output,
    )


def inertia_of(model: DelayedModel, dt: float, crossover: float) -> RigidBody | None:
    """Return the inertia of a model of any structure that acts as one below the crossover."""
    z = np.exp(1j * crossover * np.array([1 / 6, 1 / 4, 1 / 3]))
    apparent = 1 / (model.response(z).values[:, 0, 0] * ((z - 1) / dt) ** 2 / z)
    inertia = float(apparent[1].real)
    is_inertia = np.all(np.abs(apparent - inertia) < _LIKE_AN_INERTIA * abs(inertia))
    return RigidBody(inertia, viscous=0.0, friction=0.0) if is_inertia else None


def drag_of(found: Identification) -> float:
    """Return the dry friction that a steady input stands for, if the axis ran one way in the test.

    Such a test cannot tell the two apart. A small input against the motion is taken for friction,
    and any other for a load, such as a weight.
    """
    if (body := found.rigid_body) is None or body.friction:
        return 0.0
    outputs = [each.y[:, 0] for each in found.log.recordings]
    speed = np.concatenate(outputs if body.measures_speed else list(map(np.diff, outputs)))
    direction = float(np.sign(speed).mean())
    drag = body.offset * math.copysign(1.0, direction)
    is_small = abs(drag) < _MOST_DRAG * found.log.spreads[0][0]
    return drag if abs(direction) > _ONE_WAY and drag * body.inertia > 0 and is_small else 0.0


def with_feedforward(
    law: ServoLaw, body: RigidBody, model: DelayedModel, crossover: float
) -> ServoLaw:
    """Add the inverse of the rigid body. The ``crossover`` is in radians per sample."""
    z = np.exp(1j * np.array([angle := crossover / 4]))
    s = (1 - 1 / z) / law.dt
    inverse = (body.inertia * s + body.viscous) * (1 if body.measures_speed else s)
    # The dead time, the hold, the current loop and the differences all lag by a few samples.
    late = max(-float(np.angle(model.response(z).values[0, 0, 0] * inverse[0])) / angle, 0.0)
    # The smoothing lags by damping / tangent, and takes up the rest of a whole sample.
    lead = math.ceil(late + _SMOOTHING_DAMPING / min(_SMOOTHED_FROM * crossover / 2, 1.0))
    return dataclasses.replace(
        law,
        smoothing=Section(_SMOOTHING_DAMPING / (lead - late), _SMOOTHING_DAMPING),
        inertia=rounded(body.inertia),
        viscous=rounded(body.viscous),
        friction=rounded(body.friction),
        measures_speed=body.measures_speed,
        lead=lead,
    )


def with_braking(law: ServoLaw, body: RigidBody, reserve: float) -> ServoLaw:
    """Let the position loop ask for no more speed than the input's ``reserve`` can take away."""
    if body.measures_speed or not (law.td and body.inertia and reserve > 0):
        return law
    # At the error L, the line e / td touches the parabola sqrt(2 deceleration (e - L / 2)).
    return dataclasses.replace(law, linear_range=_BRAKING * reserve / abs(body.inertia) * law.td**2)


def as_array(law: ServoLaw) -> Array:
    """Return what the law holds besides its tuning."""
    own = [law.smoothing.tangent, 1 / law.linear_range]
    return np.array([*own, *(getattr(law, name) for name in _SAVED)], np.float64)


def from_array(tuning: Tuning, numbers: Array) -> ServoLaw:
    tangent, inverse_range, *others = numbers.tolist()
    law = feedback_law(tuning)
    saved: Mapping[str, float] = dict(zip(_SAVED, others, strict=True))
    return dataclasses.replace(
        law,
        smoothing=law.smoothing._replace(tangent=tangent),
        linear_range=1 / inverse_range if inverse_range else math.inf,
        **{name: type(getattr(law, name))(value) for name, value in saved.items()},
    )


def linear_part(law: ServoLaw, inputs: int, outputs: int) -> tuple[Law, tuple[Array, Array]]:
    """Return the feedback as matrices, and what the set point adds, for ``set_law``.

    The derivative acts on the measurement alone, as it does after a jump of the set point. The
    states are the last measurement, the integral over kc, and two for each filter.
    """
    rows = np.eye(2 * len(law.filters) + 4)
    last, integral, *states, error, set_point = rows
    y = error + set_point
    signal, updates = -error - law.td / law.dt * (y - last), []
    for section, first, second in zip(law.filters, states[::2], states[1::2], strict=True):
        signal, *both = filtered(section, signal, first, second)
        updates += both
    integral = integral + law.dt / law.ti * signal
    update, free = np.array([y, integral, *updates]), law.kc * (signal + integral)
    into, out_of = np.eye(inputs)[law.input], np.eye(outputs)[law.output]
    feedback = Law(
        a=update[:, :-2],
        b=np.outer(update[:, -2], out_of),
        c=np.outer(into, free[:-2]),
        d=free[-2] * np.outer(into, out_of),
        windup=np.outer(rows[1, :-2] * law.dt / (law.ti + law.dt) / law.kc, into),
    )
    return feedback, (np.outer(update[:, -1], out_of), free[-1] * np.outer(into, out_of))


Signal = TypeVar("Signal", float, Array)


def filtered(
    section: Section, signal: Signal, first: Signal, second: Signal
) -> tuple[Signal, Signal, Signal]:
    """Return a section's output and its next two states, which are trapezoidal integrators.

    Unlike those of a direct form, its coefficients keep their digits at a high sampling rate.
    """
    g, damping, of_high, of_band, of_low = section
    high = (signal - (2 * damping + g) * first - second) / (1 + g * (2 * damping + g))
    band = g * high + first
    low = g * band + second
    output = of_high * high + of_band * 2 * damping * band + of_low * low
    return output, band + g * high, low + g * band
