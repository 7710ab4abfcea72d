"""Regression under the noise of a process log: sensor noise, a wandering load, and drift.

The noise is white, plus a random walk through a lag, and both pass a first-order sensor filter.
Whitening by that model keeps a fit right under drift and in closed loop. Each segment has its own
offset, ramp and initial state. The likelihood is the restricted one, which allows for the offset
and the ramp. Without that, a short test would seem to have no wandering load.
"""

import cmath
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from framework.arrays import Array
from framework.identification._fitting.sensor_faults import Mask

NOISE_PARAMETERS = 3
# Errors below this, in standard deviations of the output, are rounding.
_EXACT = 1e-6
_RIDGE, STEP = 1e-12, 1e-5


def noise_bounds(rows: int) -> tuple[Array, Array]:
    """Bound the logarithms of the walk's crossover and lag, and the pole of the sensor filter."""
    low = np.array([math.log(0.3 / rows), math.log(0.2), -0.3])
    return low, np.array([math.log(10), math.log(3 * rows), 0.98])


def first_noise(rows: int) -> Array:
    return np.array([math.log(min(30 / rows, 0.5)), math.log(max(rows / 300, 1)), 0.0])


def whitening_filter(noise: Array) -> tuple[Array, Array]:
    """Return the numerator and the denominator of the inverse of the noise model."""
    squared, pole = math.exp(2 * noise[0]), math.exp(-math.exp(-noise[1]))
    leak = (1 - pole) ** 2
    # With x = |1 - z|^2 the spectrum is 1 + walk / (x (leak + pole x)). Its zeros are factorised.
    walk = squared * (leak + pole * squared)
    half = -(leak + cmath.sqrt(leak**2 - 4 * pole * walk)) / 2
    zeros = []
    for x in (half / pole, walk / half):
        middle, radius = 1 - x / 2, cmath.sqrt(x * (x / 4 - 1))
        zeros.append(1 / max(middle + radius, middle - radius, key=abs))
    numerator = np.convolve([1.0, -1 - pole, pole], [1.0, -noise[2]])
    return numerator, np.array([1.0, -sum(zeros).real, (zeros[0] * zeros[1]).real])


class Rows:
    """The trusted rows of one output, which are whitened as if they followed each other."""

    def __init__(self, trusted: Mask) -> None:
        segments, self.length = trusted.shape
        counts = trusted.sum(axis=1)
        self.count, self.segments = int(counts.sum()), int(np.count_nonzero(counts))
        self.used = np.arange(max(counts.max(), 1)) < counts[:, np.newaxis]
        order = np.argsort(~trusted, axis=1, kind="stable")[:, : self.used.shape[1]]
        self._index = order + self.length * np.arange(segments)[:, np.newaxis]
        self._complete = bool(trusted.all())
        # This keeps a response that decays from reaching denormal numbers, which are slow.
        self._dither = 1e-60 * (-1.0) ** np.arange(self.used.shape[1])
        line = np.stack([np.ones(self.length), np.linspace(0, 1, self.length)])
        self.trend = np.repeat(line[:, np.newaxis], segments, axis=1)

    def picked(self, signals: Array) -> Array:
        """Return the trusted rows of signals shaped (signals, segments, rows)."""
        if self._complete:
            return signals
        return signals.reshape(len(signals), -1)[:, self._index]

    def whitened(self, signals: Array, noise: Array) -> Array:
        from scipy.signal import lfilter

        white = np.asarray(lfilter(*whitening_filter(noise), self.picked(signals) + self._dither))
        return white if self._complete else white * self.used


class NoisyRegression:
    """target = gains . regressors + (offset, ramp, initial state) . (trend, modes) + noise.

    The target is shaped (segments, rows), the regressors have a further first axis, and the modes
    are shaped (modes, rows).
    """

    def __init__(
        self, rows: Rows, target: Array, regressors: Array, modes: Array, noise: Array
    ) -> None:
        self.rows, self.noise = rows, noise
        self._own = 2 + len(modes)
        self._signals = self._stacked(target, regressors, modes)
        white = rows.whitened(self._signals, noise).transpose(1, 0, 2)
        self._white = white[:, :-1]
        gram = self._white @ self._white.transpose(0, 2, 1)
        self._volume = _log_volume(gram[:, :2, :2])
        gram += np.eye(len(gram[0])) * (_RIDGE * gram + 1e-100)
        own = self._own
        self._inverse_own = _inverse(gram[:, :own, :own])
        self._coupling = self._inverse_own @ gram[:, :own, own:]
        shared = (gram[:, own:, own:] - gram[:, own:, :own] @ self._coupling).sum(axis=0)
        self.inverse_information = _inverse(shared)
        """The covariance of the gains, for innovations of unit variance."""
        self._weights = self._solved(white[:, -1:])
        self.gains, self.starts = self._weights[0, own:, 0], self._weights[:, :own, 0]
        self.innovations = (white[:, -1:] - self._weights.transpose(0, 2, 1) @ self._white)[:, 0]
        self.spare = max(rows.count - 2 * rows.segments, 1)
        self.variance = float(np.sum(self.innovations**2)) / self.spare + _EXACT**2

    @property
    def deviance(self) -> float:
        """Minus twice the logarithm of the likelihood, but for a constant."""
        return self.spare * math.log(self.variance) + self._volume

    @property
    def residual(self) -> Array:
        """A vector whose sum of squares rises with the deviance."""
        floor = _EXACT * math.sqrt(self.spare)
        return np.append(self.innovations, floor) * self._weight(self._volume)

    @functools.cached_property
    def error(self) -> Array:
        """The noise in the target, before it is whitened."""
        return self._error_of(self._signals)

    def error_with(self, target: Array, regressors: Array, modes: Array) -> Array:
        """Return ``error`` for other signals with the present weights."""
        return self._error_of(self._stacked(target, regressors, modes))

    def jacobian(self, changes: list[Array]) -> Array:
        """Return the derivatives of ``residual`` by some parameters, and then by the noise's.

        ``changes`` holds the derivative of ``error`` by each of those parameters. The weights are
        taken to follow, as in Kaufman's form of variable projection.
        """
        columns = list(self.rows.whitened(np.array(changes), self.noise)) if changes else []
        growth = np.zeros(len(changes) + NOISE_PARAMETERS)
        signals = np.concatenate([self.rows.trend, self.error[np.newaxis]])
        for i, step in enumerate(STEP * np.eye(NOISE_PARAMETERS)):
            white = self.rows.whitened(signals, self.noise + step)
            columns.append((white[-1] - self.innovations) / STEP)
            trend = white[:2].transpose(1, 0, 2)
            volume = _log_volume(trend @ trend.transpose(0, 2, 1))
            growth[len(changes) + i] = (volume - self._volume) / (2 * self.spare * STEP)
        free = np.array(columns).transpose(1, 0, 2)
        free = free - self._solved(free).transpose(0, 2, 1) @ self._white
        by_row = np.pad(free.transpose(0, 2, 1).reshape(-1, len(columns)), ((0, 1), (0, 0)))
        return np.asarray(by_row * self._weight(self._volume) + np.outer(self.residual, growth))

    def inflation(self, derivatives: Array) -> float:
        """Return how much more the parameters scatter than white innovations would let them.

        This is the sandwich estimate over blocks of rows. It exceeds 1 where the model is wrong.
        """
        gains = (
            self._white[:, self._own :]
            - self._coupling.transpose(0, 2, 1) @ self._white[:, : self._own]
        )
        columns = np.hstack([derivatives, gains.transpose(0, 2, 1).reshape(len(derivatives), -1)])
        if not columns.shape[1]:
            return 1.0
        scores = np.linalg.qr(columns)[0] * self.innovations.reshape(-1, 1)
        blocks = np.add.reduceat(scores, np.arange(0, len(scores), max(len(scores) // 100, 3)))
        return max(float(np.sum(blocks**2)) / (scores.shape[1] * self.variance), 1.0)

    def _weight(self, volume: float) -> float:
        return math.exp(volume / (2 * self.spare))

    def _stacked(self, target: Array, regressors: Array, modes: Array) -> Array:
        repeated = np.broadcast_to(modes[:, np.newaxis], (len(modes), *target.shape))
        return np.concatenate([self.rows.trend, repeated, regressors, target[np.newaxis]])

    def _error_of(self, signals: Array) -> Array:
        explained = self._weights.transpose(0, 2, 1) @ signals[:-1].transpose(1, 0, 2)
        return np.asarray(signals[-1] - explained[:, 0])

    def _solved(self, targets: Array) -> Array:
        """The weights for targets shaped (segments, targets, rows), as (segments, weights, targets)."""
        own, shared = np.split(self._white @ targets.transpose(0, 2, 1), [self._own], axis=1)
        right = (shared - self._coupling.transpose(0, 2, 1) @ own).sum(axis=0)
        gains = self.inverse_information @ right
        starts = self._inverse_own @ own - self._coupling @ gains
        return np.concatenate([starts, np.broadcast_to(gains, shared.shape)], axis=1)


@dataclass(frozen=True)
class Search:
    """A nonlinear least-squares problem whose last parameters are those of the noise."""

    regression: Callable[[Array], NoisyRegression]
    changes: Callable[[Array, NoisyRegression], list[Array]]
    """Gives the derivatives of the regression's error by the other parameters."""

    def minimum(
        self, start: Array, low: Array, high: Array, scale: Array, evaluations: int = 25
    ) -> tuple[Array, NoisyRegression]:
        from scipy.optimize import least_squares

        @functools.lru_cache(maxsize=2)
        def at(key: bytes) -> NoisyRegression:
            return self.regression(np.frombuffer(key))

        # The search is in steps from the start, so that its first trust region has the radius 1.
        start = np.clip(start, low + 1e-2 * scale, high - 1e-2 * scale)

        def residual(steps: Array) -> Array:
            return at((start + scale * steps).tobytes()).residual

        def jacobian(steps: Array) -> Array:
            x = start + scale * steps
            return at(x.tobytes()).jacobian(self.changes(x, at(x.tobytes()))) * scale

        origin = np.zeros(len(start))
        steps = least_squares(
            residual,
            origin,
            jacobian,
            bounds=((low - start) / scale, (high - start) / scale),
            ftol=0.2 / len(residual(origin)),
            xtol=1e-7,
            gtol=None,
            max_nfev=evaluations,
        ).x
        best = start + scale * steps
        return best, at(best.tobytes())


def with_best_noise(rows: Rows, error: Array, modes: Array, start: Array) -> NoisyRegression:
    """Return the regression of a model's output error on its trend, modes and noise."""
    none = np.zeros((0, *error.shape))
    search = Search(lambda noise: NoisyRegression(rows, error, none, modes, noise), lambda *_: [])
    return search.minimum(start, *noise_bounds(rows.length), np.array([1.0, 1.0, 0.3]))[1]


def _log_volume(grams: Array) -> float:
    determinants = grams[:, 0, 0] * grams[:, 1, 1] * (1 + 1e-9) - grams[:, 0, 1] ** 2
    return float(np.log(determinants[determinants > 0]).sum())


def _inverse(grams: Array) -> Array:
    size = np.sqrt(np.maximum(np.diagonal(grams, axis1=-2, axis2=-1), 1e-100))
    scale = size[..., np.newaxis] * size[..., np.newaxis, :]
    return np.asarray(np.linalg.inv(grams / scale + _RIDGE * np.eye(size.shape[-1])) / scale)
