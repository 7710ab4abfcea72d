"""The operating points that stand for the whole range of a log."""

from collections.abc import Sequence

import numpy as np

from ddc_plugins.nonlinear._data import Scale
from ddc_plugins.nonlinear._dynamics import Dynamics
from ddc_plugins.nonlinear._structure import DEAD_TIME, LAG, PAIR, SENSOR
from framework.arrays import Array
from framework.identification import ScreenedLog
from framework.models import OperatingPoint

# Points are added until every other place is within about a fifth of one in gain, lag and dead
# time, and within a seventh of the range in position.
_CLOSE, _POSITION, _MOST_POINTS = 0.18, 0.6, 13
# Places are rounded to so many levels of each signal.
_LEVELS, _MOST_PLACES = 80, 2000
# A place with less than this share of the usual gain is in a dead zone, or against a stop.
_FLAT = 0.06


def places_of(
    outputs: Sequence[Dynamics], log: ScreenedLog, u_scale: Scale, y_scale: Scale
) -> tuple[Array, Array]:
    """Return the scaled inputs and outputs of rest all along the way that the log took."""
    signals = np.vstack([np.hstack([each.u, each.y]) for each in log.recordings])
    x, z = np.split(signals, [len(u_scale.half)], axis=1)
    integrating = [each.structure.integrates for each in outputs]
    way = np.hstack([u_scale.scaled(x), y_scale.scaled(z).clip(-1, 1) * integrating])
    # A step passes over the levels between its ends.
    length = np.append(0, np.abs(np.diff(way, axis=0)).max(axis=1).cumsum())
    along = np.linspace(0, length[-1], int(min(length[-1] * _LEVELS, 1e5)) + 2)
    way = np.column_stack([np.interp(along, length, each) for each in way.T])
    way = np.unique(np.round(way * _LEVELS / 2), axis=0) * 2 / _LEVELS
    x, z = np.split(way[:: len(way) // _MOST_PLACES + 1], [len(u_scale.half)], axis=1)
    for i, each in enumerate(outputs):
        z[:, i] = z[:, i] if integrating[i] else each.rest(x)
    # A controller's brief kicks lead to no rest that the log has seen.
    beyond = np.abs(z).max(axis=1)
    kept = beyond <= max(1.02, np.quantile(beyond, 0.1))
    return x[kept], z[kept]


def features_of(outputs: Sequence[Dynamics], x: Array, z: Array, moved: int) -> Array:
    """Return the gains, the lag and the dead time of the loops, shaped (3, places, outputs)."""
    features = []
    for each, level in zip(outputs, z.T, strict=True):
        gains, slowing, stretch = each.local(x, level)
        gains = gains.sum(axis=1)[:, :moved]
        strongest = int(np.abs(gains).mean(axis=0).argmax())
        path = each.structure.paths(each.numbers[0])[strongest]
        lag = (path[LAG] + 2 * path[PAIR] * each.structure.has_pair) * slowing
        sensor = each.numbers[0, SENSOR]
        dead_time = path[DEAD_TIME] * stretch + np.minimum(lag, sensor) + 1
        features.append([gains[:, strongest], np.maximum(lag, sensor) + 1, dead_time])
    return np.moveaxis(np.array(features), 0, -1)


def points_of(
    outputs: Sequence[Dynamics], log: ScreenedLog, u_scale: Scale, y_scale: Scale
) -> list[OperatingPoint]:
    """Return points from the lowest first output to the highest. Each next is the most unlike."""
    x, z = places_of(outputs, log, u_scale, y_scale)
    gains, *times = features_of(outputs, x, z, log.moved_inputs)
    responds = (np.abs(gains) >= _FLAT * np.abs(gains).mean(axis=0)).any(axis=1)
    sizes = np.sign(gains) * np.log1p(np.abs(gains) / (_FLAT * np.abs(gains).mean(axis=0) + 1e-100))
    positions = [_POSITION * each / max(len(each.T) / 1.5, 1) for each in (x, z)]
    described = np.hstack([sizes, *np.log(times), *positions])[responds]
    x, z = x[responds], z[responds]
    middle = np.linalg.norm(np.hstack([x - np.median(x, axis=0), z - np.median(z, axis=0)]), axis=1)
    chosen = [int(middle.argmin())]
    distances = np.abs(described - described[chosen[0]]).max(axis=1)
    while len(chosen) < 3 or (len(chosen) < _MOST_POINTS and distances.max() > _CLOSE):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.abs(described - described[chosen[-1]]).max(axis=1))
    return [
        OperatingPoint(u[: log.moved_inputs], y_scale.in_units(z[i]), u[log.moved_inputs :])
        for i in sorted(set(chosen), key=lambda each: z[each, 0])
        for u in [u_scale.in_units(x[i])]
    ]
