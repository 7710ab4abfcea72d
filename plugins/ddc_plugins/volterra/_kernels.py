"""A second-order Volterra system."""

import functools
from dataclasses import dataclass

import numpy as np

from framework.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernels:
    """y(k+1) = constant + linear . w + quadratic . (the products of w's entries).

    The window w holds u(k), u(k-1), ..., u(k - memory), each less ``u_op``. Its products are in the
    order w0 w0, w1 w0, w1 w1, w2 w0, ..., each pair once.
    """

    linear: Array
    quadratic: Array
    constant: float = 0.0
    u_op: float = 0.0

    @property
    def memory(self) -> int:
        return len(self.linear) - 1

    @functools.cached_property
    def matrix(self) -> Array:
        """The symmetric Q for which the quadratic part is w' Q w."""
        lower = _lower_triangle(self)
        return (lower + lower.T) / 2


def _lower_triangle(kernels: Kernels) -> Array:
    lower = np.zeros((len(kernels.linear), len(kernels.linear)))
    lower[np.tril_indices_from(lower)] = kernels.quadratic
    return lower


def advanced_quadratic(kernels: Kernels, samples: int) -> Array:
    """The quadratic kernel without its first ``samples`` lags, and with zeros after its last."""
    lower = np.pad(_lower_triangle(kernels)[samples:, samples:], (0, samples))
    quadratic: Array = lower[np.tril_indices_from(lower)]
    return quadratic


def output(kernels: Kernels, window: Array) -> Array:
    """y(k+1) for a window of deviations, newest first, or for each of several as rows."""
    y: Array = kernels.constant + np.vecdot(kernels.linear + window @ kernels.matrix, window)
    return y


def steady_output(kernels: Kernels, u: Array) -> Array:
    """Where the output settles for each of these inputs, if it is held."""
    deviation = u - kernels.u_op
    slope = kernels.linear.sum() + kernels.quadratic.sum() * deviation
    settled: Array = kernels.constant + slope * deviation
    return settled


def turning_point(kernels: Kernels) -> float | None:
    """The input beyond which the steady output turns back. None if it is a straight line."""
    curvature = float(kernels.quadratic.sum())
    return kernels.u_op - float(kernels.linear.sum()) / (2 * curvature) if curvature else None
