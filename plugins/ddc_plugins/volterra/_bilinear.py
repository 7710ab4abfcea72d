"""Example 2 of Rueda-Escobedo and Schiffer: a plant that no second-order model fits exactly."""

import dataclasses
from dataclasses import dataclass, field
from typing import Annotated, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from framework import Channel
from framework.arrays import Array, as_bounds, as_sample
from framework.options import Component, Finite, NonNegative, Positive

_State: TypeAlias = Annotated[list[Finite], Field(min_length=2, max_length=2)]

# dx/dt = (A + u N) x + B u
_A = np.array([[0.0, 1.0], [-1.0, -4.0]])
_N = np.array([[0.0, 1.0], [-1.0, 0.0]])
_B = np.array([[0.0], [1.0]])
_C = np.array([[1.0, -1.0]])


@dataclass(kw_only=True)
class Bilinear(Component):
    """Example 2, bilinear: x1' = (1 + u) x2, x2' = u - (1 + u) x1 - 4 x2, y = x1 - x2."""

    dt: Positive = 1.5
    """Sample time in seconds."""
    noise: NonNegative = 0.05
    """The measurements have uniform noise between minus and plus this."""
    start: _State = field(default_factory=lambda: [0.0, 0.0])
    """The state at the start of the closed-loop run."""
    training_start: _State = field(default_factory=lambda: [1.0, 0.0])
    """The state at the start of the training data."""
    u_min: float | None = -0.9
    """The input saturates below this. At -1 the plant has no steady state."""
    u_max: float | None = 0.9
    """The input saturates above this."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._low, self._high = (each.item() for each in as_bounds(self.u_min, self.u_max, "u"))
        self.inputs = (Channel("u", low=self._low, high=self._high, nominal=0.0),)
        self.outputs = (Channel("y", nominal=0.0),)
        self.reset()

    def for_training(self) -> Self:
        return dataclasses.replace(self, start=self.training_start)

    def without_noise(self) -> Self:
        return dataclasses.replace(self, noise=0.0)

    def defaults(self) -> framework.Defaults:
        return framework.Defaults(
            samples=200,
            duration=240 * self.dt,
            reference=framework.Reference(
                shape="sine", amplitude=0.15, start=0.0, period=60 * self.dt
            ),
            excitation="multisine",
            excitation_options={"amplitude": 0.5, "sinusoids": 12},
            metric="relative_error",
            controller_options={
                "past": 3,
                "future": 10,
                "r": 0.1,
                "latest_output": True,
                "affine": False,
            },
            by_controller={"volterra_imc": {"filter_pole": 0.6}} if self.noise else {},
            by_task={
                task: {"controllers": ["volterra_imc", "tpc"]} for task in ("compare", "follow")
            },
        )

    def linearise(self) -> framework.LinearModel:
        return framework.LinearModel(_A, _B, _C, continuous=True)

    def reset(self, seed: int = 0) -> Array:
        self._random = np.random.default_rng(seed)
        self._state = np.array(self.start)
        return self._measure()

    def step(self, u: ArrayLike) -> Array:
        from scipy.linalg import expm

        held = min(max(as_sample(u, "u", 1).item(), self._low), self._high)
        # While u is held the system is linear, so one matrix exponential is exact.
        rates = np.zeros((3, 3))
        rates[:2, :2], rates[:2, 2:] = _A + held * _N, held * _B
        self._state = expm(self.dt * rates)[:2] @ np.append(self._state, 1.0)
        return self._measure()

    def _measure(self) -> Array:
        y: Array = _C @ self._state + self.noise * self._random.uniform(-1, 1)
        return y
