"""A nonlinear model in words, and its local model in continuous time."""

from collections.abc import Iterator, Sequence

import numpy as np

from ddc_plugins.nonlinear._dynamics import Dynamics
from ddc_plugins.nonlinear._model import NonlinearModel
from ddc_plugins.nonlinear._structure import (
    DAMPING,
    DEAD_TIME,
    LAG,
    PAIR,
    SENSOR,
    ZERO,
    Kind,
    Structure,
)
from framework import Recording
from framework.arrays import Array
from framework.identification import Parameter, Path
from framework.models import OperatingPoint

_VARYING = {Kind.GAIN: "gain", Kind.LAG: "lag", Kind.DEAD_TIME: "dead time"}


def in_words(structures: Sequence[Structure], recording: Recording) -> str:
    kinds: dict[str, set[Kind]] = {}
    for structure, output in zip(structures, recording.outputs, strict=True):
        for kind, signal in sorted(structure.profiles):
            kinds.setdefault((*recording.inputs, output)[signal].name, set()).add(kind)
    curved = [f"'{name}'" for name in kinds if Kind.SLOPE in kinds[name]]
    parts = [f"a curve on {_listed(curved)}"] if curved else []
    for name, own in kinds.items():
        if varying := [word for kind, word in _VARYING.items() if kind in own]:
            verb = "varies" if len(varying) == 1 else "vary"
            parts.append(f"a {_listed(varying)} that {verb} with '{name}'")
    dynamics = _dynamics_in_words(structures[0]) if len(structures) == 1 else "process models"
    return f"{dynamics}, with {', and '.join(parts)}"


def local_paths(
    best: NonlinearModel, draws: Sequence[NonlinearModel], point: OperatingPoint
) -> Iterator[Path]:
    """Yield the paths at the point. The scatter of the draws gives the standard errors."""
    for i, j in np.ndindex(len(point.y), len(point.inputs)):
        own, *others = (list(_numbers(each, point, i, j)) for each in (best, *draws))
        drawn = np.array([[each.value for each in other] for other in others])
        errors = np.sqrt(np.mean((drawn - [each.value for each in own]) ** 2, axis=0)).tolist()
        numerator, denominator = _polynomials(best, point, i, j)
        yield Path(
            input=j,
            output=i,
            structure=f"{_dynamics_in_words(best.outputs[i].structure)}, in mid-range",
            numerator=numerator.tolist(),
            denominator=denominator.tolist(),
            dead_time=own[-1].value,
            parameters=[each._replace(error=e) for each, e in zip(own, errors, strict=True)],
        )


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _dynamics_in_words(structure: Structure) -> str:
    parts = ["one integrator"] * structure.integrates + ["two lags"]
    return _listed([*parts, *["a pair of poles", "one zero"] * structure.has_pair, "dead time"])


def _at(model: NonlinearModel, point: OperatingPoint, i: int) -> tuple[Dynamics, Array, Array]:
    """An output's dynamics, and its gains and its paths' parameters in units and seconds."""
    dynamics, dt = model.outputs[i], model.log.dt
    x, z = model.u_scale.scaled(point.inputs), model.y_scale.scaled(point.y)
    (gains,), (slowing,), (stretch,) = dynamics.local(x[np.newaxis], z[[i]])
    paths = dynamics.structure.paths(dynamics.numbers[0]).copy()
    paths[:, [LAG, PAIR, DEAD_TIME]] *= dt * np.array([slowing, slowing, stretch])
    per_second = 1 / dt if dynamics.structure.integrates else 1.0
    return dynamics, gains * per_second * model.y_scale.half[i] / model.u_scale.half, paths


def _numbers(model: NonlinearModel, point: OperatingPoint, i: int, j: int) -> Iterator[Parameter]:
    dynamics, gains, paths = _at(model, point, i)
    name, unit = ("slope", "1/s") if dynamics.structure.integrates else ("gain", "")
    yield Parameter(name, gains[:, j].sum(), 0.0, unit)
    yield Parameter("time constant", paths[j, LAG], 0.0, "s")
    if dynamics.structure.has_pair:
        yield Parameter("natural frequency", 1 / paths[j, PAIR], 0.0, "rad/s")
        yield Parameter("damping ratio", paths[j, DAMPING], 0.0)
        yield Parameter("time constant of the zero", paths[j, ZERO] * paths[j, PAIR], 0.0, "s")
    yield Parameter("time constant", dynamics.numbers[0, SENSOR] * model.log.dt, 0.0, "s")
    yield Parameter("dead time", paths[j, DEAD_TIME], 0.0, "s")


def _polynomials(
    model: NonlinearModel, point: OperatingPoint, i: int, j: int
) -> tuple[Array, Array]:
    """An input acts through its own path, and through each whose gain it changes."""
    dynamics, gains, paths = _at(model, point, i)
    numerator: Array = np.zeros(1)
    denominator: Array = np.ones(1)
    for gain, path in zip(gains[:, j], paths, strict=True):
        above, below = np.array([gain]), np.array([path[LAG], 1])
        if dynamics.structure.has_pair:
            above = gain * np.array([path[ZERO] * path[PAIR], 1])
            below = np.polymul(below, [path[PAIR] ** 2, 2 * path[DAMPING] * path[PAIR], 1])
        if gain:
            numerator = np.polyadd(np.convolve(numerator, below), np.convolve(above, denominator))
            denominator = np.convolve(denominator, below)
    sensor = [dynamics.numbers[0, SENSOR] * model.log.dt, 1, *[0] * dynamics.structure.integrates]
    return np.asarray(np.polymul(numerator, [1.0]), float), np.convolve(denominator, sensor)
