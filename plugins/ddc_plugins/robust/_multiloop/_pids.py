"""One PID for each loop, as the numbers that a search varies."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.lti import FrequencyResponse, Gains

Complex: TypeAlias = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Pids:
    """Loop i has k = sign ki [1 / s + Ti + Ti Td s / (1 + Td s / N)], from -y_i to u_i.

    Times are in samples, so s = 1 - 1 / z, and each signal is divided by its spread.
    """

    x: Array
    """A column for each loop. The rows are log ki and log Ti, and perhaps log Td and log N."""
    signs: Array
    has_derivative: NDArray[np.bool_]

    @property
    def ki(self) -> Array:
        return np.asarray(self.signs * np.exp(self.x[0]))

    def moved_to(self, x: Array) -> Self:
        return replace(self, x=x.reshape(self.x.shape))

    def with_slopes(self, z: Complex) -> tuple[Complex, Complex]:
        """Return k, shaped (points, loops), and the derivatives of log k by each row of x."""
        s, (ki, ti, *more) = (1 - 1 / z)[:, np.newaxis], np.exp(self.x)
        derivative = passed = np.zeros((len(z), len(ki)), dtype=np.complex128)
        if more:
            td, n = more
            passed = 1 / (1 + td * s / n)
            derivative = self.has_derivative * ti * td * s * passed
        total = 1 / s + ti + derivative
        slopes = [total, ti + derivative, derivative * passed, derivative * (1 - passed)]
        return self.signs * ki * total, np.array(slopes[: len(self.x)]) / total

    def at(self, z: Complex) -> Complex:
        return self.with_slopes(z)[0]

    def complex_zeros(self) -> tuple[Array, Array]:
        """Return for each PID a number that is above 0 for complex zeros, and its gradient.

        They are real from Ti = Td (1 + sqrt(1 + 1 / N))^2 on. Rounding may take 2 % of that.
        """
        (_, ti, td, n), unit = self.x, np.eye(len(self.signs))
        root = np.sqrt(1 + np.exp(-n))
        value = td - ti + np.log(1.02 * (1 + root) ** 2)
        gradient = np.hstack([0 * unit, -unit, unit, (1 / root - 1) * unit])
        return value[self.has_derivative], gradient[self.has_derivative]

    def law(self, z: Complex, scales: Array | float = 1.0) -> FrequencyResponse:
        """Return the matrix from y to u, with the minus sign of the feedback."""
        loops = len(self.signs)
        values = -(self.at(z) * scales)[:, np.newaxis] * np.eye(loops)
        return FrequencyResponse(values, (1 - 1 / z) ** loops)

    def gains(self, scales: Array, dt: float) -> list[Gains]:
        """Return them in seconds. ``scales`` are each input's spread over its output's."""
        kp, ti, td, tf = self._typed(scales, dt)
        rows = np.transpose([kp, kp / ti, kp * td, tf]).tolist()
        return [Gains(p, i, d, lag, dt, c=0.0) for p, i, d, lag in rows]

    def rounded(self, scales: Array, dt: float) -> Self:
        """Return them to three digits, so that what is typed in is what was judged."""
        kp, ti, td, tf = self._typed(scales, dt)
        td, tf = (np.where(self.has_derivative, each, 1.0) for each in (td, tf))
        x = np.log([np.abs(kp) / scales * dt / ti, ti / dt, td / dt, td / tf])
        return self.moved_to(x[: len(self.x)])

    def _typed(self, scales: Array, dt: float) -> Array:
        ki, ti, td, n = np.exp(np.pad(self.x, ((0, 4 - len(self.x)), (0, 0))))
        td = td * self.has_derivative
        exact = [self.signs * ki * ti * scales, ti * dt, td * dt, td / n * dt]
        return np.array([[float(f"{each:.3g}") for each in row] for row in exact])
