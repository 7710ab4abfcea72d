"""The plan while no constraint is active: one product, and a check of the bounds."""

from typing import Self

import numpy as np

from framework.arrays import Array
from framework.mpc._layout import Layout
from framework.mpc._program import Program
from framework.mpc._scaling import is_singular


class ClosedForm:
    """The unconstrained optimum as a matrix, which gives the plan and all else that has a bound."""

    def __init__(self, program: Program, layout: Layout, optimum: Array) -> None:
        size, planned = len(program.linear_cost), len(program.inputs)
        rows = program.constraints @ optimum + program.shift
        law = np.vstack([program.inputs @ optimum + program.offset, rows])
        self._low = np.append(program.input_low, program.lower[size:])
        self._high = np.append(program.input_high, program.upper[size:])
        self._planned, self._inputs = planned, layout.inputs

        # The reference seldom changes, so it is kept out of each step's product. What is left are
        # the parameters before it and those after it.
        reference = layout.slices["reference"]
        self._head, self._tail = slice(reference.start), slice(reference.stop, None)
        self._one = layout.slices["one"].start
        self._by_head, self._constant = (
            np.asfortranarray(law[:, self._head]),
            law[:, self._one].copy(),
        )
        self._by_reference = law[:, reference].copy()
        self._by_set_point = law[:, reference].reshape(len(law), layout.future, -1).sum(axis=1)
        self._by_tail = law[:, self._tail].copy() if reference.stop < layout.size else None

    @classmethod
    def if_any(cls, program: Program, layout: Layout) -> Self | None:
        """Return the closed form, or None if there are equalities or no single minimiser.

        The slack variables are zero while no constraint is active, so they are not solved for.
        """
        size = len(program.linear_cost)
        if np.any(program.lower[size:] == program.upper[size:]):
            return None
        is_free = np.arange(size) < size - program.slacks
        left, gains, right = np.linalg.svd(program.by_x[:, is_free], full_matrices=False)
        if is_singular(gains, size - program.slacks):
            return None
        optimum = -(right.T / gains) @ (left.T @ program.by_parameters)
        return cls(program, layout, np.pad(optimum, ((0, program.slacks), (0, 0))))

    def follow(self, reference: Array) -> None:
        """Fold the reference, of one row or one for each step, into the law's constant term."""
        matrix = self._by_set_point if len(reference) == 1 else self._by_reference
        self._by_head[:, self._one] = self._constant + matrix.dot(reference.ravel())

    def plan(self, parameters: Array, first_move: tuple[Array, Array] | None) -> Array | None:
        """Return the planned inputs, or None if they would violate a constraint."""
        values: Array = self._by_head.dot(parameters[self._head])
        if self._by_tail is not None:
            values += self._by_tail.dot(parameters[self._tail])
        if first_move is not None:
            self._low[: self._inputs], self._high[: self._inputs] = first_move
        # Strictly within, so that neither a NaN nor an infinity passes.
        within = np.count_nonzero(self._low < values) + np.count_nonzero(values < self._high)
        return values[: self._planned] if within == 2 * len(values) else None
