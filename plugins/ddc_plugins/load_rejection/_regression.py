"""Linear algebra on signals: lagged columns, filtering from an unknown start, least squares."""

from collections.abc import Sequence

import numpy as np

from ddc_plugins.load_rejection._ratio import ONE, filtered
from framework.arrays import Array
from framework.hankel import windows


def lagged(signal: Array, order: int) -> Array:
    """Columns s(k), s(k-1), ..., s(k-order), with zeros before the start."""
    return windows(np.concatenate([np.zeros(order), signal])[:, np.newaxis], order + 1)[:, ::-1]


class UnknownStart:
    """The filter 1 / den, less all that an initial state and a constant input could explain."""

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
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def least_squares(regressors: Array, target: Array) -> tuple[Array, int]:
    """The best weights, and how many of them the data tell apart."""
    scale = np.sqrt(np.einsum("ij,ij->j", regressors, regressors))
    scale[scale == 0] = 1.0
    weights, _, rank, _ = np.linalg.lstsq(regressors / scale, target, rcond=1e-13)
    return weights / scale, int(rank)
