"""Dry friction, from the equation of motion of an axis below its resonances.

The input is regressed on the acceleration, the velocity and its sign, which is the inverse dynamic
model of robotics. Further derivatives take up the delay and the compliance.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from framework import Recording
from framework.arrays import Array
from framework.identification import ScreenedLog

_SHORTEST, _MOST_ROWS = 100, 200_000
# The regression is tried up to each of these frequencies, in cycles per sample.
_CUTOFFS = np.geomspace(2e-4, 0.25, 25)
_FEWEST_LINES = 25
# This share of a record is tapered, or its high frequencies would leak into the low ones.
_TAPER = 0.1
# Friction counts from so many standard errors, if it also cuts the equation's error by this factor.
_SIGNIFICANT, _CUTS = 6.0, 1.15
# In shares of the input's RMS value: what the equation may leave, the least that the inertia takes,
# and the most that a spring does. A process with a dead zone or with backlash fails these.
_LEFT, _INERTIA, _SPRING = 0.25, 0.25, 0.15
_ACCELERATION, _VELOCITY, _FRICTION, _JERK, _POSITION, _INPUT = 0, 1, 2, 3, 4, -1


class Friction(NamedTuple):
    level: float
    """In the units of the input."""
    error: float
    """Its standard error."""
    delay: float
    """The samples after which the input reaches the place where the friction acts."""
    measures_speed: bool
    corners: tuple[float, float]
    """The 95 % interval of the viscous friction over the inertia, in radians per sample."""

    def removed_from(self, log: ScreenedLog) -> ScreenedLog:
        """Return the log whose input is what is left to move the axis."""

        def net(each: Recording) -> Recording:
            rows = np.arange(len(each))
            signs = _directions(_velocity(each.y[:, 0], self.measures_speed))
            u = each.u.copy()
            u[:, 0] -= self.level * np.interp(rows + self.delay, rows, signs)
            return each.replace(u=u)

        return dataclasses.replace(log, recordings=list(map(net, log.recordings)))


def friction_in(log: ScreenedLog, measures_speed: bool) -> Friction | None:
    """Return None unless the log is that of a single axis, and shows dry friction."""
    first = log.recordings[0]
    if (log.moved_inputs, len(first.outputs)) != (1, 1) or first.response is not None:
        return None
    parts = [
        _spectra(each, measures_speed)
        for each in log.most_excited(_MOST_ROWS).recordings
        if len(each) >= _SHORTEST
    ]
    if not parts:
        return None
    cycles, lines = (np.concatenate(each) for each in zip(*parts, strict=True))
    fits = (_Regression(lines[cycles <= each]) for each in _CUTOFFS)
    usable = [each for each in fits if each.lines >= _FEWEST_LINES]
    best = min(usable, key=lambda each: each.error_of(_FRICTION), default=None)
    if best is None or not best.shows_friction():
        return None
    weights = best.weights
    delay = float(np.clip(weights[_JERK] / weights[_ACCELERATION], 0, len(first) / 10))
    corner = max(weights[_VELOCITY] / weights[_ACCELERATION], 0.0)
    half = 2 * best.error_of(_VELOCITY) / abs(weights[_ACCELERATION])
    corners = float(max(corner - half, 0.0)), float(corner + half)
    return Friction(
        float(weights[_FRICTION]), best.error_of(_FRICTION), delay, measures_speed, corners
    )


def _velocity(y: Array, measures_speed: bool) -> Array:
    return y if measures_speed or len(y) < 2 else np.asarray(np.gradient(y))


def _directions(velocity: Array) -> Array:
    """The mean sign from each sample to the next, if the velocity changes steadily in between."""
    later = np.append(velocity[1:], velocity[-1])
    return np.asarray((velocity + later) / (np.abs(velocity) + np.abs(later) + 1e-300))


def _spectra(recording: Recording, measures_speed: bool) -> tuple[Array, Array]:
    """Return the frequencies, and the real and imaginary parts of the equation's terms at each."""
    from scipy.signal.windows import tukey

    def at_the_samples(held: Array) -> Array:
        return np.asarray((held + np.append(held[0], held[:-1])) / 2)

    y = recording.y[:, 0]
    velocity = _velocity(y, measures_speed)
    acceleration = np.gradient(velocity)
    signs, jerk = at_the_samples(_directions(velocity)), np.gradient(acceleration)
    position = np.cumsum(y) if measures_speed else y
    terms = [acceleration, velocity, signs, jerk, position, np.gradient(jerk), np.gradient(signs)]
    inputs = [at_the_samples(each) for each in recording.u.T[::-1]]
    columns, taper = np.column_stack([*terms, *inputs]), tukey(len(y), _TAPER)
    columns -= taper @ columns / taper.sum()
    lines = np.fft.rfft(columns * taper[:, np.newaxis], axis=0)[1:] / np.sqrt(len(y))
    return np.tile(np.fft.rfftfreq(len(y))[1:], 2), np.vstack([lines.real, lines.imag])


class _Regression:
    """Of the last column on the others."""

    def __init__(self, rows: Array) -> None:
        self.lines, gram = len(rows) // 2, rows.T @ rows
        self._sizes = np.sqrt(np.diag(gram)) + 1e-100
        scaled = gram / np.outer(self._sizes, self._sizes)
        self._inverse = np.linalg.inv(scaled[:-1, :-1] + 1e-12 * np.eye(len(gram) - 1))
        self._shares = self._inverse @ scaled[:-1, -1]
        self._left = max(float(1 - self._shares @ scaled[:-1, -1]), 1e-12)
        self.weights = self._shares * self._sizes[_INPUT] / self._sizes[:-1]

    def error_of(self, term: int) -> float:
        variance = self._left / (2 * self.lines - len(self.weights)) * self._inverse[term, term]
        return float(np.sqrt(variance) * self._sizes[_INPUT] / self._sizes[term])

    def shows_friction(self) -> bool:
        shares = self._shares * np.sign(self._shares[_ACCELERATION])
        without = self._left + shares[_FRICTION] ** 2 / self._inverse[_FRICTION, _FRICTION]
        return bool(
            shares[_FRICTION] > 0
            and abs(self.weights[_FRICTION]) > _SIGNIFICANT * self.error_of(_FRICTION)
            and without > _CUTS**2 * self._left
            and self._left < _LEFT**2
            and shares[_ACCELERATION] > _INERTIA
            and abs(shares[_POSITION]) < _SPRING
        )
