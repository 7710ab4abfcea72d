"""The best multi-loop PI for a plant whose true model is known.

It shares no code with the tuner that it measures: it tries every pairing from several starts, with
derivatives by finite differences.
"""

import itertools
import math
from collections.abc import Iterator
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
# Of so many random tunings for a pairing, the search starts from the few with the best margins.
_TRIED, _STARTS, _STEPS = 60, 2, 8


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
            for tuned in truth.tuned(pairing, 1 + factor * (max_sensitivity - 1))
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
        self._random = np.random.default_rng(0)
        samples = 2 ** math.ceil(math.log2(_HORIZON * lags.residence_samples))
        self._even: _Complex = np.asarray(np.exp(1e-9 + 2j * np.pi * np.fft.rfftfreq(samples)))
        self._g, self._g_even = (model.response(each).values for each in (self._z, self._even))

    def tuned(self, pairing: tuple[int, ...], bound: float) -> Iterator[BestPI]:
        """Yield the result of each start that ends within the bound."""
        from scipy.optimize import minimize

        loops = len(pairing)
        gain, lag, second_lag, dead_time = (each[range(loops), pairing] for each in self._lags)
        if not gain.all():
            return
        kp = lag / (2 * gain * (dead_time + second_lag + 1))
        alone = np.array([kp, kp / lag])

        def difference(x: Array, g: _Complex, z: _Complex) -> _Complex:
            kp, ki = alone * np.exp(x.reshape(2, loops))
            k = kp + ki / (1 - 1 / z[:, np.newaxis])
            return np.asarray(np.eye(loops) + g[:, :, pairing] * k[:, np.newaxis])

        def clearance(x: Array) -> Array:
            values = difference(x, self._g, self._z)
            least = np.linalg.eigvalsh(values.conj().swapaxes(1, 2) @ values)[:, 0]
            return np.asarray(np.sqrt(np.clip(least, 0, 4)) - 1 / bound)

        def is_stable(x: Array) -> bool:
            # By Nyquist's criterion, the phase gains back the quarter turn of each integrator.
            phase = np.unwrap(np.angle(np.linalg.det(difference(x, self._g, self._z))))
            return bool(abs(phase[-1] - phase[0] - loops * np.pi / 2) < np.pi / 2)

        def log_error(x: Array) -> float:
            to_output = np.linalg.solve(difference(x, self._g_even, self._even), self._g_even)
            steps = to_output / (1 - 1 / self._even)[:, np.newaxis, np.newaxis]
            return math.log(np.abs(np.fft.irfft(steps, axis=0)).sum())

        def descended(x: Array) -> Array:
            # Short steps keep it from leaping over the edge of stability.
            reach = 1.0
            for _ in range(_STEPS):
                step = minimize(  # type: ignore[call-overload]
                    log_error,
                    x,
                    method="SLSQP",
                    bounds=np.transpose([x - reach, x + reach]),
                    constraints={"type": "ineq", "fun": clearance},
                    options={"maxiter": 12, "ftol": 1e-3},
                )
                if not is_stable(step.x):
                    reach /= 2
                    continue
                x, is_inside = step.x, np.abs(step.x - x).max() < 0.9 * reach
                if is_inside and step.success:
                    break
            return x

        # Each loop has its own detuning, and its own integral time around its lag.
        detuning, reset = self._random.uniform((-4, -1.5), (0, 1), (_TRIED, loops, 2)).T
        stable = filter(is_stable, np.vstack([detuning, detuning + reset]).T)
        starts = sorted(stable, key=lambda each: -clearance(each).min())[:_STARTS]
        together = (np.full(2 * loops, -each) for each in np.arange(0, 4, 0.5))
        usable = (x for x in together if is_stable(x) and clearance(x).min() > -0.2)
        for x in map(descended, [*itertools.islice(usable, 1), *starts]):
            if is_stable(x) and clearance(x).min() > -2e-3:
                kp, ki = alone * np.exp(x.reshape(2, loops))
                yield BestPI(pairing, kp, ki, bound, math.exp(log_error(x)))
