"""Fitting A y = B u + C e, with white e (ARMAX).

That form holds for noise on the output, for unstable plants and for closed-loop data. The order
and delay minimise the Bayesian information criterion, and the coefficients the prediction error.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from framework.arrays import Array
from framework.identification.regression import UnknownStart, lagged, least_squares, stacked
from framework.lti import TransferFunction
from framework.lti.polynomials import ONE, delayed, filtered, mirrored, root_radius

_HIGHEST_ORDER, _LONGEST_DELAY = 8, 120
# Residuals below this share of the output's spread are rounding error.
_EXACT = 1e-10
_NOISE_RADIUS = 0.9999
# A step that lowers the information criterion by less is not worth taking.
_LEAST_GAIN = 0.3


@dataclass(frozen=True)
class ArmaxModel:
    delay: int
    parameters: Array
    """a1..an, then b1..bn, then c1..cn."""
    variance: float
    score: float
    """The information criterion: lower is better, and 2 more is e times less likely."""
    sensitivity: Array
    """The derivatives of the residual by the parameters, as their triangular factor."""

    @property
    def order(self) -> int:
        return len(self.parameters) // 3

    @property
    def reach(self) -> int:
        """How many samples back the model looks."""
        return self.delay + self.order - 1

    @property
    def noise(self) -> Array:
        return np.append(1.0, np.split(self.parameters, 3)[2])

    def plant(self, change: Array | float = 0.0) -> TransferFunction:
        a, b, _ = np.split(self.parameters + change, 3)
        return TransferFunction(delayed(b, self.delay), np.append(1.0, a))

    def noise_filter(self, scale: float) -> TransferFunction:
        return TransferFunction(scale * math.sqrt(self.variance) * self.noise, self.plant().den)

    def drawn(self, count: int, random: np.random.Generator) -> list[TransferFunction]:
        spread = math.sqrt(self.variance) * np.linalg.pinv(self.sensitivity, rcond=1e-12)
        return list(map(self.plant, random.standard_normal((count, len(spread))) @ spread.T))

    def innovations(self, u: Array, y: Array) -> Array:
        if len(u) < 2 * self.reach + 10:
            return np.zeros(len(u))
        block = ArmaxRegression.block(u, y, self.order, self.delay)
        return np.pad(ArmaxRegression([block[self.reach :]], self.noise).residual, (self.reach, 0))

    def starts_at_zero(self, u: Array, y: Array) -> bool:
        block = ArmaxRegression.block(u, y, self.order, self.delay)
        at_zero = ArmaxRegression([block], self.noise, from_zero=True)
        from_zero = np.sum(at_zero.improved().residual ** 2)
        from_anywhere = np.sum(self.innovations(u, y) ** 2)
        # The information criterion's penalty for an offset and a starting state, and room for the
        # rows that they leave out.
        chance = (self.order + 1) * math.log(len(u)) + self.reach + 4 * math.sqrt(2 * self.reach)
        return bool(from_zero - from_anywhere < chance * self.variance)


def search(segments: Sequence[Array]) -> list[ArmaxModel]:
    """Models of columns u and y, the best first. The order rises while that helps."""
    shortest = min(map(len, segments))
    longest_delay = min(shortest // 4, _LONGEST_DELAY)
    found: dict[tuple[int, int], ArmaxModel] = {}
    # The first guess of the noise suits a slow plant with noise on its output.
    noise = np.array([1.0, -0.7])
    for order in range(1, min(shortest // 15, _HIGHEST_ORDER) + 1):
        noise = np.pad(noise, (0, order + 1 - len(noise)))
        while (
            order,
            delay := ArmaxRegression.best_delay(segments, noise, longest_delay),
        ) not in found:
            found[order, delay] = _fit(segments, delay, noise)
            noise = found[order, delay].noise
            # Too low an order takes lag for delay, so a higher one finds no longer delay.
            longest_delay = min(longest_delay, max(each for _, each in found) + 15)
        best = min(found.values(), key=lambda each: each.score)
        if best.variance <= _EXACT**2 or best.order + 2 <= order:
            break
    # A sample more or less of delay is the commonest doubt, and it matters for the margins.
    for delay in (max(best.delay - 1, 1), best.delay + 1):
        if (best.order, delay) not in found:
            found[best.order, delay] = _fit(segments, delay, best.noise)
    return sorted(found.values(), key=lambda each: each.score)


def _fit(segments: Sequence[Array], delay: int, noise: Array) -> ArmaxModel:
    order, samples = len(noise) - 1, sum(map(len, segments))
    blocks = [
        ArmaxRegression.block(u, y, order, delay)[delay + order - 1 :]
        for u, y in map(np.transpose, segments)
    ]
    best = ArmaxRegression(blocks, noise).improved()
    variance = max(best.variance, _EXACT**2)
    unknowns = 3 * order + (order + 1) * len(blocks)
    score = samples * math.log(variance) + unknowns * math.log(samples)
    factor = np.asarray(np.linalg.qr(best.derivatives, mode="r"))
    return ArmaxModel(delay, np.append(best.weights, best.noise[1:]), variance, score, factor)


class ArmaxRegression:
    """The least-squares ``weights`` of A and B in A y = B u + C e, for the ``noise`` polynomial C.

    It takes a ``block`` for each segment, whose initial state is unknown unless ``from_zero``.
    """

    def __init__(self, blocks: Sequence[Array], noise: Array, from_zero: bool = False) -> None:
        self.noise, self._blocks, self._from_zero = noise, blocks, from_zero
        self._filters: list[Callable[[Array], Array]] = [
            functools.partial(filtered, ONE, noise)
            if from_zero
            else UnknownStart(noise, len(block))
            for block in blocks
        ]
        parts = [each(block) for each, block in zip(self._filters, blocks, strict=True)]
        y, self._regressors = np.hsplit(stacked(parts), [1])
        self.weights = least_squares(self._regressors, y[:, 0])[0]
        self._residuals = [part[:, 0] - part[:, 1:] @ self.weights for part in parts]
        self.residual = stacked(self._residuals)
        self.variance = float(np.mean(self.residual**2))

    @staticmethod
    def block(u: Array, y: Array, order: int, delay: int) -> Array:
        """Return the columns y, the regressors of A, and those of B. A delay of 1 is the least."""
        by_b = lagged(u, delay + order - 1)[:, delay:]
        return np.column_stack([y, -lagged(y, order)[:, 1:], by_b])

    @staticmethod
    def best_delay(segments: Sequence[Array], noise: Array, longest: int) -> int:
        """Return the delay that fits segments of columns u and y best, for this polynomial C."""
        order = len(noise) - 1
        gram = np.zeros((2 * order + longest,) * 2)
        for segment in segments:
            # As if the signals had been at their first values before.
            u, y = filtered(ONE, noise, segment - segment[0]).T
            columns = np.hstack([lagged(y, order), lagged(u, longest + order - 1)[:, 1:]])
            explained = UnknownStart(noise, len(u)).basis.T @ columns
            gram += columns.T @ columns - explained.T @ explained
        lags = np.arange(1, order + 1)
        chosen = np.array([[*lags, *(order + shift + lags)] for shift in range(longest)])
        normal, right = gram[chosen[:, :, np.newaxis], chosen[:, np.newaxis]], gram[chosen, 0]
        # The ridge keeps the equations solvable if the order is higher than exact data need.
        normal = normal * (1 + 1e-13 * np.eye(2 * order)) + 1e-30 * np.eye(2 * order)
        weights = np.linalg.solve(normal, right[..., np.newaxis])[..., 0]
        return 1 + int(np.argmax(np.sum(weights * right, axis=1)))

    def improved(self) -> "ArmaxRegression":
        """Return the regression after Gauss-Newton steps on C."""
        best = self
        for _ in range(40):
            if best.variance <= _EXACT**2:
                break
            # There is a false minimum on the unit circle, so the roots approach it by stages.
            within = min(1 - (1 - root_radius(best.noise)) / 3, _NOISE_RADIUS)
            enough = best.variance * (1 - _LEAST_GAIN / len(self.residual))
            trials = (
                ArmaxRegression(self._blocks, mirrored(each, within), self._from_zero)
                for each in best._proposals()
            )
            better = next((each for each in trials if each.variance < enough), None)
            if better is None:
                break
            best = better
        return best

    def _proposals(self) -> Iterator[Array]:
        """Other polynomials C to try, the most promising first."""
        order = len(self.noise) - 1
        step = least_squares(self.derivatives, self.residual)[0]
        gain = np.sum((self.derivatives @ step) ** 2) / self.variance
        if gain > _LEAST_GAIN:
            for length in (1.0, 0.3, 0.05):
                yield self.noise + np.append(0.0, length * step[-order:])
        # C = A is noise on the output. It leads out of many local minima.
        yield np.append(1.0, self.weights[:order])

    @functools.cached_property
    def derivatives(self) -> Array:
        """The derivatives of the prediction by the weights, and then by the coefficients of C."""
        by_noise = [
            each(lagged(residual, len(self.noise) - 1)[:, 1:])
            for each, residual in zip(self._filters, self._residuals, strict=True)
        ]
        return np.hstack([self._regressors, stacked(by_noise)])
