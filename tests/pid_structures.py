"""PID structures with given gains, on a plant of three inputs and outputs and two disturbances."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_allclose

from ddc_plugins.robust._structure import PidStructure
from framework import Recording, export_c
from framework.deployment import LeadLag, PidLoop
from framework.lti import Gains
from tests import rig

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


def follows_in_c(controller, folder, rng, samples=150):
    """C gives Python's moves through changes of limits, manual, overrides, faults and a start."""
    export_c(controller, folder / "law.c")
    law, scheduled = controller.explicit_law(), getattr(controller, "scheduled_law", lambda: None)()
    u_op, y_op, d_op = law.u_op, law.y_op, (scheduled or law).d_op
    c = rig.Compiled(folder / "law.c", len(u_op), disturbances=len(d_op))
    exported = controller.u_min, controller.u_max, controller.du_max
    controller.reset()

    def near(point, lost=0.0):
        return np.where(rng.random(len(point)) < lost, np.nan, point + rng.normal(size=len(point)))

    for k in range(samples):
        y, r, d = near(y_op, 0.1), near(y_op), near(d_op, 0.3) if len(d_op) else None
        assert_allclose(c.step(y, r, d), u := controller.step(y, r, d), rtol=0, atol=1e-9)
        if rng.random() < 0.2:
            other = u + 0.1 * rng.normal(size=len(u))
            c.applied(other), controller.applied(other)
        if k == samples // 2:
            controller.u_min, controller.u_max, controller.du_max = exported
            rest = near(u_op), near(y_op)
            c.start(*rest), controller.start(*rest)
        elif rng.random() < 0.25:
            low, high = np.sort(u_op + rng.choice([-50, -0.5, 0.3, 50], (2, len(u))), axis=0)
            rate = rng.choice([0.2, 1.0, np.inf], len(u))
            controller.u_min, controller.u_max, controller.du_max = map(list, (low, high, rate))
            assert all(c.set_input_limits(i, low[i], high[i], rate[i]) for i in range(len(u)))
    assert c.missing_measurements == controller.missing_measurements
