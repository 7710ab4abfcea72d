"""A plant that is exactly a second-order Volterra system."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.volterra._data import attainable_rank
from ddc_plugins.volterra._example import ExamplePlant, sine_experiment
from ddc_plugins.volterra._kernels import Kernels, output, steady_output, turning_point
from framework.arrays import Array
from framework.options import Finite, NonNegative, Positive

# Example 1 of Rueda-Escobedo and Schiffer. Row i of the quadratic kernel is for u(k - i).
_LINEAR = (4.0, 3.0, 0.82, 0.156, -0.014, -0.006)
_QUADRATIC = (
    *(0.8147,),
    *(0.9058, 0.127),
    *(0.9134, 0.6324, 0.0975),
    *(0.2785, 0.5469, 0.9575, 0.9649),
    *(0.1576, 0.9706, 0.9572, 0.4854, 0.8003),
    *(0.1419, 0.4218, 0.9157, 0.7922, 0.9595, 0.6557),
)
_RUN_SAMPLES = 200


@dataclass(kw_only=True)
class VolterraPlant(ExamplePlant):
    """A second-order Volterra system with any kernels. By default, the paper's example 1."""

    linear: Annotated[list[Finite], Field(min_length=1)] | None = None
    """The linear kernel: the weights of u(k), u(k-1), ... in y(k+1). Unset: those of example 1."""
    quadratic: list[Finite] | None = None
    """The quadratic kernel: the weights of u(k) u(k), u(k-1) u(k), u(k-1) u(k-1), u(k-2) u(k), ...
    Unset: zero if `linear` is given, else those of example 1."""
    dt: Positive = 1.0
    """Sample time in seconds."""
    noise: NonNegative = 0.0
    """Standard deviation of the white noise on the measurements."""
    disturbance: Finite = 0.0
    """Size of a step disturbance at the output. Training data are free of it."""
    disturbance_start: NonNegative | None = None
    """Time of the output disturbance in seconds. Unset: half the plant's default duration."""
    u_min: float | None = None
    """Lower saturation limit of the input. Unset: no limit."""
    u_max: float | None = None
    """Upper saturation limit of the input. Unset: no limit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._kernels = self._given_kernels()
        start = self.disturbance_start
        self._disturbed_from = _RUN_SAMPLES // 2 if start is None else round(start / self.dt)
        self.reset()

    @property
    def events(self) -> dict[float, str]:
        return {self._disturbed_from * self.dt: "disturbance"} if self.disturbance else {}

    def for_training(self) -> Self:
        return dataclasses.replace(self, disturbance=0.0)

    def defaults(self) -> framework.Defaults:
        memory = self._kernels.memory
        terms = attainable_rank(memory)
        peak = min(0.5, *(abs(bound) or math.inf for bound in (self._low, self._high)))
        past = max(memory + 1, 6)
        return sine_experiment(
            amplitude=self._reachable(peak),
            period=50 * self.dt,
            duration=_RUN_SAMPLES * self.dt,
            samples=max(200, 7 * terms),
            excitation_options={"amplitude": peak, "sinusoids": max(12, terms)},
            controller_options={"past": past, "future": past + 4, "r": 1e-3},
        )

    def linearise(self) -> framework.LinearModel:
        size = self._kernels.memory + 1
        return framework.LinearModel(
            np.eye(size, k=-1), np.eye(size, 1), self._kernels.linear[np.newaxis]
        )

    def reset(self, seed: int = 0) -> Array:
        self._random = np.random.default_rng(seed)
        self._window, self._sample = np.zeros(self._kernels.memory + 1), 0
        return self._measure()

    def step(self, u: ArrayLike) -> Array:
        self._window = np.concatenate(([self._saturated(u)], self._window[:-1]))
        self._sample += 1
        return self._measure()

    def _measure(self) -> Array:
        y = output(self._kernels, self._window) + self.noise * self._random.standard_normal()
        return np.array([y + self.disturbance * (self._sample >= self._disturbed_from)])

    def _given_kernels(self) -> Kernels:
        linear = np.array(_LINEAR if self.linear is None else self.linear)
        usual = _QUADRATIC if self.linear is None else ()
        quadratic = np.array(usual if self.quadratic is None else self.quadratic, dtype=float)
        lags = (math.isqrt(8 * len(quadratic) + 1) - 1) // 2
        if lags * (lags + 1) // 2 != len(quadratic):
            raise framework.Error(
                f"quadratic has {len(quadratic)} weights, but needs one for each pair of lags: "
                f"{lags * (lags + 1) // 2} for a memory of {lags - 1}, or "
                f"{(lags + 1) * (lags + 2) // 2} for {lags}."
            )
        size = max(lags, len(linear))
        return Kernels(
            linear=np.pad(linear, (0, size - len(linear))),
            quadratic=np.pad(quadratic, (0, size * (size + 1) // 2 - len(quadratic))),
        )

    def _reachable(self, peak: float) -> float:
        """A round amplitude that steady inputs no larger than ``peak`` can exceed both ways."""
        turn = turning_point(self._kernels)
        u = min(peak, abs(turn) if turn else peak) * np.array([-1.0, 1.0])
        reach = float(np.abs(steady_output(self._kernels, u)).min())
        return float(f"{0.85 * reach:.2g}") or 1.0
