"""The closed loop of a square plant G and a diagonal controller K, with derivatives.

A measure f of the loop comes with a complex ``slope`` for each point and loop, such that
df = Re(slope d log k). For the loop with the unit vector e, they follow from dS = -T e e' S d log k
at the outputs, and dS = -S e e' T d log k at the inputs.
"""

import functools
from dataclasses import dataclass

import numpy as np

from ddc_plugins.robust._multiloop._pids import Complex
from framework.arrays import Array
from framework.lti import StepResponses

# The smooth stand-in for the largest singular value is the Schatten norm of the order 2^6 + 2.
# The loops of a good tuning all reach their limit together, where the value itself has a kink.
_SQUARINGS = 5
# The sum of the errors leaves a loop with a small one to chance. So each output's own error counts
# too, in proportion to itself, and together by this much.
_EVEN_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    g: Complex
    """Shaped (points, loops, loops)."""
    k: Complex
    """Shaped (points, loops)."""

    @functools.cached_property
    def return_difference(self) -> Complex:
        return np.asarray(np.eye(self.k.shape[-1]) + self.g * self.k[:, np.newaxis])

    @functools.cached_property
    def s(self) -> Complex:
        """The sensitivities at the outputs and at the inputs, shaped (2, points, loops, loops)."""
        s = np.linalg.inv(self.return_difference)
        return np.array([s, self.k[:, :, np.newaxis] * s / self.k[:, np.newaxis]])

    @functools.cached_property
    def t(self) -> Complex:
        return np.asarray(np.eye(self.k.shape[-1]) - self.s)

    def peaks(self, weights: Array, floor: float = 0.0) -> Array:
        """Return the largest weighted gain of S and T at each point, but at least ``floor``.

        The weights are shaped (S or T, outputs or inputs, points).
        """
        sides = np.array([self.s, self.t])
        sizes = np.linalg.norm(sides, axis=(-2, -1))
        # S + T = I bounds each by the other, which spares most points their singular values.
        matters = weights * np.minimum(sizes, 1 + sizes[::-1]) > floor
        chosen, peaks = sides[matters], np.zeros(sizes.shape)
        peaks[matters] = np.sqrt(np.linalg.eigvalsh(_adjoint(chosen) @ chosen)[:, -1])
        return np.asarray(np.maximum((weights * peaks).max(axis=(0, 1)), floor))

    def smooth_peaks(self, weights: Array) -> tuple[Array, Complex]:
        """Return the logarithm of a smooth bound just above ``peaks``, and its slope."""
        weights = weights[..., np.newaxis, np.newaxis]
        sides = weights * np.array([self.s, self.t])
        scale = np.linalg.norm(sides, axis=(-2, -1)).max(axis=(0, 1))[:, np.newaxis, np.newaxis]
        adjoint = _adjoint(sides := sides / scale)
        power = adjoint @ sides
        for _ in range(_SQUARINGS):
            power = power @ power
        power = power @ adjoint
        trace = np.einsum("abpij,abpji->p", power, sides).real
        (at_outputs, at_inputs), s, t = np.diff(weights * power, axis=0)[0], self.s, self.t
        slope = _diagonal(s[0] @ at_outputs, t[0]) + _diagonal(t[1] @ at_inputs, s[1])
        order = 2 ** (_SQUARINGS + 1) + 2
        value = np.log(scale.ravel()) + np.log(trace) / order
        return value, slope / (scale[:, 0] * trace[:, np.newaxis])

    def noise(self, sensors: Array, widths: Array) -> tuple[Array, Complex]:
        """Return the logarithm of each input's standard deviation, and a slope for each input.

        ``widths`` are the shares of all frequencies that the points stand for.
        """
        ks = self._noise_to_input
        weighted = ks.conj() * sensors**2 * widths[:, np.newaxis, np.newaxis]
        variances = (weighted * ks).real.sum(axis=(0, 2)) + 1e-100
        slopes = self.s[1] * (weighted @ ks.swapaxes(1, 2)) / variances[:, np.newaxis]
        return np.log(variances) / 2, slopes.swapaxes(0, 1)

    def exposure(self, errors: Array) -> tuple[Array, Complex]:
        """Return the logarithm of ``FeedbackLoop.exposure`` at each point, and its slope."""
        ks = self._noise_to_input
        weighted = ks.conj() * errors.swapaxes(1, 2) ** 2
        power = (weighted * ks).real.sum(axis=(1, 2)) + 1e-100
        slope = _diagonal(ks @ weighted.swapaxes(1, 2), self.s[1]) / power[:, np.newaxis]
        return np.log(power) / 2, slope

    @property
    def load_to_output(self) -> Complex:
        return np.asarray(self.t[0] / self.k[:, np.newaxis])

    @property
    def _noise_to_input(self) -> Complex:
        return np.asarray(self.k[:, :, np.newaxis] * self.s[0])


class LoadErrors:
    """The integrated absolute errors after a unit step of the load at each input in turn."""

    def __init__(self, steps: StepResponses, g: Complex) -> None:
        """``g`` is the plant at the points of ``steps``."""
        self.z, self._g, unit = steps.z, g, np.eye(len(steps.z), dtype=np.complex128)
        # The transform as a matrix, whose transpose carries the derivatives back.
        self._transform = steps.stride * (steps.of(unit) - 1j * steps.of(1j * unit)).T

    def of_outputs(self, k: Complex, ki: Array) -> Array:
        return self._parts(ClosedLoop(self._g, k), ki)[0]

    def cost(self, k: Complex, ki: Array) -> tuple[float, Complex, Array]:
        """Return the logarithm of the error, its slope, and its further derivative by log ki."""
        loop = ClosedLoop(self._g, k)
        errors, signs, beyond = self._parts(loop, ki)
        value = (1 - _EVEN_SHARE) * np.log(errors.sum()) + _EVEN_SHARE * np.log(errors).mean()
        shares = (1 - _EVEN_SHARE) / errors.sum() + _EVEN_SHARE / (len(errors) * errors)
        weights = np.tensordot(self._transform.T, (signs - beyond) * shares[:, np.newaxis], 1)
        slope = -_diagonal(loop.load_to_output @ weights.swapaxes(1, 2), loop.t[0])
        return float(value), slope, -shares * np.diag(beyond) / ki

    def _parts(self, loop: ClosedLoop, ki: Array) -> tuple[Array, Array, Array]:
        responses = np.tensordot(self._transform, loop.load_to_output, 1).real
        # The whole integral of the error is 1 / ki in the loaded loop and zero in the others, which
        # tells what lies beyond the last step.
        rest = np.diag(1 / ki) - responses.sum(axis=0)
        errors = (np.abs(responses).sum(axis=0) + np.abs(rest)).sum(axis=1)
        return errors, np.sign(responses), np.sign(rest)


def _adjoint(matrices: Complex) -> Complex:
    return np.ascontiguousarray(matrices.conj().swapaxes(-1, -2))


def _diagonal(left: Complex, right: Complex) -> Complex:
    """The diagonal of each product."""
    return np.asarray(np.einsum("...ij,...ji->...i", left, right))
