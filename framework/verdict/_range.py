"""The operating points at which a loop is judged."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from framework.arrays import Array
from framework.identification import Identification
from framework.models import OperatingPoint

# An end lies this share of an output's range inside it, since noise and overshoot widen the range.
_INSIDE = 0.05
# The other signals are where they were on average while that output was in this share of it.
_NEAR = 0.1
# An input keeps this share of its logged range from a bound, so that small moves are not clipped.
_HEADROOM = 0.02
# The static gain is taken this little beside z = 1, where that of an integrator is finite.
_ALMOST_STATIC = np.array([1 + 1e-9 + 0j])


def other_points(found: Identification, bounds: tuple[Array, Array]) -> list[OperatingPoint]:
    """Return both ends of each output's range, and the points of a model that has several.

    Such a point takes the place of an end that is near it.
    The inputs stay within the log's range, and within the ``bounds``.
    """
    own, moved = list(found.plant_model.points()), found.log.moved_inputs
    logged = np.vstack([each.u[:, :moved] for each in found.log.recordings])
    room = np.minimum(_HEADROOM * np.ptp(logged, axis=0), (bounds[1] - bounds[0]) / 2)
    ends = [
        dataclasses.replace(each, u=each.u.clip(logged.min(axis=0), logged.max(axis=0)))
        for each in _ends(found, own)
    ]
    others = [each for each in own if each is not found.middle]
    for end in list(ends) if others and len(own[0].y) == 1 else ():
        nearest = min(others, key=lambda each: abs(each.y - end.y).item())
        if abs(nearest.y - end.y) < _NEAR * np.ptp([each.y for each in own]) and not nearest.name:
            others[others.index(nearest)] = dataclasses.replace(nearest, name=end.name)
            ends.remove(end)
    return [
        dataclasses.replace(each, u=each.u.clip(bounds[0] + room, bounds[1] - room))
        for each in [*ends, *others]
    ]


def _ends(found: Identification, known: Sequence[OperatingPoint]) -> Iterator[OperatingPoint]:
    log = found.log
    u, y = (np.vstack([getattr(each, name) for each in log.recordings]) for name in "uy")
    outputs, trusted = log.recordings[0].outputs, np.vstack(log.trusted)
    for i, channel in enumerate(outputs):
        low, high = y[trusted[:, i], i].min(), y[trusted[:, i], i].max()
        of = "the logged range" if len(outputs) == 1 else f"the logged range of '{channel.name}'"
        for side, end, inwards in (("low", low, high - low), ("high", high, low - high)):
            near = np.abs(y[:, i] - end) <= _NEAR * abs(inwards)
            target, d = y[near].mean(axis=0), u[near, log.moved_inputs :].mean(axis=0)
            target[i] = end + _INSIDE * inwards
            holding = _input_that_holds(target, d, found, known)
            yield OperatingPoint(holding, target, d, f"the {side} end of {of}")


def _input_that_holds(
    y: Array, d: Array, found: Identification, known: Sequence[OperatingPoint]
) -> Array:
    """By the local model at the nearest of the points at which the plant is known to rest."""
    u_scale, y_scale = found.log.spreads
    nearest = min(known, key=lambda each: float(np.linalg.norm((each.y - y) / y_scale)))
    gain = found.plant_model.local(nearest).response(_ALMOST_STATIC).values[0].real
    moved = len(nearest.u)
    missing = (y - nearest.y - gain[:, moved:] @ (d - nearest.d)) / y_scale
    scaled = gain[:, :moved] * u_scale[:moved] / y_scale[:, np.newaxis]
    return np.asarray(nearest.u + u_scale[:moved] * np.linalg.lstsq(scaled, missing)[0])
