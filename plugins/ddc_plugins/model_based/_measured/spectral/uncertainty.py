"""How far the noise moves a fit to spectral lines, and its bias in closed loop."""

import numpy as np

from ddc_plugins.model_based._measured.spectral.regression import (
    Regression,
    correlated,
    normal_matrix,
    smoothed,
)
from ddc_plugins.model_based._modes import Phasors
from framework.arrays import Array

# The errors of so many neighbouring lines may be correlated.
_CORRELATED_LINES = 5
_LEAST_FREEDOM, _ITERATIONS, _RIDGE = 2, 15, 1e-11


class Linearised:
    """The equations that a fit solves: its errors are uncorrelated with its instruments.

    In open loop those are the derivatives of the model. In closed loop they are the same for the
    part of the inputs that noise does not reach. The coefficients come first, and then the poles.
    """

    def __init__(self, fit: Regression) -> None:
        self.fit, lines = fit, fit.lines
        own = fit.regressors, fit.by_poles(lines)
        self._instruments = own
        if lines.instruments is not None:
            clean = lines._replace(u=lines.instruments)
            self._instruments = fit.form.regressors(clean), fit.by_poles(clean)
        self._size = np.sqrt(np.diag(self._products(own, own))) + 1e-100
        self._matrix = self._products(self._instruments, own) / np.outer(self._size, self._size)
        self._matrix += _RIDGE * np.eye(len(self._size))

    def _products(self, left: tuple[Phasors, Phasors], right: tuple[Phasors, Phasors]) -> Array:
        noise = self.fit.noise
        by_poles = np.tensordot(
            noise.whitened(left[1]).conj(), noise.whitened(right[1]), ((0, 1), (0, 1))
        )
        return np.block(
            [
                [normal_matrix(left[0], right[0], noise), correlated(left[0], right[1], noise)],
                [correlated(right[0], left[1], noise).T, by_poles.real],
            ]
        )

    def step(self, errors: Phasors) -> Array:
        """Return the change of the parameters that makes these errors solve the equations."""
        noise, (regressors, slopes) = self.fit.noise, self._instruments
        columns = errors[..., None]
        by_poles = np.tensordot(
            noise.whitened(slopes).conj(), noise.whitened(columns), ((0, 1), (0, 1))
        )
        right = np.append(correlated(regressors, columns, noise), by_poles.real)
        return np.asarray(np.linalg.solve(self._matrix, right / self._size) / self._size)

    def length(self, step: Array) -> float:
        """Return its size in standard errors, squared."""
        return 2 * abs(float((step * self._size) @ self._matrix @ (step * self._size)))

    def standard_errors(self, gradients: Array) -> Array:
        """Return that of each quantity whose gradient by the parameters is a row of ``gradients``.

        Errors that follow a pattern, or are larger where it matters, widen it.
        """
        from scipy.special import ndtri, stdtrit

        fit, (regressors, slopes) = self.fit, self._instruments
        weights = np.linalg.solve(self._matrix.T, (gradients / self._size).T) / self._size[:, None]
        of_coefficients, of_poles = np.split(weights, [fit.coefficients.size])
        of_coefficients = of_coefficients.reshape(*fit.coefficients.shape, -1)
        effects = (regressors @ of_coefficients).transpose(1, 0, 2) + slopes @ of_poles
        effects = fit.noise.whitened(effects)
        expected = np.sum(np.abs(effects) ** 2, axis=1) / 2
        plain = expected.sum(axis=0)
        pulls = np.sum(effects.conj() * fit.noise.whitened(fit.restored[..., None]), axis=1).real
        runs = np.array([smoothed(each, _CORRELATED_LINES) for each in pulls.T])
        robust = _CORRELATED_LINES * np.sum(runs**2, axis=1)
        # A sharp mode rests on few lines, so Student's distribution takes the place of Gauss's.
        shares = expected / (plain + 1e-300)
        freedom = 1 / np.clip(np.sum(shares**2, axis=0), 1e-9, 1 / _LEAST_FREEDOM)
        robust *= (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
        # Weights from so few lines are noisy themselves.
        values = fit.noise.window * fit.errors.shape[1]
        return np.asarray(np.sqrt(np.maximum(plain, robust) * (values + 2) / (values - 2)))


def without_bias(fit: Regression) -> Linearised:
    """Feedback ties the inputs to the noise, so Newton's method moves to the instruments' root."""
    here = Linearised(fit)
    for _ in range(0 if fit.lines.instruments is None else _ITERATIONS):
        step = here.step(here.fit.errors)
        if (length := here.length(step)) < 0.01:
            break
        for share in 0.5 ** np.arange(8):
            tried = here.fit.moved(share * step)
            if here.length(here.step(tried.errors)) < length:
                here = Linearised(tried)
                break
        else:
            break
    return here
