"""Least squares with a ridge on the inputs' coefficients, as strong as the data call for.

A slow input says nothing of the plant at high frequencies. Plain least squares fills that gap with
huge coefficients, which cancel on such an input and wreck a closed loop.
"""

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array

# For each window. The strongest weighs as much as noise of 3 % on the inputs, so it leaves alone
# whatever they excite well. On simulated logs, a tenth of it or ten times as much did as well.
_RIDGES = 1e-3 * 10 ** np.arange(-16, 0.1, 0.25)


def shrunk_regression(
    regressors: Array, targets: Array, is_input: NDArray[np.bool_], windows: int, rounding: float
) -> Array:
    """The weights, shaped (regressors, targets). The arrays may be columns of a triangular factor.

    The signals are normalised. Each target gets the ridge with the highest marginal likelihood,
    which for exact data is none.
    """
    from scipy.linalg import lstsq

    free, rest = regressors[:, ~is_input], np.hstack([regressors[:, is_input], targets])
    by_free = lstsq(free, rest, cond=rounding, lapack_driver="gelsy")[0]
    inputs, unexplained = np.split(rest - free @ by_free, [np.count_nonzero(is_input)], axis=1)
    left, gains, right = np.linalg.svd(inputs, full_matrices=False)
    along = left.T @ unexplained
    noise = np.sum((unexplained - left @ along) ** 2, axis=0)

    ridges = _RIDGES[:, np.newaxis] * windows
    kept_out = ridges / (gains**2 + ridges)
    misfit = np.log(np.maximum(noise + kept_out @ along**2, 1e-300))
    cost = max(windows - free.shape[1], 1) * misfit - np.log(kept_out).sum(axis=1, keepdims=True)
    best = ridges[np.argmin(cost, axis=0)]

    weights = np.empty((len(is_input), targets.shape[1]))
    weights[is_input] = right.T @ (along * (gains / (gains**2 + best)).T)
    weights[~is_input] = by_free @ np.vstack([-weights[is_input], np.eye(targets.shape[1])])
    return weights
