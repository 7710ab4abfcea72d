"""Simulation of a linear model with noise, a load and input bounds."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.linear._defaults import run_samples, suited_experiment
from framework import Channel
from framework.arrays import Array, as_bounds, as_sample, per_channel
from framework.lti import LinearModel
from framework.options import (
    Bound,
    Component,
    NonNegative,
    NonNegativePerChannel,
    PerChannel,
    Positive,
)


@dataclass(kw_only=True)
class LinearPlant(Component, ABC):
    """y = y_op + G (u - u_op + load) + noise, starting at rest."""

    continuous: bool = False
    """Whether the model is in continuous time. It is then sampled exactly, with the input held."""
    dt: Positive = 1.0
    """Sample time in seconds."""
    noise: NonNegativePerChannel = 0.0
    """Standard deviation of the white noise on the measurements."""
    load: PerChannel = 0.0
    """A step that is added to the input. Training data are free of it."""
    load_start: NonNegative | None = None
    """Seconds before the load step. Unset: half the plant's default duration."""
    load_noise: NonNegativePerChannel = 0.0
    """Standard deviation of the white noise that is added to the input."""
    u_min: Bound = None
    """The input saturates below this. Unset: no bound."""
    u_max: Bound = None
    """The input saturates above this. Unset: no bound."""
    u_op: PerChannel = 0.0
    """Input at the operating point. The model describes deviations from it."""
    y_op: PerChannel = 0.0
    """Output at the operating point."""
    input_names: list[str] | None = None
    """Unset: u1, u2, ..."""
    output_names: list[str] | None = None
    """Unset: y1, y2, ..."""
    input_units: list[str] | None = None
    """For the figures."""
    output_units: list[str] | None = None
    """For the figures."""

    @abstractmethod
    def _model(self) -> LinearModel: ...

    def _prepare(self) -> None:
        """Whatever must be settled before ``_model`` is asked for."""

    def _resting_output(self) -> Array | float:
        return 0.0

    def _next_state(self, u: Array) -> Array:
        """This and ``_output`` are in deviations."""
        return self._system.a @ self._state + self._system.b @ u

    def _output(self, u: Array) -> Array:
        return self._system.c @ self._state + self._system.d @ u

    def __post_init__(self) -> None:
        super().__post_init__()
        self._prepare()
        self._given = dataclasses.replace(self._model(), continuous=self.continuous)
        self._system = self._given.sampled(self.dt)
        outputs, inputs = self._system.d.shape
        self._low, self._high = as_bounds(self.u_min, self.u_max, "u", inputs)
        self._u_op = per_channel(self.u_op, "u_op", inputs)
        self._y_op = per_channel(self.y_op, "y_op", outputs) + self._resting_output()
        self._load = per_channel(self.load, "load", inputs)
        self._load_noise = per_channel(self.load_noise, "load_noise", inputs)
        self._noise = per_channel(self.noise, "noise", outputs)
        if np.any((self._u_op < self._low) | (self._u_op > self._high)):
            raise framework.Error(
                f"The operating point u_op={self.u_op} lies outside u_min={self.u_min} and "
                f"u_max={self.u_max}. Set u_op to the input at which the plant rests."
            )
        self.inputs = tuple(
            Channel(name, unit, low=self._low[i], high=self._high[i], nominal=self._u_op[i])
            for i, (name, unit) in enumerate(
                _labels("input", self.input_names, self.input_units, inputs)
            )
        )
        self.outputs = tuple(
            Channel(name, unit, nominal=self._y_op[i])
            for i, (name, unit) in enumerate(
                _labels("output", self.output_names, self.output_units, outputs)
            )
        )
        halfway = run_samples(self._system) // 2
        self._load_sample = halfway if self.load_start is None else round(self.load_start / self.dt)
        self.reset()

    @property
    def events(self) -> dict[float, str]:
        return {self._load_sample * self.dt: "load step"} if self._load.any() else {}

    def for_training(self) -> Self:
        return dataclasses.replace(self, load=0.0)

    def defaults(self) -> framework.Defaults:
        span = self._high - self._low
        amplitude = np.where(np.isfinite(span), span / 4, 1.0)
        at_zero = not (self._u_op.any() or self._y_op.any())
        return suited_experiment(self._system, self.dt, amplitude, at_zero)

    def linearise(self) -> LinearModel:
        if not self._given.d.any():
            return dataclasses.replace(self._given)
        # Feedthrough shows the input of the sample before, which takes states to remember.
        a, b, c, d = self._system.a, self._system.b, self._system.c, self._system.d
        inputs = b.shape[1]
        return LinearModel(
            np.pad(a, (0, inputs)), np.vstack([b, np.eye(inputs)]), np.hstack([c, d])
        )

    def reset(self, seed: int = 0) -> Array:
        self._random = np.random.default_rng(seed)
        self._state = np.zeros(len(self._system.a))
        self._sample = 0
        return self._measure(np.zeros(len(self.inputs)))

    def step(self, u: ArrayLike) -> Array:
        applied = np.clip(as_sample(u, "u", len(self.inputs)), self._low, self._high)
        load = self._load_noise * self._random.standard_normal(len(applied))
        if self._sample >= self._load_sample:
            load += self._load
        acting = applied - self._u_op + load
        self._state = self._next_state(acting)
        self._sample += 1
        return self._measure(acting)

    def _measure(self, last_input: Array) -> Array:
        # A sample is taken just before the next input acts, so feedthrough shows the last one.
        noise = self._noise * self._random.standard_normal(len(self._noise))
        return self._y_op + self._output(last_input) + noise


def _labels(
    side: str, names: Sequence[str] | None, units: Sequence[str] | None, count: int
) -> list[tuple[str, str]]:
    letter = "u" if side == "input" else "y"
    names = [f"{letter}{i + 1}" for i in range(count)] if names is None else names
    units = [""] * count if units is None else units
    if not len(names) == len(units) == count:
        raise framework.Error(
            f"The model has {count} {side}(s), so {side}_names and {side}_units need {count} "
            f"entries each, but have {len(names)} and {len(units)}."
        )
    return list(zip(names, units, strict=True))
