"""PID structures with given gains, on a plant of three inputs and outputs and two disturbances."""

from dataclasses import dataclass

import numpy as np

from ddc_plugins.robust._structure import PidStructure
from framework import Recording
from framework.deployment import LeadLag, PidLoop
from framework.lti import Gains

DT = 0.5
U, Y, D = np.array([50.0, 5.0, -3.0]), np.array([20.0, 300.0, 7.0]), np.array([10.0, -2.0])


@dataclass(kw_only=True)
class Given(PidStructure):
    def fit(self, recording, loops):
        self.run_loops(loops, [recording])
        return self


def log():
    noise = np.random.default_rng(0).normal(size=(100, 8))
    u, y, d = np.split(noise - noise.mean(axis=0), [3, 6], axis=1)
    return Recording(u + U, y + Y, DT, d=d + D)


def gains(kp, ti=np.inf, td=0.0, tf=0.0, b=1.0, c=0.0):
    return Gains(kp, kp / ti, kp * td, tf, DT, b, c)


def random_loops(rng, bounded=True):
    """One to three loops, side by side or in cascade, in any order and with any feedforward."""
    count, depth = int(rng.integers(1, 4)), int(rng.integers(1, 4))
    inputs, outputs, place = rng.permutation(3), rng.permutation(3), rng.permutation(count)
    loops = [None] * count
    for n in range(count):
        is_outer = 0 < n < depth
        ti = rng.uniform(1, 9) if is_outer or rng.random() < 0.8 else np.inf
        kp, (td, tf) = rng.choice([-1, 1]) * rng.uniform(0.3, 1.5), rng.choice([0, 0.7], 2)
        own = gains(kp, ti, td, tf * bool(td), rng.choice([1, 0.4]), rng.choice([0, 1.0]))
        fed = [
            LeadLag(j, rng.normal(), *rng.choice([0, 0.6, 2.0], 3).tolist())
            for j in range(2)
            if rng.random() < 0.4
        ]
        loop = PidLoop(own, int(inputs[0 if is_outer else n]), int(outputs[n]), feedforward=fed)
        if is_outer:
            at, width = Y[outputs[n - 1]], rng.choice([0.8, np.inf]) if bounded else np.inf
            loop = loop._replace(
                inner=int(place[n - 1]), set_point_min=at - width, set_point_max=at + width
            )
        loops[place[n]] = loop
    return loops
