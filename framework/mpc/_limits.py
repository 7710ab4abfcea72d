"""The bounds of a predictive controller."""

from dataclasses import dataclass

import numpy as np

from framework.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Bounds per channel, in the user's units. One that is not set is infinite."""

    u_low: Array
    u_high: Array
    rate: Array
    y_low: Array
    y_high: Array
    y_penalty: float
    """The penalty for violating an output bound that is soft, or has been softened."""
    hard: bool
    clips_set_point: bool = False
    """Whether a set point beyond an output bound is moved onto it."""

    @property
    def bound_outputs(self) -> bool:
        return bool(np.isfinite([self.y_low, self.y_high]).any())

    def reach(self, previous: Array) -> tuple[Array, Array]:
        """The range of the next input. Where rate and input bounds conflict, the latter win."""
        low = np.minimum(np.maximum(previous - self.rate, self.u_low), self.u_high)
        high = np.minimum(np.maximum(previous + self.rate, self.u_low), self.u_high)
        return low, high
