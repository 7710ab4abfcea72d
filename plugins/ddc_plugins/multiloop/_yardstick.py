"""The best multi-loop PI for a plant whose true model is known.

It shares no code with the tuner that it measures: it tries every pairing from several starts, with
derivatives by finite differences.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import framework
from ddc_plugins.multiloop._lags import Lags
from framework.arrays import Array

_Complex = NDArray[np.complex128]
# Where no PI reaches the target, its distance from 1 grows by these factors.
_RELAXATIONS = (1.0, 1.5, 2.5, 5.0, 15.0)
# The errors are summed over this many residence times, and what comes later folds back into them.
_HORIZON = 30
# The integral times of the starts, as multiples of each path's lag.
_STARTS = (1.0, 0.3)


class BestPI(NamedTuple):
    """The law u[pairing[i]] = kp[i] e[i] + ki[i] (the sum of e[i] so far), for the errors e."""

    pairing: tuple[int, ...]
    kp: Array
    ki: Array
    max_sensitivity: float
    """The bound that it was tuned for."""
    load_error: float
    """The absolute errors of all outputs, summed over samples and a unit load at each input."""


def best_pi(lags: Lags, max_sensitivity: float) -> BestPI:
    """Return the PIs with the least error after loads for which Ms stays within the bound.

    Ms is the peak of the largest singular value of the sensitivity at the outputs, in the units of
    ``lags``. The bound is raised only if no pairing can meet it.
    """
    loops, truth = len(lags.gain), _Truth(lags)
    for factor in _RELAXATIONS:
        found = [
            tuned
            for pairing in itertools.permutations(range(loops))
            for ti in _STARTS
            if (tuned := truth.tuned(pairing, ti, 1 + factor * (max_sensitivity - 1)))
        ]
        if found:
            return min(found, key=lambda each: each.load_error)
    raise framework.Error("No multi-loop PI was found that holds this plant.")


def contour(lags: Lags) -> _Complex:
    """Return points on the unit circle, from far below any loop's pace to the Nyquist frequency."""
    return np.asarray(np.exp(1j * np.geomspace(1e-5 / lags.residence_samples, np.pi, 500)))


class _Truth:
    def __init__(self, lags: Lags) -> None:
        model, self._lags, self._z = lags.sampled(), lags, contour(lags)
        samples = 2 ** math.ceil(math.log2(_HORIZON * lags.residence_samples))
        self._even = (1 + 1e-9) * np.exp(2j * np.pi * np.fft.rfftfreq(samples))
        self._g, self._g_even = (model.response(each).values for each in (self._z, self._even))

    def tuned(self, pairing: tuple[int, ...], ti: float, bound: float) -> BestPI | None:
        from scipy.optimize import minimize

        loops = len(pairing)
        gain, lag, second_lag, dead_time = (each[range(loops), pairing] for each in self._lags)
        kp = lag / (2 * gain * (dead_time + second_lag + 1))
        alone = np.array([kp, kp / (ti * lag)])

        def difference(x: Array, g: _Complex, z: _Complex) -> _Complex:
            kp, ki = alone * np.exp(x.reshape(2, loops))
            k = kp + ki / (1 - 1 / z[:, np.newaxis])
            return np.asarray(np.eye(loops) + g[:, :, pairing] * k[:, np.newaxis])

        def clearance(x: Array) -> Array:
            values = difference(x, self._g, self._z)
            least = np.linalg.eigvalsh(values.conj().swapaxes(1, 2) @ values)[:, 0]
            return np.asarray(np.sqrt(np.clip(least, 0, 4)) - 1 / bound)

        def is_allowed(x: Array) -> bool:
            # By Nyquist's criterion, the phase gains back the quarter turn of each integrator.
            phase = np.unwrap(np.angle(np.linalg.det(difference(x, self._g, self._z))))
            is_stable = abs(phase[-1] - phase[0] - loops * np.pi / 2) < np.pi / 2
            return bool(is_stable and clearance(x).min() > -1e-3)

        def log_error(x: Array) -> float:
            to_output = np.linalg.solve(difference(x, self._g_even, self._even), self._g_even)
            steps = to_output / (1 - 1 / self._even)[:, np.newaxis, np.newaxis]
            return math.log(np.abs(np.fft.irfft(steps, axis=0)).sum())

        # No common detuning helps a plant whose slow motions swing, so each loop also goes last.
        shapes = np.vstack([np.zeros(loops), 2.5 * np.eye(loops), 2.5 * (1 - np.eye(loops))])
        starts = (-np.tile(each + shape, 2) for shape in shapes for each in np.arange(0, 5, 0.7))
        if (start := next(filter(is_allowed, starts), None)) is None:
            return None
        found = minimize(
            log_error,
            start,
            method="SLSQP",
            bounds=[(-12.0, 3.0)] * len(start),
            constraints={"type": "ineq", "fun": clearance},
            options={"maxiter": 40, "ftol": 1e-3},
        ).x
        best = min(filter(is_allowed, [start, found]), key=log_error)
        kp, ki = alone * np.exp(best.reshape(2, loops))
        return BestPI(pairing, kp, ki, bound, math.exp(log_error(best)))
