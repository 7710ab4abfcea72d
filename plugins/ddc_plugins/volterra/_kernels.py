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
        lower = np.zeros((len(self.linear), len(self.linear)))
        lower[np.tril_indices_from(lower)] = self.quadratic
        return (lower + lower.T) / 2


def output(kernels: Kernels, window: Array) -> float:
    """y(k+1) for one window of deviations, newest first."""
    return kernels.constant + float((kernels.linear + kernels.matrix @ window) @ window)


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
