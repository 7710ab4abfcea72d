"""Single loops, simulated and scored without any of the product's code."""

from typing import NamedTuple

import numpy as np
from numpy import convolve
from numpy.polynomial.polynomial import polyadd, polyval
from scipy.signal import lfilter

import framework


class Tf(NamedTuple):
    """In rising powers of q^-1."""

    num: np.ndarray
    den: np.ndarray

    @property
    def option(self):
        return {"num": list(self.num), "den": list(self.den)}

    def step(self, samples=150):
        return lfilter(*self, np.ones(samples))

    def scaled(self, factor):
        return Tf(factor * np.asarray(self.num), self.den)


PLANT = Tf(np.array([0, 1, -0.7]) / 120, np.poly([0.95, 0.95]))
WANTED = Tf(convolve(PLANT.num, [1, -1]), np.poly([0.95, 0.95, 0.9]))
IDEAL = Tf(12 * PLANT.den, np.poly([0.7, 1]))
INITIAL = Tf(6 * PLANT.den, np.poly([0.35, 1]))


def square(samples=3000, period=300):
    return np.where(np.arange(samples) % period < period / 2, 1.0, -1.0)


def poles_of(plant, controller):
    return polyadd(convolve(plant.den, controller.den), convolve(plant.num, controller.num))


def radius(polynomial):
    return np.abs(np.roots(polynomial)).max(initial=0)


def load_response(plant, controller):
    return Tf(convolve(plant.num, controller.den), poles_of(plant, controller))


def modulus_margin(plant, controller):
    shift = np.exp(-1j * np.geomspace(1e-5, np.pi, 5000))
    open_loop = polyval(shift, convolve(plant.den, controller.den))
    poles = poles_of(plant, controller)
    return np.abs(polyval(shift, poles) / open_loop).min() * (radius(poles) < 1)


def law_of(controller):
    return Tf(controller.numerator, controller.denominator)


def cost(controller, plant=PLANT, wanted=WANTED):
    return np.mean((wanted.step() - load_response(plant, law_of(controller)).step()) ** 2)


def signals(drive=None, plant=PLANT, under=None, noise=0.0, seed=0):
    """u, y and r from rest. ``drive`` is the input, or the reference of the loop ``under``."""
    drive = square() if drive is None else drive
    v = noise * np.random.default_rng([seed, 1]).normal(size=len(drive))
    if under is None:
        return drive, lfilter(*plant, drive) + v, None
    poles = poles_of(plant, under)
    u = lfilter(convolve(under.num, plant.den), poles, drive - v)
    return u, lfilter(convolve(under.num, plant.num), poles, drive - v) + v, drive


def record(*arguments, dt=1.0, **options):
    u, y, r = signals(*arguments, **options)
    return framework.Recording(u, y, dt, r)


def random_loop(rng):
    """A plant of any size and sign, with delay and any zeros, and a PIDF that stabilises it."""
    while True:
        poles = list(rng.uniform(0.2, 0.98, rng.integers(1, 3)))
        if rng.random() < 0.4:
            pole = rng.uniform(0.5, 0.95) * np.exp(1j * rng.uniform(0.05, 1))
            poles += [pole, pole.conjugate()]
        den = np.poly(poles).real
        num = np.atleast_1d(np.poly(rng.uniform(-1.5, 1.5, rng.integers(len(poles)))))
        gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2)
        delay = rng.choice([1, 1, 2, 7])
        plant = Tf(np.pad(num, (delay, 0)) * gain * den.sum() / num.sum(), den)
        controller = Tf(
            np.poly(rng.uniform(0.3, 0.95, 2)) * 10 ** rng.uniform(-1.5, 1) / gain,
            np.poly([1, rng.uniform(-0.3, 0.9)]),
        )
        if all(radius(poles_of(plant, controller.scaled(each))) < 0.995 for each in (1, 0.5)):
            return plant, controller, gain


def vdft(wanted=WANTED, **options):
    return framework.create("controller", "vdft", reference_model=wanted.option, **options)
