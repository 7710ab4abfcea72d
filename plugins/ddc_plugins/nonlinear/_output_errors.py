"""The rows and the noise model of the comparison, under which a nonlinear model is fitted."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.identification import Identification
from framework.identification.prediction_error import (
    NoisyRegression,
    Rows,
    first_noise,
    with_best_noise,
)


@dataclass(frozen=True, eq=False)
class OutputErrors:
    """The rows on which models are compared, and the noise in one output's simulation error.

    A row is the mean of ``factor`` samples, in the units of the log. A short segment is padded with
    rows that are not trusted.
    """

    u: Array
    """Shaped (segments, rows, inputs)."""
    y: Array
    """Shaped (segments, rows), like every error."""
    trusted: NDArray[np.bool_]
    factor: int
    _fit: NoisyRegression = field(repr=False)

    @classmethod
    def of(cls, linear: Identification, output: int) -> Self:
        """Return one output's rows, with the error of the best linear model."""
        excerpt, fit = linear.errors_of(output)
        recordings, scale = excerpt.source.recordings, excerpt.y_scale[output]
        u = np.moveaxis(excerpt.u, 0, -1) * excerpt.u_scale + [each.u[:1] for each in recordings]
        y = excerpt.y[output] * scale + [each.y[:1, output] for each in recordings]
        return cls(u, y, excerpt.trusted[output], excerpt.factor, fit)

    @property
    def error(self) -> Array:
        """The error that the noise was fitted to, less its drift, in standard deviations of y."""
        return self._fit.error

    def whitened(self, signals: Array) -> Array:
        """Return a column for each of these signals, as the inverse of the noise model leaves it.

        Whatever an offset, a drift or an initial state could explain is taken out. Least squares on
        the result is the prediction-error method, which holds in closed loop too.
        """
        return self._fit.unexplained(self._fit.rows.whitened(signals, self._fit.noise))

    def inflation(self, columns: Array) -> float:
        """Return by what factor the variance of an estimate exceeds that under white errors.

        Args:
            columns: The result of ``whitened`` for the derivatives by some parameters.
        """
        return self._fit.inflation(columns)

    def with_noise_of(self, error: Array, lags: Sequence[float], plain: bool = False) -> Self:
        """Return the same rows with the noise model that suits this error best.

        Args:
            error: Of another model, in about standard deviations of the output.
            lags: The time constants in rows with which that model's initial state decays.
            plain: Take the noise to be white but for slow drift, as a first rough fit should.
        """
        rows: Rows = self._fit.rows
        modes = np.exp(-np.outer(1 / np.array(lags), np.arange(rows.length)).clip(max=100))
        noise, none = first_noise(rows.length), np.zeros((0, *error.shape))
        if plain:
            return dataclasses.replace(self, _fit=NoisyRegression(rows, error, none, modes, noise))
        return dataclasses.replace(self, _fit=with_best_noise(rows, error, modes, noise))
