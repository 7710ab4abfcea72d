"""Plants with a measured disturbance, simulated without any of the product's code."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

import framework
from tests.rig import steps

U_OP, D_OP, Y_OP = 50.0, 5.0, 21.0


def lag(gain, time_constant, dead_time):
    pole = np.exp(-1 / time_constant)
    return np.append(np.zeros(dead_time + 1), gain * (1 - pole)), [1, -pole]


class Room(NamedTuple):
    """The transfer functions from u and from d to y, around an operating point far from zero."""

    by_input: tuple
    by_disturbance: tuple

    @classmethod
    def draw(cls, rng):
        """The disturbance acts one to six samples later than the input."""
        dead_time, time_constant = rng.integers(0, 3), rng.uniform(3, 15)
        later, slower = rng.integers(1, 7), rng.uniform(0.7, 2)
        return cls(
            lag(rng.uniform(1, 3), time_constant, dead_time),
            lag(rng.uniform(0.5, 2), slower * time_constant, dead_time + later),
        )

    def respond(self, u, d):
        return Y_OP + lfilter(*self.by_input, u - U_OP) + lfilter(*self.by_disturbance, d - D_OP)

    def record(self, rng, samples=1500, noise=0.01):
        u, d = (level + steps(rng, samples, size=1, shorter_than=12) for level in (U_OP, D_OP))
        return framework.Recording(u, self.respond(u, d) + noise * rng.normal(size=samples), d=d)

    def run(self, controller, d, shown=None):
        """u and y from rest. ``shown(k)`` is what the controller is told of d, by default d(k)."""
        controller.start(U_OP, Y_OP)
        u = np.full(len(d), U_OP)
        for k in range(len(d)):
            y = self.respond(u[: k + 1], d[: k + 1])[k]
            u[k] = controller.step(y, Y_OP, disturbance=shown(k) if shown else d[k])[0]
        return u, self.respond(u, d)

    def peak(self, controller, forecast=0, told=True):
        """The largest change of y after a unit step of d, once the loop has settled."""
        d = D_OP + (np.arange(180) >= 80)
        y = self.run(controller, d, lambda k: d[k : k + 1 + forecast] if told else None)[1]
        return np.abs(y[60:] - y[60]).max()


def peak_ratio(seed, name, noise=0.01, **options):
    """With feedforward over without, on a random room whose model the controller never sees."""
    rng = np.random.default_rng(seed)
    room = Room.draw(rng)
    data = room.record(rng, noise=noise)
    fed, alone = (
        room.peak(framework.create("controller", name, feedforward=each, **options).fit(data))
        for each in (True, False)
    )
    return fed / alone
