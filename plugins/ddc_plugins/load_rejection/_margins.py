"""How stable a loop is likely to be, judged from the data alone."""

import math
from dataclasses import dataclass

import numpy as np

from ddc_plugins.load_rejection._data import LoopData
from ddc_plugins.load_rejection._plant_estimate import PlantEstimate
from ddc_plugins.load_rejection._ratio import (
    Ratio,
    Spectrum,
    are_stable,
    as_rows,
    closed_loop_poles,
)
from framework.arrays import Array

_CONFIDENCE, _LEAST_MODULUS, _MOST_BLUR = 0.95, 0.3, 0.15


@dataclass(frozen=True)
class Margins:
    """Of the loop with the estimated plant. All margins are zero if that loop is unstable."""

    stable: bool
    confidence: float
    """The share of the plants that fit the data about as well, with which the loop is stable."""
    modulus: float
    """The least distance of the loop's Nyquist curve from -1, which is 1 / Ms. Aim for 0.5."""
    modulus_low: float
    """95 % of those plants give this modulus margin or more."""
    gain: float
    """The factor by which the loop's gain may rise."""
    phase: float
    """In degrees."""
    blur: float
    """The relative error that the noise leaves in the plant's response, from the crossover up."""

    @property
    def doubt(self) -> str | None:
        """Why the loop should not be trusted, if there is a reason."""
        if not self.stable:
            return "it is unstable with the plant that fits the data best"
        if self.confidence < _CONFIDENCE:
            return f"it is unstable with {1 - self.confidence:.0%} of the plants that fit the data"
        if self.modulus_low < _LEAST_MODULUS:
            return f"its modulus margin may be as low as {self.modulus_low:.2f}, and 0.5 is usual"
        if self.blur > _MOST_BLUR:
            return "the data show too little of the plant at the frequencies that decide stability"
        return None


def margins_of(controller: Ratio, estimate: PlantEstimate, data: LoopData) -> Margins:
    plant, others = estimate.plant, estimate.plausible_plants
    poles = np.roots(closed_loop_poles(plant, controller))
    # The curve is nearest to -1 at about the angle of a closed-loop pole.
    angles = np.union1d(frequencies(plant, 2000), np.abs(np.angle(poles)).clip(1e-6))
    shift = np.exp(-1j * angles)
    gain = controller.at(np.exp(-1j * angles - 1e-12))
    loop = gain * plant.at(shift)

    nums, dens = (as_rows(side) for side in zip(*others, strict=True))
    powers = np.vander(shift[::4], max(nums.shape[1], dens.shape[1]), increasing=True).T
    loops = gain[::4] * (nums @ powers[: nums.shape[1]]) / (dens @ powers[: dens.shape[1]])
    stable = are_stable(as_rows([closed_loop_poles(each, controller) for each in others]))
    low = np.quantile(np.abs(1 + loops).min(axis=1) * stable, 1 - _CONFIDENCE)
    crossovers = _where_zero(np.abs(loop) - 1, angles)
    blur = _blur(estimate, data, crossovers.max(initial=0.0))
    if np.abs(poles).max(initial=0.0) >= 1:
        return Margins(False, float(stable.mean()), 0.0, 0.0, 0.0, 0.0, blur)

    def loop_at(where: Array) -> Spectrum:
        return controller.at(np.exp(-1j * where)) * plant.at(np.exp(-1j * where))

    real = np.append(loop_at(_where_zero(loop.imag, angles)).real, loop[-1].real)
    nearest = -real[(real > -1) & (real < 0)].min(initial=0.0)
    phase = np.abs(np.angle(-loop_at(crossovers), deg=True)).min(initial=180.0)
    modulus = float(np.abs(1 + loop).min())
    return Margins(
        stable=True,
        confidence=float(stable.mean()),
        modulus=modulus,
        modulus_low=min(float(low), modulus),
        gain=float(1 / nearest) if nearest else math.inf,
        phase=float(phase),
        blur=blur,
    )


def frequencies(plant: Ratio, points: int) -> Array:
    """Angles per sample, close enough to follow both slow poles and a long delay."""
    even = np.linspace(0, np.pi, points // 4 + 10 * len(plant.num))[1:]
    return np.union1d(np.geomspace(1e-6, 3, points), even)


def _where_zero(values: Array, angles: Array) -> Array:
    (before,) = np.nonzero(np.signbit(values[:-1]) != np.signbit(values[1:]))
    share = values[before] / (values[before] - values[before + 1])
    return np.asarray(angles[before] + share * (angles[before + 1] - angles[before]))


def _blur(estimate: PlantEstimate, data: LoopData, crossover: float) -> float:
    """A model of low order says something at every frequency, also where nothing was measured."""
    information = 0.0
    for u in data.u:
        # Differences, so that the jump from the record's end to its start does not count.
        change = np.fft.rfft(np.diff(u), len(u))[1:]
        angles = 2 * np.pi * np.fft.rfftfreq(len(u))[1:]
        near = angles >= crossover / 1.5
        shift = np.exp(-1j * angles[near])
        signal = change[near] / (1 - shift) * estimate.plant.at(shift)
        information += np.sum(np.abs(signal / estimate.noise.at(shift)) ** 2) / len(u)
    return 1 / math.sqrt(information) if information else math.inf
