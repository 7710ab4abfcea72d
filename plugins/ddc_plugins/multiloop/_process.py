"""What the plants share: noise, loads, and the log of a test."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.multiloop._lags import Lags
from framework.arrays import Array, as_sample, per_channel
from framework.channels import input_bounds, nominal_inputs
from framework.lti import LinearModel
from framework.models import LinearPlantModel, OperatingPoint
from framework.options import Component, NonNegative, PerChannel

# These lengths are in residence times: of the load's memory, of a test for each input, of a run,
# and the range of the time from one step of a test to the next.
_LOAD_MEMORY, _TEST, _RUN, _HOLDS = 3, 8, 24, (0.3, 2.0)


class Scales(NamedTuple):
    """The sizes that options and tests are relative to."""

    u: Array
    """A usual step of each input."""
    y: Array
    """About how far such a step moves each output."""
    residence_samples: int


@dataclass(kw_only=True)
class InteractingProcess(Component, ABC):
    """A subclass sets ``dt``, the channels and ``scales``, and then calls ``reset``."""

    noise: NonNegative = 1.0
    """Standard deviation of each sensor's noise, in % of what a step of the test does to it."""
    load_noise: NonNegative = 2.0
    """Standard deviation of the slowly wandering load at each input, in % of a step of the test."""
    load: PerChannel = 0.0
    """Size of a step load at each input, halfway through the default run. Training data are free
    of it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.dt: float
        self.inputs: Sequence[framework.Channel]
        self.outputs: Sequence[framework.Channel]
        self.scales: Scales

    @abstractmethod
    def _come_to_rest(self) -> Array:
        """Return the true outputs at the operating point."""

    @abstractmethod
    def _advance(self, acting: Array) -> Array:
        """Return the true outputs one sample later."""

    def reset(self, seed: int = 0) -> Array:
        """Bring the process to rest, and return the first measurement."""
        self._random, self._sample = np.random.default_rng(seed), 0
        self._bounds, self._wander = input_bounds(self.inputs), np.zeros(len(self.inputs))
        self._load = per_channel(self.load, "load", len(self.inputs))
        return self._measured(self._come_to_rest())

    def step(self, u: ArrayLike) -> Array:
        """Hold the input for one sample, and return the next measurement."""
        u = np.clip(as_sample(u, "u", len(self.inputs)), *self._bounds)
        pole = math.exp(-1 / (_LOAD_MEMORY * self.scales.residence_samples))
        size = self.load_noise / 100 * math.sqrt(1 - pole**2) * self.scales.u
        self._wander = pole * self._wander + size * self._random.standard_normal(len(u))
        load = self._load * (self._sample >= self._load_sample)
        self._sample += 1
        return self._measured(self._advance(u + self._wander + load))

    @property
    def events(self) -> dict[float, str]:
        """The time of the load step, if there is one."""
        return {self._load_sample * self.dt: "load step"} if self._load.any() else {}

    def for_training(self) -> Self:
        """Return the same plant without its load step."""
        return dataclasses.replace(self, load=0.0)

    def without_noise(self) -> Self:
        """Return the same plant, measured exactly."""
        return dataclasses.replace(self, noise=0.0)

    def log(self, seed: int = 0) -> framework.Recording:
        """Return the log of a test in open loop, in which all inputs step at random times."""
        random, plant = np.random.default_rng([seed, 1]), self.for_training()
        samples, residence = self._test_samples, self.scales.residence_samples
        shape = len(self.inputs), math.ceil(samples / (_HOLDS[0] * residence))
        holds = np.ceil(residence * random.uniform(*_HOLDS, shape)).astype(int)
        levels = random.choice([-1, 1], shape) * random.uniform(0.5, 1, shape)
        levels[:, 0] = 0.0
        steps = [np.repeat(*each)[:samples] for each in zip(levels, holds, strict=True)]
        u = nominal_inputs(self.inputs) + self.scales.u * np.transpose(steps)
        y = [plant.reset(seed), *map(plant.step, u[:-1])]
        return framework.Recording(u, y, self.dt, inputs=self.inputs, outputs=self.outputs)

    def defaults(self) -> framework.Defaults:
        """Suggest a PRBS, and a step of the first set point."""
        residence = self.scales.residence_samples
        amplitude = self._set_point_step() * np.eye(len(self.outputs))[0]
        return framework.Defaults(
            samples=max(self._test_samples, 1000),
            duration=_RUN * residence * self.dt,
            reference=framework.Reference(shape="step", amplitude=amplitude.tolist()),
            excitation="prbs",
            excitation_options={
                "amplitude": self.scales.u.tolist(),
                "hold": residence // 4 * self.dt,
            },
            controller_options={"past": "auto", "offset_free": "auto"},
        )

    def _set_point_step(self) -> float:
        return float(f"{self.scales.y[0] / 4:.2g}")

    @property
    def _test_samples(self) -> int:
        return _TEST * len(self.inputs) * self.scales.residence_samples

    @property
    def _load_sample(self) -> int:
        return _RUN * self.scales.residence_samples // 2

    def _measured(self, y: Array) -> Array:
        return y + self.noise / 100 * self.scales.y * self._random.standard_normal(len(y))


@dataclass(kw_only=True)
class LagProcess(InteractingProcess):
    """A subclass also sets ``lags``, which is the truth in the channels' units."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.lags: Lags

    def linearise(self) -> LinearModel:
        """Return the true model."""
        return self.lags.sampled().linearise()

    def simulation(self) -> framework.Plant:
        """Return the true plant at rest, without noise or load."""
        y = np.array([each.nominal for each in self.outputs])
        point = OperatingPoint(nominal_inputs(self.inputs), y)
        return LinearPlantModel(self.lags.sampled(), point).as_plant(point)

    def _come_to_rest(self) -> Array:
        self._simulation = self.simulation()
        return self._simulation.reset(0)

    def _advance(self, acting: Array) -> Array:
        return self._simulation.step(acting)
