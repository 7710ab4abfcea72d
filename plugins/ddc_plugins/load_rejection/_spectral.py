"""The filter that makes a criterion on the data stand for the response to the disturbance.

After K = Qd the error is (Qd / Q - 1) y, where Q is the load response with the controller in
question. The wanted cost is that of (Qd - Q) d. So the power of the error must be weighted by
|Q|^2 Phi_d / Phi_y for the norm, and by |Q|^2 Phi_d / |Phi_xy|^2 for the correlation. Da Silva and
Eckhard put Qd for Q, which gives their equations 57, 67, 82 and 90.
"""

from collections.abc import Sequence

import numpy as np

from ddc_plugins.load_rejection._criteria import Correlation, Criterion
from ddc_plugins.load_rejection._equation import Equation, Fit, fit_linear, fit_nonlinear, is_exact
from framework.arrays import Array
from framework.identification import PlantEstimate
from framework.lti import TransferFunction
from framework.lti.polynomials import ONE, Spectrum, value_at

# So low an order follows the envelope of a spectrum, and cannot resolve a periodic signal's lines.
_ENVELOPE_ORDER = 2
# The Gaussian average is this wide. It bridges the widest gap of a square wave, 1.6 octaves.
_OCTAVES, _BANDS_PER_OCTAVE = 0.7, 8
_LEAST_CORRECTION = 0.1


class Spectral:
    """A criterion with that weight, on the Fourier transform of the whole record."""

    def __init__(
        self,
        equation: Equation,
        criterion: Criterion,
        estimate: PlantEstimate,
        disturbance: TransferFunction,
    ) -> None:
        self._structure, self._criterion = equation.structure, criterion
        self._spectra = criterion.spectra(equation.columns())
        # Just off the unit circle, where a step or a sinusoid has a finite spectrum.
        angles = 2 * np.pi * np.fft.rfftfreq(criterion.size)
        self._shift = shift = np.exp(-1j * angles - 0.5 / criterion.size)
        signal = np.abs(estimate.plant.at(shift)) ** 2 * _smooth_spectrum(equation.u, shift)
        noise = np.abs(estimate.noise.at(shift)) ** 2
        drive: Array | float = 1.0
        if isinstance(criterion, Correlation):
            drive, noise = _smooth_spectrum(criterion.drive, shift), criterion.noise_share * noise
        # This is 1 / signal where the signal is strong, and fades to zero where noise drowns it.
        inverse = signal / (signal + noise) ** 2
        self._gain = np.abs(disturbance.at(shift)) * np.sqrt(inverse / drive)

    def fit(self, model: TransferFunction, nonlinear: bool) -> Fit:
        """With Qd in place of Q. The linear form is solved again with each new A."""
        gain = self._gain * np.abs(model.at(self._shift))

        def rows_for(a: Array) -> Array:
            return self._rows(gain, a)

        if nonlinear:
            return fit_nonlinear(rows_for, self._structure)
        fit = fit_linear(rows_for(ONE), self._structure)
        for _ in range(50 if self._structure.denominator else 0):
            fit, last = fit_linear(rows_for(fit.a), self._structure), fit
            if np.allclose(fit.a, last.a, rtol=0, atol=1e-7):
                break
        return fit

    def is_exact(self, fit: Fit) -> bool:
        return is_exact(self._rows(self._gain, ONE), fit)

    def _rows(self, gain: Array, a: Array) -> Array:
        return self._criterion.weighted_rows(self._spectra, gain / np.abs(value_at(a, self._shift)))


def _smooth_spectrum(segments: Sequence[Array], shift: Spectrum) -> Array:
    """A power spectrum that has no holes between the lines of a periodic signal.

    An autoregression gives the slope. The periodogram corrects it, averaged over a fixed ratio of
    frequencies and not over a fixed band. So there is no window whose length has to suit the data.
    """
    from scipy.ndimage import gaussian_filter1d

    envelope, samples = _envelope(segments, shift), sum(map(len, segments))
    transforms = (np.fft.rfft(each, 2 * (len(shift) - 1)) for each in segments)
    periodogram = sum(np.abs(each) ** 2 for each in transforms) / samples
    position = _BANDS_PER_OCTAVE * np.log2(1.0 + np.arange(len(shift)))
    bands = position.round().astype(int)
    total, count = (
        gaussian_filter1d(np.bincount(bands, each), _BANDS_PER_OCTAVE * _OCTAVES)
        for each in (periodogram / envelope, np.ones(len(shift)))
    )
    correction = np.interp(position, np.arange(len(total)), total / count)
    return np.asarray(envelope * np.maximum(correction, _LEAST_CORRECTION))


def _envelope(segments: Sequence[Array], shift: Spectrum) -> Array:
    """The power spectrum of an autoregression, by the Yule-Walker equations."""
    from scipy.linalg import solve_toeplitz

    lags = range(_ENVELOPE_ORDER + 1)
    sums = [sum(each[lag:] @ each[: len(each) - lag] for each in segments) for lag in lags]
    covariance = np.array(sums) / sum(map(len, segments))
    a = np.append(1.0, -solve_toeplitz(covariance[:-1], covariance[1:]))
    return np.asarray((a @ covariance) / np.abs(value_at(a, shift)) ** 2)
