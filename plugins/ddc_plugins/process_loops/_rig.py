"""A process as it is met in the field: with a wandering load, a noisy sensor and rounding."""

import math

import numpy as np
from numpy.random import Generator

from ddc_plugins.process_loops._process import Process
from framework.arrays import Array

# The correlation time of the load, in residence times.
_LOAD_MEMORY = 3


class Rig:
    """A run of a process under random disturbances.

    ``noise`` is the standard deviation of each measurement, and also the step that it is rounded
    to. ``load_noise`` is that of the load at each input, in percent.
    """

    def __init__(
        self, process: Process, noise: Array, load_noise: float, random: Generator
    ) -> None:
        self._simulation = process.simulation()
        self._noise, self._random = noise, random
        self._pole = math.exp(-1 / (_LOAD_MEMORY * process.residence_samples))
        self._innovation = load_noise * math.sqrt(1 - self._pole**2)
        self._load: Array = np.zeros(process.channels)

    def measure(self, bias: Array | float = 0.0) -> Array:
        """Return a reading of the outputs, from a sensor that is off by ``bias``."""
        error = self._noise * self._random.standard_normal(len(self._noise))
        y = self._simulation.y + bias + error
        return np.round(y / self._noise) * self._noise if self._noise.all() else y

    def advance(self, u: Array) -> None:
        """Hold the input for one sample."""
        innovations = self._innovation * self._random.standard_normal(len(u))
        self._load = self._pole * self._load + innovations
        self._simulation.advance(u, self._load)
