"""A vessel that is heated through its jacket, which is the usual case for a cascade."""

import dataclasses
import math
from collections import deque
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from framework import Channel
from framework.arrays import Array, as_sample
from framework.options import Component, NonNegative

_DT, _RUN = 2.0, 4800.0
# At rest: the valve in %, and the product and the jacket in °C.
_VALVE, _REST = 50.0, (66.0, 80.0)
_JACKET_PER_VALVE, _PRODUCT_PER_JACKET = 1.2, 0.7
# In seconds: the lags of the jacket, the wall and the product, and the dead times before them.
_LAGS, _DEAD_TIMES = (10.0, 40.0, 200.0), (2.0, 10.0, 30.0)
# The times of the loads' steps in seconds.
_STEPS = {"supply": _RUN / 3, "feed": 2 * _RUN / 3}
# In the training data, a measured load jumps this often on average in seconds, within so many °C.
_MEAN_HOLD, _SWING = 300.0, 3.0


@dataclass(kw_only=True)
class JacketedVessel(Component):
    """A valve heats a jacket within seconds, and that heats the product within minutes.

    Example:
        >>> JacketedVessel(noise=0).reset().tolist()
        [66.0, 80.0]
    """

    supply: float = -10.0
    """Step in °C of the heating medium, a third of the way through the default run. It is a load
    on the jacket."""
    feed: float = -3.0
    """Step in °C of the feed, two thirds of the way through. It is a load on the product."""
    measured: list[Literal["supply", "feed"]] = dataclasses.field(default_factory=list)
    """The loads that are measured disturbances. Only those move in the training data."""
    noise: NonNegative = 0.05
    """Standard deviation of each sensor's noise in °C."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.dt, self._wanders = _DT, False
        self.inputs = (Channel("valve", "%", low=0.0, high=100.0, nominal=_VALVE),)
        self.outputs = tuple(
            Channel(name, "°C", nominal=level)
            for name, level in zip(("product", "jacket"), _REST, strict=True)
        )
        self.disturbances = tuple(
            Channel(name, "°C", nominal=0.0) for name in dict.fromkeys(self.measured)
        )
        self.reset()

    @property
    def events(self) -> dict[float, str]:
        """The times of the loads' steps."""
        return {time: f"{name} step" for name, time in _STEPS.items() if getattr(self, name)}

    def reset(self, seed: int = 0) -> Array:
        """Bring the vessel to rest, and return the first measurement."""
        self._random, self._time = np.random.default_rng(seed), 0.0
        self._jacket = self._wall = self._product = 0.0
        self._loads = dict.fromkeys(_STEPS, 0.0)
        self._lines = [deque([0.0] * round(each / _DT)) for each in _DEAD_TIMES]
        return self._measurement()

    def step(self, u: ArrayLike) -> Array:
        """Hold the valve for one sample, and return the next measurement."""
        valve = min(max(as_sample(u, "u", 1).item(), 0.0), 100.0) - _VALVE
        jacket, wall, product = (-math.expm1(-_DT / each) for each in _LAGS)
        heat = _JACKET_PER_VALVE * self._delayed(0, valve) + self._loads["supply"]
        self._jacket += jacket * (heat - self._jacket)
        self._wall += wall * (_PRODUCT_PER_JACKET * self._delayed(1, self._jacket) - self._wall)
        heat = self._wall + self._delayed(2, self._loads["feed"])
        self._product += product * (heat - self._product)
        self._time += _DT
        for name, time in _STEPS.items():
            if not self._wanders:
                self._loads[name] = getattr(self, name) * (self._time >= time)
            elif name in self.measured and self._random.random() < _DT / _MEAN_HOLD:
                self._loads[name] = self._random.uniform(-_SWING, _SWING)
        return self._measurement()

    def measure_disturbances(self) -> Array:
        """Return the measured loads."""
        return np.array([self._loads[each.name] for each in self.disturbances])

    def for_training(self) -> Self:
        """Return the vessel without the steps, and with measured loads that move at random."""
        training = dataclasses.replace(self, supply=0.0, feed=0.0)
        training._wanders = True
        return training

    def without_noise(self) -> Self:
        """Return the same vessel, measured exactly."""
        return dataclasses.replace(self, noise=0.0)

    def defaults(self) -> framework.Defaults:
        """Suggest a PRBS, and a step of the product with the jacket that goes with it."""
        return framework.Defaults(
            samples=2000,
            duration=_RUN,
            reference=framework.Reference(shape="step", amplitude=[5 * _PRODUCT_PER_JACKET, 5.0]),
            excitation="prbs",
            excitation_options={"amplitude": 10.0, "hold": 100.0},
            controller_options={"past": "auto", "offset_free": "auto", "output": "product"},
            objective="rms/product",
        )

    def _delayed(self, line: int, value: float) -> float:
        self._lines[line].append(value)
        return self._lines[line].popleft()

    def _measurement(self) -> Array:
        noise = self.noise * self._random.standard_normal(2)
        return np.add(_REST, [self._product, self._jacket]) + noise
