"""The oscillatory modes in spectral lines, each with its uncertainty."""

import math

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.model_based._measured.result import (
    Curves,
    Estimate,
    MeasuredMode,
    modes_with_margins,
)
from ddc_plugins.model_based._measured.spectral.distortion import (
    modal_poles,
    pattern,
    without_mimics,
)
from ddc_plugins.model_based._measured.spectral.lines import Lines
from ddc_plugins.model_based._measured.spectral.regression import laplace
from ddc_plugins.model_based._measured.spectral.search import best_fit, of_order, worth_of
from ddc_plugins.model_based._measured.spectral.uncertainty import Linearised, without_bias
from ddc_plugins.model_based._modes import Phasors
from framework.arrays import Array

# Errors below this share of the outputs show no noise, only what a model leaves out.
_NOISE_FREE = 1e-3
# The model misses something at a mode if the errors there add up this many times more than noise.
_PATTERN = 4
# Poles that fit noise have next to no damping, so such a mode must gain this many times its price.
_UNDAMPED = 5


def estimated_in_band(lines: Lines, order: int | None, kind: str) -> Estimate:
    best, by_order = without_mimics(best_fit(lines))
    best = of_order(best, order) if order else best
    pairs, linearised = modal_poles(best, by_order), without_bias(best)
    fit, unit = linearised.fit, 2 * math.pi * lines.hertz[-1]
    worth = worth_of(best, others_move=True)[pairs]
    modes = [
        mode
        for mode, gain in zip(_modes(linearised, pairs, unit), worth, strict=True)
        if gain > _UNDAMPED or mode.damping > mode.damping_margin
    ]
    at_modes = np.interp(best.form.poles.imag[pairs], laplace(lines).imag, pattern(best))
    size = np.linalg.norm(lines.u, axis=1, keepdims=True)
    measured, unexplained = (
        np.abs(each @ lines.to_outputs.T) / size for each in (lines.y, fit.errors)
    )
    left, driven = (np.sum(np.abs(each) ** 2, axis=0) for each in (fit.errors, fit.gain))
    return Estimate(
        kind=kind,
        notes=lines.notes,
        modes=modes,
        states=len(fit.form.owners),
        is_noise_free=bool(
            np.median(np.abs(fit.errors) / (np.abs(lines.y) + 1e-300)) < _NOISE_FREE
        ),
        poles_by_order={n: unit * p[p.imag > 0] for n, p in by_order.items()},
        in_frequency=Curves(lines.hertz, measured, unexplained, "over the input"),
        has_pattern=bool(np.any(at_modes > _PATTERN)),
        noise_share=float(np.mean(left / (left + driven + 1e-300))),
    )


def _modes(linearised: Linearised, pairs: NDArray[np.intp], unit: float) -> list[MeasuredMode]:
    fit = linearised.fit
    first = np.searchsorted(fit.form.owners, pairs)
    sizes = np.sqrt(np.diag(fit.normal)).reshape(fit.coefficients.shape)
    sizes = sizes[:, : fit.residues[0].size].reshape(fit.residues.shape)[:, first]

    def residues(parameters: Array) -> Phasors:
        """Shaped (outputs, modes, causes)."""
        coefficients = parameters[: fit.coefficients.size].reshape(fit.coefficients.shape)
        weights = coefficients[:, : fit.residues[0].size].reshape(fit.residues.shape)
        return np.asarray(weights[:, first] + 1j * weights[:, first + 1])

    # Every cause shows the same shape, so they are mixed as their evidence says.
    at = np.append(fit.coefficients, np.zeros(len(fit.form.owners)))
    strongest = np.linalg.svd((residues(at) * sizes).transpose(1, 0, 2))[2][:, 0].conj()
    mixture = strongest * np.linalg.norm(sizes, axis=0)

    def described(parameters: Array) -> tuple[Phasors, Phasors]:
        poles = fit.form.moved(parameters[fit.coefficients.size :]).poles[pairs]
        return unit * poles, (
            fit.lines.to_outputs @ np.sum(residues(parameters) * mixture, axis=2)
        ).T

    steps = 1e-4 / (np.sqrt(np.diag(fit.normal)) + 1e-100)
    steps = np.append(steps, np.full(len(fit.form.owners), 1e-9))
    return modes_with_margins(described, at, steps, linearised.standard_errors)
