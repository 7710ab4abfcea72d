"""Continuous processes with dead time, sampled by python-control and none of the product's code."""

from dataclasses import dataclass

import control
import numpy as np
from scipy.signal import lfilter

import framework

U_REST, Y_REST = 50.0, 300.0


@dataclass
class Process:
    """num / den, and a dead time of a whole number of samples."""

    num: list
    den: list
    delay: int = 0
    dt: float = 1.0

    def __post_init__(self):
        sampled = control.c2d(control.tf(self.num, self.den), self.dt)
        b, self.a = sampled.num[0][0], sampled.den[0][0]
        self.b = np.r_[np.zeros(self.delay + len(self.a) - len(b)), b]

    def respond(self, u):
        return lfilter(self.b, self.a, u)

    def at(self, angles):
        shift = np.exp(-1j * np.asarray(angles))
        return np.polyval(self.b[::-1], shift) / np.polyval(self.a[::-1], shift)

    def record(self, u, noise=0.05, seed=0):
        y = self.respond(u) + noise * np.random.default_rng(seed).normal(size=len(u))
        return framework.Recording(U_REST + u, Y_REST + y, self.dt)

    def close(self, law, samples, set_point=0.0, load=0.0, noise=0.0, seed=0):
        """u and y as deviations from rest, for u = law(measured y, set point)."""
        set_point, load = (np.broadcast_to(each, samples) for each in (set_point, load))
        errors = noise * np.random.default_rng(seed).normal(size=samples)
        u, y = np.zeros(samples), np.zeros(samples + 1)
        state = np.zeros(max(len(self.a), len(self.b) - 1, 2) - 1)
        for k in range(samples):
            u[k] = np.ravel(law(Y_REST + y[k] + errors[k], Y_REST + set_point[k]))[0] - U_REST
            y[k + 1 : k + 2], state = lfilter(self.b[1:], self.a, [u[k] + load[k]], zi=state)
        return u, y[:-1]

    def control(self, controller, samples, **signals):
        controller.start(U_REST, Y_REST)
        return self.close(controller.step, samples, **signals)

    def record_in_closed_loop(self, kp, ti, set_point, noise=0.05, load=0.0):
        total, measured = 0.0, []

        def pi(y, wanted):
            nonlocal total
            measured.append(y)
            total += (wanted - y) * self.dt / ti
            return U_REST + kp * (wanted - y + total)

        u, _ = self.close(pi, len(set_point), set_point, load, noise)
        return framework.Recording(U_REST + u, measured, self.dt)

    def peak_sensitivity(self, controller):
        """From the controller's linear law, by dense algebra."""
        law, angles = controller.linearise(), np.geomspace(1e-4, np.pi, 400)
        shifted = np.exp(1j * angles)[:, None, None] * np.eye(len(law.a)) - law.a
        response = (law.c @ np.linalg.solve(shifted, law.b[None] + 0j) + law.d)[:, 0, 0]
        return np.abs(1 / (1 - response * self.at(angles))).max()


def steps(samples, hold, seed=0, size=10.0):
    """A rest, and then steps of alternating sign and of random size and length."""
    random = np.random.default_rng(seed)
    count = 2 * samples // hold + 2
    levels = np.r_[0, size * (-1.0) ** np.arange(count) * random.uniform(0.4, 1, count)]
    return np.repeat(levels, random.integers(hold // 2 + 1, 2 * hold, count + 1))[:samples]


def one_step(samples, at, size=10.0):
    return size * (np.arange(samples) >= at)
