"""Processes that are far from linear, and are tested and judged across their range.

A valve turns the input into a flow. That passes a dead time and a lag, a curve turns it into the
output, and a sensor follows with a lag of its own. Inputs and flows are in percent.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from ddc_plugins.process_loops._families import Dynamics, lags, log_uniform
from ddc_plugins.process_loops._process import U_REST, Process, Simulation
from framework.arrays import Array

CurvedFamily: TypeAlias = Literal[
    "butterfly_valve", "split_range", "dead_zone", "drum", "titration", "pipe"
]
TESTED = 20.0, 80.0
"""The range of the input that a test covers."""
JUDGED = 26.0, 41.0, 59.0, 74.0
"""The inputs at which a controller is judged."""
_SUBSTEPS = 4


def _same(value: float) -> float:
    return value


@dataclass(frozen=True)
class Shape:
    """Times are in the process's own unit."""

    dead_time: Callable[[float], float]
    """By the input."""
    sensor: float
    valve: Callable[[float], float] = _same
    lag: Callable[[float], float] = lambda flow: 1.0
    output: Callable[[float], float] = _same

    def steady(self, u: float) -> float:
        return self.output(self.valve(u))

    def residence_time(self, u: float) -> float:
        return self.lag(self.valve(u)) + self.sensor + self.dead_time(u)


def _plain(random: Generator) -> Shape:
    dead_time = log_uniform(random, 0.1, 0.8)
    return Shape(lambda u: dead_time, sensor=random.uniform(0.05, 0.3))


def _butterfly_valve(random: Generator) -> Shape:
    """Its installed characteristic is an S, which is steepest somewhere in the lower half."""
    steepest, width = random.uniform([35, 20], [50, 30])
    return dataclasses.replace(
        _plain(random), valve=lambda u: 50 + 50 * math.tanh((u - steepest) / width)
    )


def _split_range(random: Generator) -> Shape:
    """Below the split, cooling is stronger and faster than heating is above it."""
    split, strength, lag = random.uniform([45, 2, 0.4], [55, 4, 0.8])
    return dataclasses.replace(
        _plain(random),
        valve=lambda u: (u - split) * (1 if u > split else strength),
        lag=lambda flow: 1.0 if flow > 0 else lag,
    )


def _dead_zone(random: Generator) -> Shape:
    """Two valves leave a gap, in which the flow changes a tenth as much."""
    half = random.uniform(2, 5)
    return dataclasses.replace(
        _plain(random), valve=lambda u: u - 0.9 * min(max(u - 50, -half), half)
    )


def _drum(random: Generator) -> Shape:
    """A horizontal cylinder drains through an opening. Its level is the square of the outflow."""
    full = random.uniform(84, 95)

    def lag(flow: float) -> float:
        level = min(max(flow / full, 0.1), 0.99) ** 2
        return 4 * math.sqrt(level) * math.sqrt(level * (1 - level))

    return dataclasses.replace(_plain(random), lag=lag, output=lambda flow: flow * abs(flow) / full)


def _titration(random: Generator) -> Shape:
    """A buffered pH, five to ten times as steep at its equivalence point as far from it."""
    point, width, height = random.uniform([35, 5, 4], [65, 9, 9])
    return dataclasses.replace(
        _plain(random),
        output=lambda flow: flow + height * width * math.tanh((flow - point) / width),
    )


def _pipe(random: Generator) -> Shape:
    """The input is a flow that dilutes a feed, and carries it through a mixer and a pipe."""
    plain, feed = _plain(random), random.uniform(10, 30)
    return dataclasses.replace(
        plain,
        dead_time=lambda u: plain.dead_time(u) * (50 + feed) / (u + feed),
        lag=lambda flow: (50 + feed) / (max(flow, 0.0) + feed),
        output=lambda flow: 100 * flow / (abs(flow) + feed),
    )


CURVED_FAMILIES: dict[CurvedFamily, Callable[[Generator], Shape]] = {
    "butterfly_valve": _butterfly_valve,
    "split_range": _split_range,
    "dead_zone": _dead_zone,
    "drum": _drum,
    "titration": _titration,
    "pipe": _pipe,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvedProcess(Process):
    """Its matrices, its gain and its residence time are those at the input where it rests."""

    shape: Shape
    interval: float
    """The sample time, in the process's own unit."""

    @classmethod
    def of(
        cls, shape: Shape, residence_samples: int, gain: Array, y_rest: Array
    ) -> "CurvedProcess":
        """``gain`` is the mean over the tested range, and the samples are those at its fastest."""
        interval = min(map(shape.residence_time, JUDGED)) / residence_samples
        unit = gain * np.ptp(TESTED) / (shape.steady(TESTED[1]) - shape.steady(TESTED[0]))
        return _resting(shape, interval, U_REST, unit, y_rest)

    def around(self, u: float) -> "CurvedProcess":
        """Return the same process, at rest at this input."""
        return _resting(self.shape, self.interval, u, self._unit, self.steady(np.array([u])))

    def steady(self, u: Array) -> Array:
        levels = np.vectorize(self.shape.steady)(u) - self.shape.steady(self.u_rest)
        return np.asarray(self.y_rest + self._unit * levels)

    def simulation(self) -> Simulation:
        return _CurvedSimulation(self)

    @property
    def _unit(self) -> Array:
        return self.gain / _slope(self.shape.steady, self.u_rest)


def _resting(shape: Shape, interval: float, u: float, unit: Array, y_rest: Array) -> CurvedProcess:
    element = lags(shape.lag(shape.valve(u)), shape.sensor, dead_time=shape.dead_time(u))
    samples = round(shape.residence_time(u) / interval)
    gain = unit * _slope(shape.steady, u)
    local = Process.sampled(Dynamics([[element]], samples * interval), samples, gain, y_rest)
    return CurvedProcess(
        **vars(dataclasses.replace(local, u_rest=u)), shape=shape, interval=interval
    )


def _slope(curve: Callable[[float], float], at: float) -> float:
    return (curve(at + 1e-6) - curve(at - 1e-6)) / 2e-6


class _CurvedSimulation(Simulation):
    def __init__(self, process: CurvedProcess) -> None:
        self._curved, shape = process, process.shape
        self._flow_now, self._sensed = shape.valve(process.u_rest), shape.steady(process.u_rest)
        self._flows, self._rest, self.y = [self._flow_now], self._sensed, process.y_rest.copy()
        self._delay = float(process.dead_times[0]) / shape.dead_time(process.u_rest)
        self._unit_now = process._unit

    def advance(self, u: Array, load: Array) -> None:
        """The load is added to the input, before the valve."""
        shape, step = self._curved.shape, self._curved.interval / _SUBSTEPS
        opening = max(float(u[0] + load[0]), 0.0)
        self._flows.append(shape.valve(opening))
        whole, part = divmod(self._delay * shape.dead_time(opening), 1)
        newer, older = (self._flows[max(len(self._flows) - int(whole) - i, 0)] for i in (1, 2))
        for i in range(_SUBSTEPS):
            arriving = newer + (older - newer) * min(max(part * _SUBSTEPS - i, 0.0), 1.0)
            before = shape.output(self._flow_now)
            self._flow_now -= (arriving - self._flow_now) * math.expm1(
                -step / shape.lag(self._flow_now)
            )
            mean = (before + shape.output(self._flow_now)) / 2
            self._sensed -= (mean - self._sensed) * math.expm1(-step / shape.sensor)
        self.y = self._curved.y_rest + self._unit_now * (self._sensed - self._rest)
