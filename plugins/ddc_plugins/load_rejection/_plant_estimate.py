"""A rough model of the plant, for judging a loop and for the spectra that a filter needs.

The model is A y = B u + C e with white e (ARMAX). That form holds for noise on the output, for
unstable plants and for closed-loop data. Its order and delay minimise the Bayesian information
criterion, and its coefficients the prediction error (Ljung, System Identification, 1999).
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddc_plugins.load_rejection._ratio import (
    ONE,
    Ratio,
    delay_of,
    delayed,
    filtered,
    mirrored,
    radius,
)
from ddc_plugins.load_rejection._regression import (
    UnknownStart,
    lagged,
    least_squares,
    stacked,
)
from framework.arrays import Array

_HIGHEST_ORDER, _LONGEST_DELAY, _MOST_SAMPLES = 8, 120, 30_000
_DRAWS = 100
# Residuals below this share of the output's spread are rounding error.
_EXACT = 1e-10
_NOISE_RADIUS = 0.9999
# A step that lowers the information criterion by less is not worth taking.
_LEAST_GAIN = 0.3


@dataclass(frozen=True)
class Candidate:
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
    def noise(self) -> Array:
        return np.append(1.0, np.split(self.parameters, 3)[2])

    def plant(self, change: Array | float = 0.0) -> Ratio:
        a, b, _ = np.split(self.parameters + change, 3)
        return Ratio(delayed(b, self.delay), np.append(1.0, a))


@dataclass(frozen=True)
class PlantEstimate:
    candidates: Sequence[Candidate]
    """The best first."""
    gain: float
    """What turns the candidates' normalised signals into the user's units."""
    y_scale: float

    @property
    def plant(self) -> Ratio:
        return self._in_units(self.candidates[0].plant())

    @property
    def delay(self) -> int:
        return delay_of(self.plant.num)

    @property
    def noise(self) -> Ratio:
        """The filter that makes the noise on y from white noise of variance 1."""
        best = self.candidates[0]
        return Ratio(self.y_scale * math.sqrt(best.variance) * best.noise, best.plant().den)

    def plausible_plants(self) -> list[Ratio]:
        """Plants that fit the data about as well, each as often as it is likely."""
        scores = np.array([each.score for each in self.candidates])
        likelihood = np.exp((scores[0] - scores) / 2)
        counts = np.round(_DRAWS * likelihood / likelihood.sum()).astype(int)
        random = np.random.default_rng(0)
        plants = []
        for each, count in zip(self.candidates, counts, strict=True):
            spread = math.sqrt(each.variance) * np.linalg.pinv(each.sensitivity, rcond=1e-12)
            changes = random.standard_normal((count, len(spread))) @ spread.T
            plants += [self._in_units(each.plant(change)) for change in changes]
        return plants

    def innovations(self, u: Array, y: Array) -> Array:
        """e, relative to the spread of y. It is zero where it would need earlier samples."""
        reach = len(self.plant.num) - 1
        if len(u) < 2 * reach + 10:
            return np.zeros(len(u))
        from_anywhere = UnknownStart(self.candidates[0].noise, len(u) - reach)
        return np.pad(from_anywhere(self._error(u, y)[reach:]), (reach, 0))

    def starts_at_zero(self, u: Array, y: Array) -> bool:
        """Whether an offset and a starting state would explain no more than chance does."""
        best = self.candidates[0]
        freedom = len(self.plant.num) + best.order
        from_zero = np.sum(filtered(ONE, best.noise, self._error(u, y)) ** 2)
        from_anywhere = np.sum(self.innovations(u, y) ** 2)
        # The difference is chi-square. This is four standard deviations above its mean.
        chance = freedom + 4 * math.sqrt(2 * freedom)
        return bool(from_zero - from_anywhere < chance * best.variance)

    def _error(self, u: Array, y: Array) -> Array:
        b, a = self.plant
        return (filtered(a, ONE, y) - filtered(b, ONE, u)) / self.y_scale

    def _in_units(self, plant: Ratio) -> Ratio:
        return Ratio(self.gain * plant.num, plant.den)


def estimate_plant(u: Sequence[Array], y: Sequence[Array]) -> PlantEstimate | None:
    """From one or more unbroken stretches. None if they are too short."""
    longest = max(map(len, u))
    kept = [i for i, each in enumerate(u) if len(each) >= max(longest // 4, 30)]
    if not kept:
        return None
    u_scale, y_scale = (float(np.std(stacked(side))) for side in (u, y))
    stretches = []
    for i in kept:
        part = _liveliest(u[i], max(_MOST_SAMPLES // len(kept), 1000))
        pair = np.column_stack([u[i][part] / u_scale, y[i][part] / y_scale])
        stretches.append(pair - pair.mean(axis=0))
    return PlantEstimate(_search(stretches), y_scale / u_scale, y_scale)


def _liveliest(u: Array, samples: int) -> slice:
    starts = np.linspace(0, max(len(u) - samples, 0), 1 + 2 * (len(u) // samples)).astype(int)
    start = max(starts, key=lambda each: np.var(u[each : each + samples]))
    return slice(start, start + samples)


def _search(stretches: Sequence[Array]) -> list[Candidate]:
    """Raise the order until two further ones have brought nothing."""
    shortest = min(map(len, stretches))
    longest_delay = min(shortest // 4, _LONGEST_DELAY)
    found: dict[tuple[int, int], Candidate] = {}
    # The first guess of the noise suits a slow plant with noise on its output.
    noise = np.array([1.0, -0.7])
    for order in range(1, min(shortest // 15, _HIGHEST_ORDER) + 1):
        noise = np.pad(noise, (0, order + 1 - len(noise)))
        while (order, delay := _best_delay(stretches, noise, longest_delay)) not in found:
            found[order, delay] = _fit(stretches, delay, noise)
            noise = found[order, delay].noise
            # Too low an order takes lag for delay, so a higher one finds no longer delay.
            longest_delay = min(longest_delay, max(each for _, each in found) + 15)
        best = min(found.values(), key=lambda each: each.score)
        if best.variance <= _EXACT**2 or best.order + 2 <= order:
            break
    # A sample more or less of delay is the commonest doubt, and it matters for the margins.
    for delay in (max(best.delay - 1, 1), best.delay + 1):
        if (best.order, delay) not in found:
            found[best.order, delay] = _fit(stretches, delay, best.noise)
    return sorted(found.values(), key=lambda each: each.score)


def _best_delay(stretches: Sequence[Array], noise: Array, longest: int) -> int:
    """The delay whose least-squares model fits best, for this noise polynomial."""
    order = len(noise) - 1
    gram = np.zeros((2 * order + longest,) * 2)
    for stretch in stretches:
        # As if the signals had been at their first values before.
        u, y = filtered(ONE, noise, stretch - stretch[0]).T
        columns = np.hstack([lagged(y, order), lagged(u, longest + order - 1)[:, 1:]])
        explained = UnknownStart(noise, len(u)).basis.T @ columns
        gram += columns.T @ columns - explained.T @ explained
    lags = np.arange(1, order + 1)
    chosen = np.array([[*lags, *(order + shift + lags)] for shift in range(longest)])
    normal, right = gram[chosen[:, :, np.newaxis], chosen[:, np.newaxis]], gram[chosen, 0]
    # The ridge keeps the equations solvable when the order is higher than exact data need.
    normal = normal * (1 + 1e-13 * np.eye(2 * order)) + 1e-30 * np.eye(2 * order)
    weights = np.linalg.solve(normal, right[..., np.newaxis])[..., 0]
    return 1 + int(np.argmax(np.sum(weights * right, axis=1)))


def _fit(stretches: Sequence[Array], delay: int, noise: Array) -> Candidate:
    """Gauss-Newton steps on C, with A and B by least squares for each."""
    order, samples = len(noise) - 1, sum(map(len, stretches))
    reach = delay + order - 1
    blocks = [
        np.column_stack([y, -lagged(y, order)[:, 1:], lagged(u, reach)[:, delay:]])[reach:]
        for u, y in (each.T for each in stretches)
    ]
    best = _Regression(blocks, noise)
    for _ in range(40):
        if best.variance <= _EXACT**2:
            break
        # There is a false minimum on the unit circle, so the roots approach it by stages.
        within = min(1 - (1 - radius(best.noise)) / 3, _NOISE_RADIUS)
        enough = best.variance * (1 - _LEAST_GAIN / samples)
        trials = (_Regression(blocks, mirrored(each, within)) for each in best.proposals())
        better = next((each for each in trials if each.variance < enough), None)
        if better is None:
            break
        best = better
    variance = max(best.variance, _EXACT**2)
    unknowns = 3 * order + (order + 1) * len(blocks)
    score = samples * math.log(variance) + unknowns * math.log(samples)
    factor = np.asarray(np.linalg.qr(best.derivatives, mode="r"))
    return Candidate(delay, np.append(best.weights, best.noise[1:]), variance, score, factor)


class _Regression:
    """A and B for one C. Each block holds y and its regressors, for one stretch."""

    def __init__(self, blocks: Sequence[Array], noise: Array) -> None:
        self.noise = noise
        self._filters = [UnknownStart(noise, len(block)) for block in blocks]
        parts = [each(block) for each, block in zip(self._filters, blocks, strict=True)]
        y, self._regressors = np.hsplit(stacked(parts), [1])
        self.weights = least_squares(self._regressors, y[:, 0])[0]
        self._residuals = [part[:, 0] - part[:, 1:] @ self.weights for part in parts]
        self.residual = stacked(self._residuals)
        self.variance = float(np.mean(self.residual**2))

    def proposals(self) -> Iterator[Array]:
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
        by_noise = [
            each(lagged(residual, len(self.noise) - 1)[:, 1:])
            for each, residual in zip(self._filters, self._residuals, strict=True)
        ]
        return np.hstack([self._regressors, stacked(by_noise)])
