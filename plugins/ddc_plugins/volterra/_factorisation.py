"""The inner-outer factorisation of a model's linear part."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.volterra._kernels import Kernels, advanced_quadratic
from ddc_plugins.volterra._learning import Model
from framework.lti.polynomials import ON_CIRCLE

# The outer factor's zeros stay inside the circle by this share of their distance from 1. The
# value was chosen on plant=bilinear, with other seeds than the manual reports.
_CLEARANCE = 0.3


class Zeros(NamedTuple):
    """Of the linear part, after ``delay`` coefficients that are zero."""

    delay: int
    finite: NDArray[np.complex128]

    @property
    def unstable(self) -> NDArray[np.bool_]:
        return np.abs(self.finite) > 1 - ON_CIRCLE

    @property
    def minimum_phase(self) -> bool:
        return not (self.delay or self.unstable.any())


def zeros_of(model: Model) -> Zeros:
    linear = model.kernels.linear
    delay = int(np.argmax(np.abs(linear) > model.negligible()[0]))
    return Zeros(delay, np.roots(linear[delay:]).astype(np.complex128))


def outer_model(model: Model, zeros: Zeros) -> Kernels:
    """The model with a minimum-phase linear part of the same static gain, and without delay."""
    kernels, inside = model.kernels, zeros.finite
    if zeros.unstable.any():
        inside = np.divide(1, inside.conj(), out=inside.copy(), where=np.abs(inside) > 1)
        # Tracking cannot be exact now, so nothing is gained by inverting a zero that would ring.
        most = 1 - _CLEARANCE * np.abs(1 - inside)
        inside = inside * most / np.maximum(np.abs(inside), most)
    outer = np.pad(np.atleast_1d(np.poly(inside)).real, (0, zeros.delay))

    # The quadratic part comes forward too, by as much of the delay as it shares.
    acting = np.abs(kernels.matrix).max(axis=0) > model.negligible()[1]
    shared = int(np.argmax([*acting[: zeros.delay], True]))
    return dataclasses.replace(
        kernels,
        linear=outer * kernels.linear.sum() / outer.sum(),
        quadratic=advanced_quadratic(kernels, shared),
    )
