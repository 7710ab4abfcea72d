"""The steady-state Kalman filter."""

import numpy as np

from framework.arrays import Array


def kalman_gain(a: Array, c: Array, process_noise: Array) -> Array:
    """Return M in x(k|k) = x(k|k-1) + M (y - c x(k|k-1)), for sensor noise of unit covariance.

    The Riccati equation is solved by doubling. Unlike a Schur method, that bears the poles next to
    the unit circle that an integrator and a fast sample rate bring.
    """
    identity = np.eye(len(a))
    transition, information, covariance = a.T, c.T @ c, process_noise
    for _ in range(60):
        solved = np.linalg.solve(
            identity + information @ covariance, np.hstack([transition, information])
        )
        by_transition, by_information = np.hsplit(solved, 2)
        change = transition.T @ covariance @ by_transition
        information = information + transition @ by_information @ transition.T
        transition, covariance = transition @ by_transition, covariance + (change + change.T) / 2
        if np.all(np.abs(np.diag(change)) <= 1e-12 * np.diag(covariance)):
            break
    return np.asarray(np.linalg.solve(c @ covariance @ c.T + np.eye(len(c)), c @ covariance).T)
