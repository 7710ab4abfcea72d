"""One control step as a least-squares problem, before any bounds are added.

Every quantity is a matrix that acts on [variables; known], where the known vector is
[history; y(k); 1; reference]. Offset-free tracking appends its disturbance. All signals are
deviations from the operating point.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

import framework
from framework.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Horizon:
    """The lengths and weights of the tracking cost. Weights and sizes are per channel."""

    past: int
    future: int
    q: Array
    r: Array
    u_scale: Array
    y_scale: Array
    u_typical: Array
    y_typical: Array

    @property
    def y_weight(self) -> Array:
        return self.q / self.y_scale**2

    @property
    def u_weight(self) -> Array:
        return self.r / self.u_scale**2

    @property
    def inputs(self) -> int:
        return len(self.r)

    @property
    def outputs(self) -> int:
        return len(self.q)

    @property
    def history(self) -> int:
        """The length of the stacked history."""
        return self.past * (self.outputs + self.inputs)

    @property
    def known(self) -> int:
        return self.history + self.outputs + 1 + self.future * self.outputs

    @property
    def typical_cost(self) -> float:
        """The cost of one step at which every signal has its typical size."""
        return float(self.y_weight @ self.y_typical**2 + self.u_weight @ self.u_typical**2)

    def tiled(self, per_channel: Array) -> Array:
        return np.tile(per_channel, self.future)


@dataclass(frozen=True)
class Symbols:
    """The matrices that pick each part out of [variables; known], to write a problem with."""

    variables: Array
    history: Array
    latest: Array
    one: Array
    reference: Array

    @classmethod
    def of(cls, horizon: Horizon, variables: int) -> Self:
        ends = np.cumsum([variables, horizon.history, horizon.outputs, 1])
        return cls(*np.split(np.eye(variables + horizon.known), ends))


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Minimise |squared|^2 + |absolute|_1 over the variables, subject to zero = 0."""

    inputs: Array
    """The planned inputs, stacked from u(k)."""
    outputs: Array
    """The predicted outputs, stacked from y(k)."""
    squared: Array
    typical: Array
    """The size that each variable is expected to have."""
    absolute: Array | None = None
    zero: Array | None = None

    @property
    def variables(self) -> int:
        return len(self.typical)

    @property
    def starts_with_inputs(self) -> bool:
        """Whether the first variables are the planned inputs themselves."""
        return np.array_equal(self.inputs, np.eye(*self.inputs.shape))

    def free_optimum(self) -> Array:
        """The inputs without bounds, as a matrix that acts on the known vector."""
        if self.absolute is not None:
            raise framework.Error("A cost with a 1-norm gives a law that is not linear.")
        size, rows = self.variables, self.squared
        free, variables = np.diag(self.typical), np.zeros((size, rows.shape[1] - size))
        if self.zero is not None:
            from scipy.linalg import null_space

            variables = -np.linalg.lstsq(self.zero[:, :size], self.zero[:, size:])[0]
            free = null_space(self.zero[:, :size])
        residual = rows[:, :size] @ variables + rows[:, size:]
        variables = variables - free @ np.linalg.lstsq(rows[:, :size] @ free, residual)[0]
        optimum: Array = self.inputs[:, :size] @ variables + self.inputs[:, size:]
        return optimum


class Method(Protocol):
    """What a controller learned, and the problem that this poses."""

    @property
    def past(self) -> int: ...

    @property
    def future(self) -> int: ...

    @property
    def u_op(self) -> Array: ...

    @property
    def y_op(self) -> Array: ...

    def problem(self, horizon: Horizon, latest_output: bool, bound_outputs: bool) -> Problem: ...

    def expected_output(self, horizon: Horizon) -> Array:
        """The matrix that predicts y(k) from [history; 1]."""

    def state(self) -> dict[str, Array]: ...


def tracking_error(horizon: Horizon, inputs: Array, outputs: Array, reference: Array) -> Array:
    """The rows whose squares add up to |y - reference|^2_Q + |u|^2_R."""
    y_root, u_root = (np.sqrt(horizon.tiled(w)) for w in (horizon.y_weight, horizon.u_weight))
    return np.vstack(
        [y_root[:, np.newaxis] * (outputs - reference), u_root[:, np.newaxis] * inputs]
    )
