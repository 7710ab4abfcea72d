"""The best PI controller for a process whose true model is known.

After a load step, the integrated error of a PI loop is inversely proportional to its integral gain.
So the best PI has the most integral gain within a bound on the peak sensitivity Ms.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

import framework
from ddc_plugins.process_loops._process import U_MAX, U_MIN, U_REST, Process
from framework.arrays import Array

MAX_SENSITIVITY = 1.6
_RELAXED = (1.8, 2.0, 2.25, 2.5, 3.0, 4.0, 6.0)
# In residence times. A PI with less integral action would not settle within a test.
_LONGEST_INTEGRAL_TIME = 8.0

_Response = NDArray[np.complex128]


@dataclass(eq=False)
class PI:
    """One PI controller for each output, acting on the input of the same number.

    The law is u(k) = u_rest + kp e(k) + ki (e(0) + ... + e(k)), so ``ki`` is per sample.
    """

    kp: Array
    ki: Array
    max_sensitivity: float = MAX_SENSITIVITY
    """The bound on Ms that it was tuned for."""

    def fit(self, recording: object) -> "PI":
        """Learn nothing, since the gains are given."""
        return self

    def reset(self) -> None:
        """Start at the resting input."""
        self._integral = np.full(len(self.kp), U_REST)

    def start(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start at the last of these inputs."""
        self._integral = np.array(u_past, dtype=float, ndmin=2)[-1]

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """Return the input. The integral stays within the input's range, against windup."""
        error = np.subtract(0.0 if reference is None else reference, y)
        self._integral = np.minimum(np.maximum(self._integral + self.ki * error, U_MIN), U_MAX)
        return np.asarray(self._integral + self.kp * error)


def best_pi(process: Process) -> PI:
    """Return the PI with the most integral action at Ms = 1.6, or at the next bound that has one.

    Several loops are tuned together. Their Ms is the peak of the largest singular value of the
    sensitivity, with each output divided by its gain.
    """
    frequencies = np.geomspace(0.003 / process.residence_samples, np.pi, 1500)
    response = process.frequency_response(frequencies)
    summation = 1 / (1 - np.exp(-1j * frequencies))
    for bound in (MAX_SENSITIVITY, *_RELAXED):
        diagonal = (response[:, i, i] for i in range(process.channels))
        gains = np.array([_single_loop(process, each, summation, bound) for each in diagonal]).T
        if gains.all() and process.channels > 1:
            gains = _interacting_loops(response, summation, gains, bound)
        if gains.all():
            return PI(gains[0] / process.gain, gains[1] / process.gain, bound)
    raise framework.Error(f"No PI stabilises this process with a peak sensitivity of {bound:g}.")


def _single_loop(
    process: Process, response: _Response, summation: _Response, bound: float
) -> tuple[float, float]:
    """Return kp and ki, or zeros if there are none. A fine search follows a coarse one."""
    turn = np.pi * (process.unstable_poles + process.integrators / 2)
    candidates = np.geomspace(0.01, 300, 100)
    for _ in range(2):
        proportional = 1 + candidates[:, np.newaxis] * response
        ki = _largest_integral_gains(proportional, response * summation, bound)
        ki[~_turns_by(proportional, turn)] = 0
        ki[ki * _LONGEST_INTEGRAL_TIME * process.residence_samples < candidates] = 0
        best = int(ki.argmax())
        kp = float(candidates[best])
        candidates = kp * np.geomspace(1 / 1.12, 1.12, 25)
    return (kp, float(ki[best])) if ki[best] else (0.0, 0.0)


def _largest_integral_gains(proportional: _Response, integral: _Response, bound: float) -> Array:
    """Return, for each row, how far ki can rise from 0 with |proportional + ki integral| >= 1/Ms.

    At each frequency that is the smaller root of a quadratic.
    """
    square = np.abs(integral) ** 2
    approach = -(proportional * integral.conj()).real
    clearance = np.abs(proportional) ** 2 - bound**-2
    discriminant = approach**2 - square * clearance
    hits = (approach > 0) & (discriminant > 0)
    roots = np.full(hits.shape, np.inf)
    roots[hits] = clearance[hits] / (approach[hits] + np.sqrt(discriminant[hits]))
    return np.where(clearance.min(axis=1) >= 0, roots.min(axis=1), 0.0)


def _turns_by(return_difference: _Response, angle: float) -> NDArray[np.bool_]:
    """Apply Nyquist's criterion: a stable loop's phase rises by this angle along the last axis."""
    steps = np.angle(return_difference[..., 1:] / return_difference[..., :-1])
    return np.asarray(np.abs(steps.sum(axis=-1) - angle) < np.pi / 2)


def _interacting_loops(
    response: _Response, summation: _Response, alone: Array, bound: float
) -> Array:
    """Return the rows kp and ki that minimise the sum of 1/ki on a stable process, or zeros.

    The search is local. It starts from the gains that suit each loop ``alone``, detuned.
    """
    from scipy.optimize import NonlinearConstraint, minimize

    loops = alone.shape[1]
    response, summation = response[::3], summation[::3, np.newaxis]

    def return_difference(log_factors: Array) -> _Response:
        kp, ki = alone * np.exp(log_factors.reshape(2, loops))
        return np.asarray(np.eye(loops) + response * (kp + ki * summation)[:, np.newaxis])

    def clearance(log_factors: Array) -> Array:
        smallest = np.linalg.svd(return_difference(log_factors), compute_uv=False)[:, -1]
        return np.asarray(np.minimum(smallest, 2) - 1 / bound)

    def is_allowed(log_factors: Array) -> bool:
        stable = _turns_by(np.linalg.det(return_difference(log_factors)), loops * np.pi / 2)
        return bool(stable and clearance(log_factors).min() > -1e-4)

    def integrated_error(log_factors: Array) -> float:
        return float(np.log(np.sum(np.exp(-log_factors[loops:]) / alone[1])))

    detuned = (np.full(2 * loops, -each) for each in np.arange(0, 3, 0.15))
    if (start := next(filter(is_allowed, detuned), None)) is None:
        return np.zeros_like(alone)
    found = minimize(
        integrated_error,
        start,
        method="SLSQP",
        bounds=[(-4.0, 1.0)] * len(start),
        constraints=NonlinearConstraint(clearance, 0, np.inf),
    ).x
    best = min(filter(is_allowed, [start, found]), key=integrated_error)
    return np.asarray(alone * np.exp(best.reshape(2, loops)))
