"""The weights of the tracking cost, and the bounds within which it is minimised."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.mpc._layout import Layout

# A lower y_penalty asks for a compromise between a set point and an output bound.
_FIRM_PENALTY = 10.0


@dataclass(frozen=True, kw_only=True)
class CostSpec:
    """The cost, summed over the horizon, of q ((y - reference) / y_scale)^2 + r (u / u_scale)^2.

    Each array has one entry for each channel.
    """

    layout: Layout
    latest_output: bool
    """Whether the plan may use y(k). Otherwise it uses the history alone, which ends at k-1."""
    q: Array
    r: Array
    r_move: Array
    """The weight of the change of the input from one sample to the next."""
    r_feedforward: float
    """The multiple of r with which the feedforward filter is designed."""
    u_scale: Array
    y_scale: Array
    u_typical: Array
    """The size that each input is expected to have. It scales the problem for a solver."""
    y_typical: Array
    """The size that each output is expected to have."""
    d_typical: Array
    """The size that each measured disturbance is expected to have."""
    terminal_samples: int = 0
    terminal_weight: float | None = None

    @property
    def y_weight(self) -> Array:
        """The diagonal of Q for one sample, in the user's units."""
        return self.q / self.y_scale**2

    @property
    def u_weight(self) -> Array:
        """The diagonal of R for one sample, in the user's units."""
        return self.r / self.u_scale**2

    @property
    def move_weight(self) -> Array:
        """The weight of one change of the inputs, in the user's units."""
        return self.r_move / self.u_scale**2

    @property
    def typical_cost(self) -> float:
        """The cost of one sample at which every signal has its typical size."""
        return float(self.y_weight @ self.y_typical**2 + self.u_weight @ self.u_typical**2) or 1.0

    def tiled(self, per_channel: Array) -> Array:
        """Return the values of one sample, repeated along the horizon."""
        return np.tile(per_channel, self.layout.future)

    def with_offset_free(self, offset_free: bool) -> Self:
        """Return the same cost, with or without offset-free tracking."""
        return dataclasses.replace(
            self, layout=dataclasses.replace(self.layout, offset_free=offset_free)
        )

    def disturbances_as_inputs(self) -> Self:
        """Return what a formulation is given: measured disturbances are inputs at no cost."""
        layout = self.layout
        inputs = layout.inputs + layout.disturbances
        return dataclasses.replace(
            self,
            layout=dataclasses.replace(
                layout, inputs=inputs, disturbances=0, earlier=0, offset_free=False
            ),
            r=np.pad(self.r, (0, layout.disturbances)),
            r_move=np.pad(self.r_move, (0, layout.disturbances)),
            u_scale=np.append(self.u_scale, self.d_typical),
            u_typical=np.append(self.u_typical, self.d_typical),
            d_typical=np.zeros(0),
        )


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Bounds per channel, in the user's units. One that is not set is infinite."""

    u_low: Array
    u_high: Array
    rate: Array
    y_low: Array
    y_high: Array
    y_penalty: Array
    """The penalty for violating an output bound that is soft, or has been softened."""
    hard: bool
    u_target: Array
    """NaN for an input without a target."""
    bounds_target: bool
    """Whether the steady-state target keeps the bounds."""
    rests: bool
    """Whether spare inputs stay where they are."""
    clips_set_point: bool = False
    """Whether a set point beyond a firm output bound is moved onto it."""

    @property
    def reachable_target(self) -> Array:
        return np.clip(self.u_target, self.u_low, self.u_high)

    @property
    def is_firm(self) -> NDArray[np.bool_]:
        return np.asarray((self.y_penalty >= _FIRM_PENALTY) | self.hard)

    @property
    def bound_outputs(self) -> bool:
        return bool(np.isfinite([self.y_low, self.y_high]).any())

    def reach(self, previous: Array) -> tuple[Array, Array]:
        """The range of the next input. Where rate and input bounds conflict, the latter win."""
        low = np.minimum(np.maximum(previous - self.rate, self.u_low), self.u_high)
        high = np.minimum(np.maximum(previous + self.rate, self.u_low), self.u_high)
        return low, high
