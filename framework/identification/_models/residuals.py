"""Whether a model's prediction errors are white, and unrelated to the earlier inputs."""

from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.identification._fitting.noise import NoisyRegression

_MOST_LAGS = 40
LEVEL = 0.01


class Correlations(NamedTuple):
    """Correlations at the lags 1, 2, ..., and Box and Pierce's test that all are zero."""

    values: Array
    bound: float
    """White noise stays within this at a lag with a probability of 99 %."""
    chance: float
    """The probability of correlations at least this large, if the model were right."""

    @property
    def passed(self) -> bool:
        return self.chance >= LEVEL


class ResidualTests(NamedTuple):
    """For one output."""

    whiteness: Correlations
    inputs: list[Correlations]
    """With the changes of each input."""

    @property
    def redundancy(self) -> float:
        """How many prediction errors tell as much as one would if they were white, at worst."""
        values = self.whiteness.values
        weights = 1 - np.arange(1, len(values) + 1) / (len(values) + 1)
        spectrum = 1 + 2 * np.fft.rfft(np.append(0.0, weights * values), 256).real
        return 1.0 if self.whiteness.passed else float(spectrum.max())


def residual_tests(error: NoisyRegression, u: Array) -> ResidualTests:
    """``u`` is shaped (inputs, segments, rows)."""
    changes = np.diff(error.rows.picked(u), axis=-1, prepend=0.0) * error.rows.used
    return tests_of(error.innovations, changes, error.rows.count)


def tests_of(innovations: Array, changes: Array, count: int) -> ResidualTests:
    """The errors are shaped (segments, rows), of which so many are used."""
    lags = int(np.clip(innovations.shape[-1] // 8, 1, _MOST_LAGS))
    return ResidualTests(
        _correlations(innovations, innovations, lags, count, white=True),
        [_correlations(innovations, each, lags, count, white=False) for each in changes],
    )


def _correlations(later: Array, earlier: Array, lags: int, count: int, white: bool) -> Correlations:
    from scipy.linalg import toeplitz
    from scipy.special import chdtrc

    def products(one: Array, other: Array) -> Array:
        rows = one.shape[-1]
        sums = np.array([np.sum(one[:, lag:] * other[:, : rows - lag]) for lag in range(lags + 1)])
        return np.asarray(sums / (np.linalg.norm(one) * np.linalg.norm(other) or 1.0))

    values = products(later, earlier)[1:]
    # The correlations with an input are related to each other as the input's own samples are.
    related = np.eye(lags) if white else toeplitz(products(earlier, earlier)[:-1])
    statistic = count * values @ np.linalg.lstsq(related, values, rcond=1e-6)[0]
    return Correlations(
        values, 2.576 / np.sqrt(count), float(chdtrc(lags, max(float(statistic), 0.0)))
    )
