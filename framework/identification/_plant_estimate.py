"""A rough model of the plant, for judging a loop and for the spectra that a filter needs."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from framework._components.capabilities import installed_with
from framework._errors import Error
from framework.arrays import Array
from framework.identification._armax import ArmaxModel
from framework.identification._models.actuator import FitsSmallModels
from framework.identification.regression import stacked
from framework.lti import TransferFunction

FEWEST_SAMPLES, _MOST_SAMPLES = 30, 30_000
_DRAWS = 100


@dataclass(frozen=True)
class PlantEstimate:
    """ARMAX models A y = B u + C e of one input and one output, and how uncertain they are.

    ``estimate_plant`` makes one.
    """

    candidates: Sequence[ArmaxModel]
    """The models of each order and delay that were tried, the best first."""
    gain: float
    """What turns the candidates' normalised signals into the user's units."""
    y_scale: float
    """The standard deviation of y, which the candidates count as one."""

    @property
    def plant(self) -> TransferFunction:
        """The best model, from u to y, in the user's units."""
        return self._in_units(self.candidates[0].plant())

    @property
    def delay(self) -> int:
        """The samples until an input shows in the output. It is 1 without dead time."""
        return self.candidates[0].delay

    @property
    def noise(self) -> TransferFunction:
        """The filter that makes the noise on y from white noise of variance 1."""
        return self.candidates[0].noise_filter(self.y_scale)

    @functools.cached_property
    def plausible_plants(self) -> list[TransferFunction]:
        """Plants that fit the data about as well, each as often as it is likely."""
        scores = np.array([each.score for each in self.candidates])
        likelihood = np.exp((scores[0] - scores) / 2)
        counts = np.round(_DRAWS * likelihood / likelihood.sum()).astype(int)
        random = np.random.default_rng(0)
        return [
            self._in_units(plant)
            for each, count in zip(self.candidates, counts, strict=True)
            for plant in each.drawn(count, random)
        ]

    def innovations(self, u: Array, y: Array) -> Array:
        """Return the one-step prediction errors e, in standard deviations of y.

        They are zero in the first rows, where the model would need earlier samples.
        """
        return self.candidates[0].innovations(*self._normalised(u, y))

    def starts_at_zero(self, u: Array, y: Array) -> bool:
        """Return whether an offset and a starting state would explain no more than chance does."""
        return self.candidates[0].starts_at_zero(*self._normalised(u, y))

    def relative_error(self, inputs: Sequence[Array], crossover: float) -> float:
        """Return the relative error that noise leaves in the frequency response near a crossover.

        A model of low order claims a response at every frequency, also where nothing was measured.
        So this counts only what the recorded ``inputs`` excite from two thirds of ``crossover``
        upwards, which is in radians per sample.
        """
        information = 0.0
        for u in inputs:
            # Differences, so that the jump from the record's end to its start does not count.
            change = np.fft.rfft(np.diff(u), len(u))[1:]
            angles = 2 * np.pi * np.fft.rfftfreq(len(u))[1:]
            near = angles >= crossover / 1.5
            shift = np.exp(-1j * angles[near])
            signal = change[near] / (1 - shift) * self.plant.at(shift)
            information += np.sum(np.abs(signal / self.noise.at(shift)) ** 2) / len(u)
        return 1 / math.sqrt(information) if information else math.inf

    def _normalised(self, u: Array, y: Array) -> tuple[Array, Array]:
        return u * self.gain / self.y_scale, y / self.y_scale

    def _in_units(self, plant: TransferFunction) -> TransferFunction:
        return TransferFunction(self.gain * plant.num, plant.den)


def estimate_plant(u: Sequence[Array], y: Sequence[Array]) -> PlantEstimate | None:
    """Estimate a plant of one input and one output, in open or in closed loop.

    The order and the delay minimise the Bayesian information criterion.

    Args:
        u: The input, as a 1-D array for each unbroken segment of the data.
        y: The output, in the same form. u(k) first shows in y(k+1).

    Returns:
        None if no segment has 30 samples in which both signals move.

    Example:
        >>> u = np.random.default_rng(0).normal(size=200)
        >>> estimate = estimate_plant([u[3:]], [2 * u[:-3]])
        >>> estimate.delay, round(estimate.plant.step_response(10)[-1].item(), 6)
        (3, 2.0)
    """
    moving = [i for i in range(len(u)) if np.ptp(u[i]) and np.ptp(y[i])]
    longest = max((len(u[i]) for i in moving), default=0)
    kept = [i for i in moving if len(u[i]) >= max(longest // 4, FEWEST_SAMPLES)]
    if not kept:
        return None
    u_scale, y_scale = (float(np.std(stacked(side))) for side in (u, y))
    segments = []
    for i in kept:
        part = _most_excited_segment(u[i], max(_MOST_SAMPLES // len(kept), 1000))
        pair = np.column_stack([u[i][part] / u_scale, y[i][part] / y_scale])
        segments.append(pair - pair.mean(axis=0))
    if (method := next(installed_with("identifier", FitsSmallModels), None)) is None:
        raise Error("Estimating a plant needs the identifier 'process', which is not installed.")
    return PlantEstimate(method.armax_models(segments), y_scale / u_scale, y_scale)


def _most_excited_segment(u: Array, samples: int) -> slice:
    starts = np.linspace(0, max(len(u) - samples, 0), 1 + 2 * (len(u) // samples)).astype(int)
    start = max(starts, key=lambda each: np.var(u[each : each + samples]))
    return slice(start, start + samples)
