"""Nonlinear plants whose local gain, lag and dead time are known in closed form, and their logs."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import framework
from framework.identification import identify
from framework.models import OperatingPoint

BOUNDS = {"u_min": 0, "u_max": 100}


@dataclass(frozen=True)
class Plant:
    """lag(x, d) x' = valve(u, d) - x after dead(d) samples, and y = sensor(x)."""

    valve: Callable = lambda u, d: u
    sensor: Callable = lambda x: x
    lag: Callable = lambda x, d: 12.0
    dead: Callable = lambda d: 4
    flows: tuple = ()

    def rest(self, u, d=None):
        return self.sensor(self.valve(u, d))

    def gain(self, u, d=None):
        return (self.rest(u + 1e-4, d) - self.rest(u - 1e-4, d)) / 2e-4

    def point(self, u, d=None):
        return OperatingPoint(u, self.rest(u, d), [] if d is None else [d])

    def run(self, law, u0, flows, load=0.0):
        """law(k, y, d) gives u. Returns u and y, from rest at u0."""
        x, acting, u, y = self.valve(u0, flows[0]), [u0], [], []
        for k, (d, extra) in enumerate(zip(flows, np.broadcast_to(load, len(flows)), strict=True)):
            y.append(self.sensor(x))
            u.append(float(np.ravel(law(k, y[-1], d))[0]))
            acting.append(u[-1] + extra)
            arriving = self.valve(acting[max(len(acting) - 1 - self.dead(d), 0)], d)
            for _ in range(4):
                x -= (arriving - x) * math.expm1(-0.25 / self.lag(x, d))
        return np.array(u), np.array(y)

    def record(self, levels=None, seed=0, hold=70):
        random = np.random.default_rng(seed)
        stairs = np.r_[np.linspace(20, 80, 7), np.linspace(80, 20, 7)[1:]]
        u = np.repeat(stairs if levels is None else levels, hold)
        flows = [None] * len(u)
        if self.flows:
            flows = np.repeat(self.flows, 3 * hold)
            u = np.repeat(np.tile([50, 60, 40], len(self.flows)), hold)
        y = self.run(lambda k, y, d: u[k], u[0], flows)[1]
        y += random.normal(0, 0.002 * np.ptp(y), len(y))
        return framework.Recording(u=u, y=y, d=flows if self.flows else None, dt=2.0)

    def close(self, controller, u0, wanted=None, d=None, load=0.0, samples=500):
        """Take over at rest. ``wanted`` and ``d`` are constants, or have a value a sample."""
        flows = [None] * samples if d is None else np.broadcast_to(d, samples).tolist()
        y0 = self.rest(u0, flows[0])
        wanted = np.broadcast_to(y0 if wanted is None else wanted, samples).tolist()
        controller.start(u0, y0)

        def law(k, y, d):
            given = d is not None and controller.takes_disturbances
            return controller.step(y, wanted[k], **({"disturbance": d} if given else {}))

        u, y = self.run(law, u0, flows, load)
        return u, y - wanted


PLANTS = {
    "valve": Plant(valve=lambda u, d: 100 * 30 ** (u / 100 - 1)),
    "pH": Plant(sensor=lambda x: 7 + math.asinh((x - 45) / 5)),
    "cone": Plant(sensor=lambda x: x * x / 64, lag=lambda x, d: 24 * (max(x, 15) / 80) ** 1.5),
    "pipe": Plant(
        valve=lambda u, d: 20 + 40 * u / d,
        lag=lambda x, d: 600 / d,
        dead=lambda d: round(300 / d),
        flows=(100, 75, 50, 37.5, 60, 85, 50, 100),
    ),
}


@functools.cache
def log_of(name):
    return PLANTS[name].record()


@functools.cache
def models_of(name):
    return identify(log_of(name))


@functools.cache
def fitted(name, kind, **options):
    """Each test starts or resets it."""
    options = {"schedule": "auto", **BOUNDS, **options}
    controller = framework.create("controller", kind, **options)
    controller.reuse_models([models_of(name)])
    return controller.fit(log_of(name))


def static_gain(model):
    return model.response(np.array([1 + 1e-10 + 0j])).values[0, 0, 0].real
