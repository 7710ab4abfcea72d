"""Stability margins of a single loop, on one plant and over a set of plausible ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from framework.arrays import Array
from framework.lti._doubt import doubt_about, usual_peak_of
from framework.lti._feedback_loop import ClassicalMargins, FeedbackLoop
from framework.lti._frequency import (
    Complex,
    FrequencyResponse,
    nyquist_contour,
    polynomial_response,
)
from framework.lti._state_space import LinearModel
from framework.lti._transfer_function import TransferFunction, characteristic_polynomial
from framework.lti.polynomials import as_rows

# The contour keeps clear of integrators by the loop's slowest motion, of at most so many samples.
_SLOWEST = 1e3
# Rounding moves a repeated pole this far.
_ON_CIRCLE = 1e-4
_REASONS = {
    "unstable": "it is unstable with the plant that fits the data best",
    "maybe_unstable": "it is unstable with {lost:.0%} of the plants that fit the data",
    "low_margin": "its modulus margin may be as low as {low:.2f}, and 0.5 is usual",
    "unexcited_band": (
        "the data show too little of the plant at the frequencies that decide stability"
    ),
}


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
    """The modulus margin that nine in ten plausible plants reach."""
    gain: float
    """The gain margin: the factor by which the loop's gain may rise."""
    phase: float
    """The phase margin, in degrees."""
    blur: float
    """The same as ``model_error``."""
    exposure: float = 0.0
    """The share of the stability that rests on frequencies which the test hardly excited."""

    @property
    def model_error(self) -> float:
        """The relative error of the plant's estimated frequency response, from the crossover up."""
        return self.blur

    @property
    def doubt(self) -> str | None:
        """Why the loop should not be trusted, if there is a reason. The rule is the verdict's."""
        peak, usual = (1 / each if each else math.inf for each in (self.modulus, self.modulus_low))
        doubt = doubt_about(self.confidence, peak, usual, self.exposure, self.model_error)
        return doubt and _REASONS[doubt.code].format(lost=1 - self.confidence, low=self.modulus_low)


def margins_from(
    best: ClassicalMargins | None,
    peak: float,
    peaks: Array,
    model_error: float = 0.0,
    exposure: float = 0.0,
) -> Margins:
    """``peak`` is Ms on the best model, which has no margins if its loop is unstable."""
    held = float(np.isfinite(peaks).mean())
    if best is None:
        return Margins(False, held, 0.0, 0.0, 0.0, 0.0, model_error, exposure)
    low, phase = 1 / max(usual_peak_of(peaks), peak), min(best.phase, 180.0)
    return Margins(True, held, 1 / peak, low, best.gain, phase, model_error, exposure)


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
    z = _contour(plant, controller)
    values, characteristic = _responses([controller], z)
    feedback = FrequencyResponse(-values[0], characteristic[0])
    nominal = FrequencyResponse(*(each[0] for each in _responses([plant], z)))
    best = FeedbackLoop(nominal, feedback, z)
    others = FeedbackLoop(_responses(plausible_plants or [plant], z), feedback, z)
    error = model_error(best.highest_crossover) if model_error else 0.0
    classical = best.margins() if best.stable else None
    return margins_from(classical, float(best.max_sensitivity), others.max_sensitivity, error)


def frequency_grid(plant: TransferFunction, points: int) -> Array:
    """Return frequencies in radians per sample that resolve slow poles and a long dead time.

    ``points`` of them are spaced logarithmically, and more are added evenly up to pi.
    """
    even = np.linspace(0, np.pi, points // 4 + 10 * len(plant.num))[1:]
    return np.union1d(np.geomspace(1e-6, 3, points), even)


def _contour(plant: TransferFunction, controller: TransferFunction) -> Complex:
    poles = np.roots(characteristic_polynomial(plant, controller)).astype(np.complex128)
    slowest = 1 / np.abs(1 - poles).clip(1 / _SLOWEST).min(initial=1.0)
    z = nyquist_contour(slowest, poles=poles)
    # The curve is nearest to -1 at about the angle of a closed-loop pole.
    angles = np.abs(np.angle(np.append(z, poles)))
    # Only a pole on the unit circle keeps the contour from lying on it.
    sizes = np.abs(np.concatenate([poles, np.roots(plant.den), np.roots(controller.den)]))
    radius = abs(z[0]) if np.any(np.abs(sizes - 1) < _ON_CIRCLE) else 1.0
    return np.asarray(radius * np.exp(1j * np.union1d(angles, frequency_grid(plant, 2000))))


def _responses(systems: Sequence[TransferFunction], z: Complex) -> FrequencyResponse:
    """Return them as a stack."""
    num, den = (polynomial_response(as_rows(side).T, z).T for side in zip(*systems, strict=True))
    # Several integrators can round the denominator to zero.
    den = np.where(den == 0, 1e-30, den)
    return FrequencyResponse((num / den)[..., np.newaxis, np.newaxis], den)
