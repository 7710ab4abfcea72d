"""A rough model of the plant, for judging a loop and for the spectra that a filter needs."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddc_plugins.load_rejection._armax import Candidate, Regression, block_of, search
from ddc_plugins.load_rejection._ratio import Ratio
from ddc_plugins.load_rejection._regression import stacked
from framework.arrays import Array

FEWEST_SAMPLES, _MOST_SAMPLES = 30, 30_000
_DRAWS = 100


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
        return self.candidates[0].delay

    @property
    def noise(self) -> Ratio:
        """The filter that makes the noise on y from white noise of variance 1."""
        best = self.candidates[0]
        return Ratio(self.y_scale * math.sqrt(best.variance) * best.noise, best.plant().den)

    @functools.cached_property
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
        best = self.candidates[0]
        if len(u) < 2 * best.reach + 10:
            return np.zeros(len(u))
        fitted = Regression([self._block(u, y)[best.reach :]], best.noise)
        return np.pad(fitted.residual, (best.reach, 0))

    def starts_at_zero(self, u: Array, y: Array) -> bool:
        """Whether an offset and a starting state would explain no more than chance does."""
        best = self.candidates[0]
        at_zero = Regression([self._block(u, y)], best.noise, from_zero=True)
        from_zero = np.sum(at_zero.improved().residual ** 2)
        from_anywhere = np.sum(self.innovations(u, y) ** 2)
        # The information criterion's price for them, and room for the rows that they leave out.
        chance = (best.order + 1) * math.log(len(u)) + best.reach + 4 * math.sqrt(2 * best.reach)
        return bool(from_zero - from_anywhere < chance * best.variance)

    def _block(self, u: Array, y: Array) -> Array:
        best = self.candidates[0]
        return block_of(u * self.gain / self.y_scale, y / self.y_scale, best.order, best.delay)

    def _in_units(self, plant: Ratio) -> Ratio:
        return Ratio(self.gain * plant.num, plant.den)


def estimate_plant(u: Sequence[Array], y: Sequence[Array]) -> PlantEstimate | None:
    """From one or more unbroken stretches. None if they are too short, or do not move."""
    moving = [i for i in range(len(u)) if np.ptp(u[i]) and np.ptp(y[i])]
    longest = max((len(u[i]) for i in moving), default=0)
    kept = [i for i in moving if len(u[i]) >= max(longest // 4, FEWEST_SAMPLES)]
    if not kept:
        return None
    u_scale, y_scale = (float(np.std(stacked(side))) for side in (u, y))
    stretches = []
    for i in kept:
        part = _liveliest(u[i], max(_MOST_SAMPLES // len(kept), 1000))
        pair = np.column_stack([u[i][part] / u_scale, y[i][part] / y_scale])
        stretches.append(pair - pair.mean(axis=0))
    return PlantEstimate(search(stretches), y_scale / u_scale, y_scale)


def _liveliest(u: Array, samples: int) -> slice:
    starts = np.linspace(0, max(len(u) - samples, 0), 1 + 2 * (len(u) // samples)).astype(int)
    start = max(starts, key=lambda each: np.var(u[each : each + samples]))
    return slice(start, start + samples)
