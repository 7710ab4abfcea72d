"""The example of da Silva and Eckhard, with the delay that its printed form leaves out."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from framework import Channel
from framework.arrays import Array, as_bounds, as_sample
from framework.lti import Gains, TransferFunction
from framework.lti.polynomials import DIFFERENCE, from_roots, polymul
from framework.options import Component, Finite, NonNegative

PLANT = TransferFunction(np.array([0.0, 1.0, -0.7]) / 120, from_roots([0.95, 0.95]))
WANTED_LOAD = TransferFunction(
    polymul(PLANT.num, DIFFERENCE), polymul(PLANT.den, from_roots([0.9]))
)
# What the same ideal controller gives from the reference.
_WANTED_TRACKING = TransferFunction(np.array([0.0, 0.1]), from_roots([0.9]))
# The paper's first controller has the ideal one's four parameters halved, its pole included.
_INITIAL = TransferFunction(6 * PLANT.den, from_roots([0.35, 1.0]))
_LOAD_SAMPLE = 20


@dataclass(kw_only=True)
class LoadBenchmark(Component):
    """The load rejection paper's plant, q^-1 (1 - 0.7 q^-1) / (120 (1 - 0.95 q^-1)^2)."""

    noise: NonNegative = 0.05
    """Standard deviation of the white noise on y in the training data."""
    run_noise: NonNegative = 0.0
    """Standard deviation of the white noise on y in the closed-loop run. The paper uses none."""
    load: Finite = 1.0
    """Size of a step load disturbance at the input, at 20 s. Training data are free of it."""
    u_min: float | None = None
    """Lower saturation limit of the input. Unset: no limit."""
    u_max: float | None = None
    """Upper saturation limit of the input. Unset: no limit."""

    dt: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._low, self._high = (each.item() for each in as_bounds(self.u_min, self.u_max, "u"))
        self.inputs = (Channel("u", low=self._low, high=self._high, nominal=0.0),)
        self.outputs = (Channel("y", nominal=0.0),)
        self._coefficients = (*PLANT.num[1:].tolist(), *PLANT.den[1:].tolist())
        self.reset()

    @property
    def events(self) -> dict[float, str]:
        return {_LOAD_SAMPLE * self.dt: "load step"} if self.load else {}

    def for_training(self) -> Self:
        return dataclasses.replace(self, load=0.0, run_noise=self.noise)

    def defaults(self) -> framework.Defaults:
        gains = Gains.of(_INITIAL, self.dt)
        tuning = {"structure": "pidf", "lags": 185}
        return framework.Defaults(
            samples=3000,
            duration=300.0,
            excitation="square_wave",
            excitation_options={"period": 300.0},
            excite="reference",
            metric="disturbance_cost" if self.load else None,
            objective="disturbance_cost",
            controller_options={"past": 30, "future": 40, "r": 0.01},
            by_controller={
                "pid": {name: getattr(gains, name) for name in ("kp", "ti", "td", "tf")},
                "vdft": {"reference_model": WANTED_LOAD.as_option(), **tuning},
                "vrft": {
                    "reference_model": _WANTED_TRACKING.as_option(),
                    "estimator": "instrumental",
                    **tuning,
                },
            },
            by_task={"compare": {"controllers": ["none", "pid", "vrft", "vdft"]}},
        )

    def linearise(self) -> framework.LinearModel:
        b1, b2, a1, a2 = self._coefficients
        return framework.LinearModel(
            np.array([[-a1, 1], [-a2, 0]]), np.array([[b1], [b2]]), np.array([[1, 0]])
        )

    def reset(self, seed: int = 0) -> Array:
        self._random = np.random.default_rng(seed)
        self._y, self._carried, self._sample = 0.0, 0.0, 0
        return self._measure()

    def step(self, u: ArrayLike) -> Array:
        acting = min(max(as_sample(u, "u", 1).item(), self._low), self._high)
        if self._sample >= _LOAD_SAMPLE:
            acting += self.load
        b1, b2, a1, a2 = self._coefficients
        y = self._y
        self._y, self._carried = b1 * acting - a1 * y + self._carried, b2 * acting - a2 * y
        self._sample += 1
        return self._measure()

    def _measure(self) -> Array:
        return np.array([self._y + self.run_noise * self._random.standard_normal()])
