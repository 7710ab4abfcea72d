"""Stability margins of a single loop, on one plant and over a set of plausible ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from framework.arrays import Array
from framework.lti._state_space import LinearModel
from framework.lti._transfer_function import TransferFunction, characteristic_polynomial
from framework.lti.polynomials import Spectrum, are_stable, as_rows

_CONFIDENCE, _LEAST_MODULUS, _LARGEST_MODEL_ERROR = 0.95, 0.3, 0.15


@dataclass(frozen=True)
class Margins:
    """How far a loop is from instability. All margins are zero if it is unstable."""

    stable: bool
    """Whether the loop is stable with the nominal plant."""
    confidence: float
    """The share of the plausible plants with which the loop is stable."""
    modulus: float
    """The least distance of the loop's Nyquist curve from -1, which is 1 / Ms. Aim for 0.5."""
    modulus_low: float
    """The modulus margin that 95 % of the plausible plants reach."""
    gain: float
    """The gain margin: the factor by which the loop's gain may rise."""
    phase: float
    """The phase margin, in degrees."""
    blur: float
    """The same as ``model_error``."""

    @property
    def model_error(self) -> float:
        """The relative error of the plant's estimated frequency response, from the crossover up."""
        return self.blur

    @property
    def doubt(self) -> str | None:
        """Why the loop should not be trusted, if there is a reason."""
        if not self.stable:
            return "it is unstable with the plant that fits the data best"
        if self.confidence < _CONFIDENCE:
            return f"it is unstable with {1 - self.confidence:.0%} of the plants that fit the data"
        if self.modulus_low < _LEAST_MODULUS:
            return f"its modulus margin may be as low as {self.modulus_low:.2f}, and 0.5 is usual"
        if self.model_error > _LARGEST_MODEL_ERROR:
            return "the data show too little of the plant at the frequencies that decide stability"
        return None


def margins(
    plant: TransferFunction | LinearModel,
    controller: TransferFunction | LinearModel,
    plausible_plants: Sequence[TransferFunction] = (),
    model_error: Callable[[float], float] | None = None,
) -> Margins:
    """Return the margins of a discrete loop with one input and one output.

    Args:
        plant: The nominal plant G, from u to y.
        controller: Either the transfer function C of u = C (reference - y), or what a
            controller's ``linearise`` returns, which leads from y to u.
        plausible_plants: Other plants that the true one may be. By default there is only G.
        model_error: Gives the relative error of G above a frequency in radians per sample. It is
            called with the highest crossover frequency. By default the error is zero.

    Example:
        >>> integrator = TransferFunction.of({"num": [0, 1], "den": [1, -1]})
        >>> found = margins(integrator, TransferFunction.of({"num": [1], "den": [1]}))
        >>> round(found.gain, 2), round(found.phase, 1), round(found.modulus, 2)
        (2.0, 60.0, 0.5)
    """
    if isinstance(plant, LinearModel):
        plant = plant.transfer_function()
    if isinstance(controller, LinearModel):
        num, den = controller.transfer_function()
        controller = TransferFunction(-num, den)
    others = plausible_plants or [plant]
    poles = np.roots(characteristic_polynomial(plant, controller))
    # The curve is nearest to -1 at about the angle of a closed-loop pole.
    angles = np.union1d(frequency_grid(plant, 2000), np.abs(np.angle(poles)).clip(1e-6))
    shift = np.exp(-1j * angles)
    gain = controller.at(np.exp(-1j * angles - 1e-12))
    loop = gain * plant.at(shift)

    nums, dens = (as_rows(side) for side in zip(*others, strict=True))
    powers = np.vander(shift[::4], max(nums.shape[1], dens.shape[1]), increasing=True).T
    loops = gain[::4] * (nums @ powers[: nums.shape[1]]) / (dens @ powers[: dens.shape[1]])
    stable = are_stable(as_rows([characteristic_polynomial(each, controller) for each in others]))
    low = np.quantile(np.abs(1 + loops).min(axis=1) * stable, 1 - _CONFIDENCE)
    crossovers = _where_zero(np.abs(loop) - 1, angles)
    error = model_error(crossovers.max(initial=0.0)) if model_error else 0.0
    if np.abs(poles).max(initial=0.0) >= 1:
        return Margins(False, float(stable.mean()), 0.0, 0.0, 0.0, 0.0, error)

    def loop_at(where: Array) -> Spectrum:
        return controller.at(np.exp(-1j * where)) * plant.at(np.exp(-1j * where))

    real = np.append(loop_at(_where_zero(loop.imag, angles)).real, loop[-1].real)
    # The curve also lies on the real axis at the frequency zero, unless the loop integrates.
    if static_den := plant.den.sum() * controller.den.sum():
        real = np.append(real, plant.num.sum() * controller.num.sum() / static_den)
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
        blur=error,
    )


def frequency_grid(plant: TransferFunction, points: int) -> Array:
    """Return frequencies in radians per sample that resolve slow poles and a long dead time.

    ``points`` of them are spaced logarithmically, and more are added evenly up to pi.
    """
    even = np.linspace(0, np.pi, points // 4 + 10 * len(plant.num))[1:]
    return np.union1d(np.geomspace(1e-6, 3, points), even)


def _where_zero(values: Array, angles: Array) -> Array:
    (before,) = np.nonzero(np.signbit(values[:-1]) != np.signbit(values[1:]))
    share = values[before] / (values[before] - values[before + 1])
    return np.asarray(angles[before] + share * (angles[before + 1] - angles[before]))
