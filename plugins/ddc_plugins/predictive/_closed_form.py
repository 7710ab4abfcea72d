"""The plan while no bound is active: one product, and a check of the bounds."""

from typing import Self

import numpy as np

from ddc_plugins.predictive._problem import Horizon
from ddc_plugins.predictive._program import Program
from framework.arrays import Array

# Beyond this ratio of the cost's singular values there is no single minimiser to speak of.
_SINGULAR = 1e9


class ClosedForm:
    """Gives the planned inputs, and below them everything else that has a bound."""

    def __init__(self, program: Program, horizon: Horizon, optimum: Array) -> None:
        size, planned = len(program.price), len(program.inputs)
        rows = program.constraints @ optimum + program.shift
        law = np.vstack([program.inputs @ optimum + program.offset, rows])
        self._low = np.append(program.input_low, program.lower[size:])
        self._high = np.append(program.input_high, program.upper[size:])
        self._planned, self._inputs = planned, horizon.inputs

        self._head = head = horizon.history + horizon.outputs + 1
        by_head, by_reference, by_tail = np.split(law, [head, horizon.known], axis=1)
        self._by_head, self._constant = np.asfortranarray(by_head), by_head[:, -1].copy()
        self._by_reference, self._by_tail = by_reference.copy(), by_tail.copy()
        self._by_set_point = by_reference.reshape(len(law), horizon.future, -1).sum(axis=1)
        self._tail = horizon.known if by_tail.size else 0

    @classmethod
    def if_any(cls, program: Program, horizon: Horizon) -> Self | None:
        """A slack that is not needed is zero, so those are left out."""
        size = len(program.price)
        if np.any(program.lower[size:] == program.upper[size:]):
            return None
        is_free = np.arange(size) < size - program.slacks
        left, gains, right = np.linalg.svd(program.by_x[:, is_free], full_matrices=False)
        if len(gains) < size - program.slacks or gains[0] >= _SINGULAR * gains[-1]:
            return None
        optimum = -(right.T / gains) @ (left.T @ program.by_known)
        return cls(program, horizon, np.pad(optimum, ((0, program.slacks), (0, 0))))

    def follow(self, reference: Array) -> None:
        """One row, or one for each step. It seldom changes, so it goes into the constant."""
        matrix = self._by_set_point if len(reference) == 1 else self._by_reference
        self._by_head[:, -1] = self._constant + matrix.dot(reference.ravel())

    def plan(self, known: Array, first_move: tuple[Array, Array] | None) -> Array | None:
        """None if it would break a bound."""
        values: Array = self._by_head.dot(known[: self._head])
        if self._tail:
            values += self._by_tail.dot(known[self._tail :])
        if first_move is not None:
            self._low[: self._inputs], self._high[: self._inputs] = first_move
        # Strictly within, so that neither a NaN nor an infinity passes.
        within = np.count_nonzero(self._low < values) + np.count_nonzero(values < self._high)
        return values[: self._planned] if within == 2 * len(values) else None
