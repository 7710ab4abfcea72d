"""A fit as an estimate: its plausible rivals, and its parameters in the units of the log."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from ddc_plugins.modal._fit import Fit
from ddc_plugins.modal._form import Form, Term
from ddc_plugins.modal._friction import Friction
from framework.arrays import Array
from framework.identification import Estimate, Parameter, Path, RigidBody, ScreenedLog
from framework.lti import DelayedModel
from framework.reporting import counted

# Friction damps a mode more than it can be shown to. So its damping may be as little as this share
# of what it looks, or as the second where the sensor moves against the motor in that mode.
_HIDDEN, _HIDDEN_BEYOND_THE_MOTOR = 0.8, 0.4
# Real friction is not just dry and viscous, which leaves the split between them this uncertain.
_SPLIT = 0.03
# A pair of poles with more damping than this is called two lags.
_OVERDAMPED = 0.9
_DRAWS = 40


def estimate_of(fit: Fit, log: ScreenedLog, friction: Friction | None) -> Estimate:
    """``log`` holds the inputs less that friction."""
    top, uncertainty = fit.points.angles[-1], _Uncertainty(fit, log, friction)
    return Estimate(
        label=_label(fit.form, friction),
        model=fit.form.damped_above(top).sampled(fit.residues),
        parameters=fit.parameters + bool(friction),
        draw=uncertainty.draw,
        paths=uncertainty.paths,
        rigid_body=_rigid_body(fit, log, friction),
    )


class _Uncertainty:
    """Its methods can be pickled with a controller that holds the estimate, unlike closures."""

    def __init__(self, fit: Fit, log: ScreenedLog, friction: Friction | None) -> None:
        self._fit, self._log, self._friction = fit, log, friction

    def draw(self, random: np.random.Generator) -> DelayedModel:
        form, residues = self._drawn(random)
        return form.damped_above(self._fit.points.angles[-1]).sampled(residues)

    def paths(self) -> list[Path]:
        return self._paths

    @functools.cached_property
    def _paths(self) -> list[Path]:
        fit, random = self._fit, np.random.default_rng(0)
        others = [self._drawn(random) for _ in range(_DRAWS)]
        places = np.ndindex(fit.points.shape)
        return [_path(fit, others, i, j, self._log, self._friction) for i, j in places]

    def _drawn(self, random: np.random.Generator) -> tuple[Form, Array]:
        form, residues = self._fit.drawn(random)
        return _under_friction(form, residues, random) if self._friction else form, residues


def _under_friction(form: Form, residues: Array, random: np.random.Generator) -> Form:
    (body, *others), against = form.terms, form.modes_against_the_body(residues[:, 0, 0])
    terms = [body._replace(numbers=(body.numbers[0] * (1 + _SPLIT * random.normal()),))]
    for term in others:
        least = _HIDDEN_BEYOND_THE_MOTOR if term in against else _HIDDEN
        if term.is_mode:
            frequency, damping = term.numbers
            term = Term(term.kind, (frequency, damping + random.random() * math.log(least)))
        terms.append(term)
    return dataclasses.replace(form, terms=tuple(terms))


def _label(form: Form, friction: Friction | None) -> str:
    dampings = [math.exp(each.numbers[1]) for each in form.terms if each.is_mode]
    modes = sum(each < _OVERDAMPED for each in dampings)
    lags = sum(each.kind == "lag" for each in form.terms) + 2 * (len(dampings) - modes)
    parts = ["a rigid body" + " with dry friction" * bool(friction)] * form.has_body
    parts += [counted(modes, "mode")] * bool(modes)
    parts += [counted(lags + 1, "lag")] * bool(lags or not parts)
    return f"{', '.join(parts)} and dead time"


def _rigid_body(fit: Fit, log: ScreenedLog, friction: Friction | None) -> RigidBody | None:
    if not fit.form.has_body or (log.moved_inputs, fit.points.shape[0]) != (1, 1):
        return None
    measures_speed = fit.form.terms[0].kind == "speed"
    inertia, viscous = _inertia_and_viscous(fit.form, fit.residues[:, 0, 0], log.dt)
    longest = max(log.recordings, key=len)
    speed = longest.y[:, 0] if measures_speed else np.gradient(longest.y[:, 0], log.dt)
    # The window's slope takes the place of a derivative of the speed.
    window = np.hanning(len(longest))
    rest = (
        window @ (longest.u[:, 0] - viscous * speed) + inertia * np.gradient(window, log.dt) @ speed
    )
    offset = float(rest / window.sum()) if longest.response is None else 0.0
    return RigidBody(inertia, viscous, friction.level if friction else 0.0, offset, measures_speed)


def _inertia_and_viscous(form: Form, residues: Array, dt: float) -> tuple[float, float]:
    body = form.terms[0]
    inertia = float(dt ** (len(body.denominator) - 1) / (residues[0] or 1e-300))
    return inertia, inertia * body.numbers[0] / dt


def _path(
    fit: Fit,
    others: list[tuple[Form, Array]],
    output: int,
    input_: int,
    log: ScreenedLog,
    friction: Friction | None,
) -> Path:
    best, *drawn = (
        list(_parameters(form, residues[:, output, input_], log.dt))
        for form, residues in [(fit.form, fit.residues), *others]
    )
    values = np.array([[each.value for each in row] for row in drawn])
    errors = np.sqrt(np.mean((values - [each.value for each in best]) ** 2, axis=0))
    parameters = [a._replace(error=float(b)) for a, b in zip(best, errors, strict=True)]
    if friction and not input_:
        error = math.hypot(friction.error, _SPLIT * friction.level)
        unit = log.recordings[0].inputs[0].unit
        parameters.insert(2, Parameter("dry friction", friction.level, error, unit))
    above, below = (
        each * log.dt ** np.arange(len(each))[::-1]
        for each in fit.form.polynomials(fit.residues[:, output, input_])
    )
    lowest = below[np.flatnonzero(below)[-1]]
    above, below = np.trim_zeros(above / lowest, "f"), below / lowest
    label, dead_time = _label(fit.form, friction), fit.form.dead_time * log.dt
    return Path(
        input_, output, label, above.tolist() or [0.0], below.tolist(), dead_time, parameters
    )


def _parameters(form: Form, residues: Array, dt: float) -> Iterator[Parameter]:
    if form.has_body:
        inertia, viscous = _inertia_and_viscous(form, residues, dt)
        yield Parameter("inertia", inertia, 0.0)
        yield Parameter("viscous friction", viscous, 0.0)
    for i, term in enumerate((each for each in form.terms if each.is_mode), 1):
        frequency, damping = map(math.exp, term.numbers)
        yield Parameter(f"frequency of mode {i}", frequency / (2 * math.pi * dt), 0.0, "Hz")
        yield Parameter(f"damping ratio of mode {i}", damping, 0.0)
    lags = [math.exp(-each.numbers[0]) for each in form.terms if each.kind == "lag"]
    for each in (*lags, form.lag):
        yield Parameter("time constant", each * dt, 0.0, "s")
    yield Parameter("dead time", form.dead_time * dt, 0.0, "s")
