"""The families of processes, as continuous transfer functions with dead time.

The first nine are those of the test batch of K. J. Åström and T. Hägglund (Journal of Process
Control 14, 2004). Here their parameters are drawn from ranges.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from framework.arrays import Array

Family: TypeAlias = Literal[
    "lag",
    "two_lags",
    "three_lags",
    "equal_lags",
    "spread_lags",
    "integrator",
    "slow_and_fast",
    "inverse_response",
    "complex_poles",
    "resonant",
    "unstable",
    "valve",
    "tank",
    "multivariable",
]


@dataclass(frozen=True, eq=False)
class Element:
    """The path num(s) / den(s) exp(-dead_time s) from an input to an output, in falling powers."""

    num: Array
    den: Array
    dead_time: float = 0.0

    @property
    def residence_time(self) -> float:
        """The sum of the time constants and the dead time, for a stable path."""
        return float(self.den[-2] / self.den[-1]) + self.dead_time


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A process in its own unit of time, with unit gain from each input to its own output."""

    elements: Sequence[Sequence[Element]]
    """A row for each output, with a path from each input."""
    residence_time: float
    """The time scale by which the process is sampled, tested and judged."""
    rangeability: float = 1.0
    """The ratio of the valve's slopes when it is open and shut. A linear valve has 1."""
    square_root_outflow: bool = False
    """Whether the one lag is a tank that drains through a fixed opening."""


def log_uniform(random: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniformly distributed."""
    return low * math.pow(high / low, random.random())


def lags(*time_constants: float, dead_time: float = 0.0, gain: float = 1.0) -> Element:
    """Return first-order lags in series."""
    den = functools.reduce(np.polymul, [np.array([each, 1.0]) for each in time_constants])
    return Element(np.array([gain]), den, dead_time)


def _single(element: Element, residence_time: float | None = None) -> Dynamics:
    return Dynamics([[element]], residence_time or element.residence_time)


def _lag(random: Generator) -> Dynamics:
    return _single(lags(log_uniform(random, 0.2, 30), dead_time=1))


def _two_lags(random: Generator) -> Dynamics:
    lag = log_uniform(random, 0.1, 15)
    return _single(lags(lag, lag, dead_time=1))


def _three_lags(random: Generator) -> Dynamics:
    lag = log_uniform(random, 0.1, 5)
    return _single(lags(1, lag, lag))


def _equal_lags(random: Generator) -> Dynamics:
    return _single(lags(*np.ones(random.integers(3, 8, endpoint=True))))


def _spread_lags(random: Generator) -> Dynamics:
    ratio = random.uniform(0.2, 0.9)
    return _single(lags(1, ratio, ratio**2, ratio**3))


def _integrator(random: Generator) -> Dynamics:
    """An integrator has no residence time. Three times its lag and dead time stand in for it."""
    dead_time, scale = random.uniform(0.1, 0.9), 3.0
    den = np.array([1 - dead_time, 1, 0])
    return _single(Element(np.array([1 / scale]), den, dead_time), scale)


def _slow_and_fast(random: Generator) -> Dynamics:
    dead_time = random.uniform(0.1, 0.9)
    return _single(lags(log_uniform(random, 1, 10), 1 - dead_time, dead_time=dead_time))


def _inverse_response(random: Generator) -> Dynamics:
    return _single(Element(np.array([-random.uniform(0.1, 1.1), 1]), lags(1, 1, 1).den))


def _complex_poles(random: Generator) -> Dynamics:
    period = random.uniform(0.1, 1)
    den = np.polymul([1.0, 1.0], [period**2, 1.4 * period, 1.0])
    return _single(Element(np.ones(1), np.asarray(den, dtype=float)))


def _resonant(random: Generator) -> Dynamics:
    """The time in which the oscillation decays by a factor of e counts as its time constant."""
    damping, lag, dead_time = random.uniform([0.1, 0.1, 0.0], [0.35, 1.0, 1.0])
    den = np.polymul([lag, 1], [1, 2 * damping, 1])
    return _single(Element(np.ones(1), den, dead_time), 1 / damping + lag + dead_time)


def _unstable(random: Generator) -> Dynamics:
    """The time in which the output grows by a factor of e counts as its time constant."""
    lag, dead_time = random.uniform([0.02, 0.03], [0.1, 0.2])
    den = np.polymul([1, -1], [lag, 1])
    return _single(Element(np.ones(1), den, dead_time), 1 + lag + dead_time)


def _valve(random: Generator) -> Dynamics:
    element = lags(1, random.uniform(0.1, 0.5), dead_time=log_uniform(random, 0.1, 1))
    return Dynamics([[element]], element.residence_time, rangeability=random.uniform(10, 50))


def _tank(random: Generator) -> Dynamics:
    element = lags(1, dead_time=log_uniform(random, 0.05, 0.5))
    return Dynamics([[element]], element.residence_time, square_root_outflow=True)


def _multivariable(random: Generator) -> Dynamics:
    """The relative gain of the diagonal pairing lies between 0.67 and 2."""
    gains = random.choice([-1, 1], (2, 2)) * random.uniform(0.3, 0.7, (2, 2))
    np.fill_diagonal(gains, 1)

    def path(gain: float) -> Element:
        slow, fast, dead_time = random.uniform([0.5, 0.05, 0.1], [1.5, 0.3, 0.8])
        return lags(slow, fast, dead_time=dead_time, gain=gain)

    elements = [[path(gain) for gain in row] for row in gains]
    return Dynamics(elements, max(each.residence_time for row in elements for each in row))


FAMILIES: dict[Family, Callable[[Generator], Dynamics]] = {
    "lag": _lag,
    "two_lags": _two_lags,
    "three_lags": _three_lags,
    "equal_lags": _equal_lags,
    "spread_lags": _spread_lags,
    "integrator": _integrator,
    "slow_and_fast": _slow_and_fast,
    "inverse_response": _inverse_response,
    "complex_poles": _complex_poles,
    "resonant": _resonant,
    "unstable": _unstable,
    "valve": _valve,
    "tank": _tank,
    "multivariable": _multivariable,
}
BATCH = tuple(FAMILIES)[:9]
"""The families of Åström and Hägglund."""
