"""The steady-state Kalman filter."""

import numpy as np

from framework.arrays import Array


def kalman_gain(a: Array, c: Array, process_noise: Array) -> Array:
    """Return M in x(k|k) = x(k|k-1) + M (y - c x(k|k-1)), for sensor noise of unit covariance.

    The Riccati equation is solved by doubling. Unlike a Schur method, that bears the poles next to
    the unit circle that an integrator and a fast sample rate bring. A stack of covariances gives a
    stack of gains.
    """
    identity = np.eye(len(a))
    transition, information, covariance = np.broadcast_arrays(a.T, c.T @ c, process_noise)
    for _ in range(60):
        both = np.concatenate([transition, information], axis=-1)
        solved = np.linalg.solve(identity + information @ covariance, both)
        by_transition, by_information = np.split(solved, 2, axis=-1)
        change = transition.mT @ covariance @ by_transition
        information = information + transition @ by_information @ transition.mT
        transition, covariance = transition @ by_transition, covariance + (change + change.mT) / 2
        if np.all(np.abs(change.diagonal(0, -2, -1)) <= 1e-12 * covariance.diagonal(0, -2, -1)):
            break
    return np.asarray(np.linalg.solve(c @ covariance @ c.T + np.eye(len(c)), c @ covariance).mT)
