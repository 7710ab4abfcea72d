"""A heated tank far from zero, simulated without any of the product's code."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

import framework
from tests.support import Model

TANK = Model(np.array([[0.9, 0.1], [0.0, 0.6]]), np.array([[0.0], [0.8]]), np.array([[1.0, 0.0]]))
U_OP, Y_OP, GAIN = 60.0, 350.0, 2.0
LIMITS = {"u_min": 45, "u_max": 72, "du_max": 1.5}
SET_POINT, LOAD = 365.0, 3.0


def steps(rng, samples, size=10, shorter_than=8):
    levels = rng.uniform(-size, size, samples)
    return np.repeat(levels, rng.integers(1, shorter_than, samples))[:samples]


def exportable_options(rng):
    """For two inputs near 5: options under which the C file is the Python controller."""
    flags = {"offset_free": bool(rng.integers(2)), "latest_output": bool(rng.integers(2))}
    limits = {"u_min": [4.0, -np.inf], "u_max": 5.5, "du_max": [np.inf, 0.3]}
    return {"solver": "unconstrained", **flags, **limits}


def signals(seed=0, samples=600, noise=0.05, x=None):
    rng = np.random.default_rng(seed)
    u = steps(rng, samples)
    y = TANK.respond(u[:, np.newaxis], x)[:, 0] + noise * rng.normal(size=samples)
    return U_OP + u, Y_OP + y


def record(*arguments, **options):
    return framework.Recording(*signals(*arguments, **options), dt=0.5)


def run(controller, samples=400, gain=1.0, lost=(10, 205)):
    """u and y for a step of the set point from rest, and then of a load at the input."""
    controller.start(U_OP, Y_OP)
    x, u, y = np.zeros(2), [], []
    for k in range(samples):
        y.append(Y_OP + x[0])
        u.append(controller.step(np.nan if k in lost else y[-1], SET_POINT)[0])
        x = TANK.a @ x + TANK.b[:, 0] * gain * (u[-1] - U_OP + LOAD * (k >= 200))
    return np.array(u), np.array(y)


class Compiled:
    """An exported file behind the methods of a controller."""

    def __init__(self, source, inputs=1, prefix="ddc", disturbances=0):
        compiler = shutil.which("cc") or pytest.skip("there is no C compiler")
        helper = source.with_name(f"{source.stem}_helper.c")
        helper.write_text(
            f'#include "{source.name}"\n'
            f"unsigned long size(void) {{ return sizeof({prefix}_controller); }}\n"
            f"unsigned long missing({prefix}_controller *c) {{ return c->missing_measurements; }}\n"
            f"unsigned long rejected({prefix}_controller *c) {{ return c->rejected_readings; }}\n"
            f"unsigned long blind({prefix}_controller *c) {{ return c->blind_samples; }}\n"
        )
        strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
        library = source.with_suffix(".so")
        subprocess.run([compiler, *strict, "-shared", "-fPIC", helper, "-o", library], check=True)
        self._library, self._prefix, self._inputs = ctypes.CDLL(str(library)), prefix, inputs
        self._disturbances = disturbances
        self._state = np.full(self._library.size() // 8 + 1, np.nan)
        self.reset()

    def _call(self, name, *values):
        def argument(value):
            if value is None or isinstance(value, ctypes.c_int):
                return value
            return np.atleast_1d(np.asarray(value, float)).ctypes

        return getattr(self._library, name)(*map(argument, (self._state, *values)))

    def reset(self):
        self._call(f"{self._prefix}_reset")

    def start(self, u, y):
        self._call(f"{self._prefix}_start", u, y)

    def step(self, y, reference=None, disturbance=None):
        u = np.empty(self._inputs)
        if not self._disturbances:
            self._call(f"{self._prefix}_step", y, reference, u)
        elif (rows := np.size(disturbance) // self._disturbances) > 1:
            forecast = disturbance, ctypes.c_int(rows)
            self._call(f"{self._prefix}_step_forecast", y, reference, *forecast, u)
        else:
            self._call(f"{self._prefix}_step", y, reference, disturbance, u)
        return u

    def applied(self, u):
        self._call(f"{self._prefix}_applied", u)

    def set_input_limits(self, input_, low, high, rate=np.inf):
        function = getattr(self._library, f"{self._prefix}_set_input_limits")
        return function(self._state.ctypes, input_, *map(ctypes.c_double, (low, high, rate)))

    @property
    def missing_measurements(self):
        return self._call("missing")

    @property
    def counts(self):
        """Missing, rejected and blind, and then the status: 0 is fine, 2 is timed out."""
        return [
            self._call(each) for each in ("missing", "rejected", "blind", f"{self._prefix}_status")
        ]

    @property
    def memory(self):
        """Its struct as doubles. The state comes first."""
        return self._state.copy()
