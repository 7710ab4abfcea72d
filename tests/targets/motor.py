"""A small DC motor, from its voltage to its speed, sampled every 10 ms."""

import functools

import numpy as np
from scipy.linalg import expm

import framework
from tests.support import Model

DT, VOLTS, SPEED = 0.01, 6.0, 150.0
BOUNDS = {"u_min": 0, "u_max": 12}
# A mechanical lag of 0.2 s, an electrical one of 0.03 s, and 25 rad/s for each volt.
_STEP = expm(DT * np.array([[-5, 5, 0], [0, -1 / 0.03, 25 / 0.03], [0, 0, 0]]))
MOTOR = Model(_STEP[:2, :2], _STEP[:2, 2:], np.array([[1.0, 0.0]]))


def record():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-3, 3, 30), 40)[:, np.newaxis]
    y = MOTOR.respond(u) + 0.5 * rng.normal(size=u.shape)
    return framework.Recording(VOLTS + u, SPEED + y, dt=DT)


@functools.cache
def fitted(name, **options):
    return framework.create("controller", name, **BOUNDS | options).fit(record())


def closed_loop(controller, samples=160):
    """Rows [y, r, u] for two steps of the set point, both of which meet a bound, and a load."""
    rng, x, rows = np.random.default_rng(1), np.zeros(2), []
    controller.reset()
    for k in range(samples):
        y, r = SPEED + x[0] + 0.5 * rng.normal(), 280.0 if k < samples / 2 else 60.0
        rows.append([y, r, controller.step(y, r)[0]])
        x = MOTOR.a @ x + MOTOR.b[:, 0] * (rows[-1][2] - VOLTS - (k > 0.8 * samples))
    return np.array(rows)
