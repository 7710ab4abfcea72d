"""Building blocks of a regression on signals: lags, an unknown initial state, least squares."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.hankel import windows
from framework.lti.polynomials import ONE, filtered

__all__ = ["UnknownStart", "excitation_rank", "lagged", "least_squares", "stacked"]

# An input pattern weaker than this, relative to the strongest, counts as absent.
_WEAKEST_EXCITATION = 1e-7


def lagged(signal: Array, order: int) -> Array:
    """Return the columns s(k), s(k-1), ..., s(k-order), with zeros before the start."""
    return windows(np.concatenate([np.zeros(order), signal])[:, np.newaxis], order + 1)[:, ::-1]


class UnknownStart:
    """The filter 1 / den, for a signal whose initial state and constant offset are unknown.

    Called with columns of ``samples`` rows, it filters them, and projects out whatever an initial
    state or a constant input could explain. ``basis`` spans that part, with orthonormal columns.
    """

    def __init__(self, den: Array, samples: int) -> None:
        from scipy.linalg import qr

        # The floor under the impulse keeps its response from decaying to slow, denormal numbers.
        inputs = np.column_stack([np.ones(samples), np.full(samples, 1e-100)])
        inputs[0, 1] = 1.0
        step, impulse = filtered(ONE, den, inputs).T
        free = np.column_stack([step, lagged(impulse, len(den) - 1)[:, :-1]])
        self._den, self.basis = den, qr(free, mode="economic", check_finite=False)[0]

    def __call__(self, columns: Array) -> Array:
        signal = filtered(ONE, self._den, columns)
        return np.asarray(signal - self.basis @ (self.basis.T @ signal))


def stacked(parts: Sequence[Array]) -> Array:
    """Return the arrays joined along their first axis. A single one is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def least_squares(regressors: Array, target: Array) -> tuple[Array, int]:
    """Return the least-squares weights and the regressors' rank, whatever their units."""
    scale = np.sqrt(np.einsum("ij,ij->j", regressors, regressors))
    scale[scale == 0] = 1.0
    weights, _, rank, _ = np.linalg.lstsq(regressors / scale, target, rcond=1e-13)
    return weights / scale, int(rank)


def excitation_rank(lags: Array) -> int:
    """Return the order of persistent excitation that these lagged inputs, or their factor, show."""
    return int(np.linalg.matrix_rank(lags, rtol=_WEAKEST_EXCITATION))


def thinned(positions: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    """Return at most so many of the positions, in order.

    They are drawn at random, because every n-th might meet a periodic input always in one phase.
    """
    if len(positions) <= most:
        return positions
    return np.sort(np.random.default_rng(0).choice(positions, most, replace=False))
