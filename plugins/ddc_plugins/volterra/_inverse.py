"""The input that gives a wanted output, and what to do when there is none."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ddc_plugins.volterra._kernels import Kernels, turning_point
from framework.arrays import Array

# Samples of the reference that are looked at, and then samples allowed for becoming safe.
LOOK_AHEAD = 40
# A move this many times larger than the data or the target can explain is a runaway.
_RUNAWAY = 3


class Move(NamedTuple):
    u: float
    saturated: bool
    """Whether the model's output misses its target."""
    holding: bool
    """Whether the inverse has been given up for the steady input."""


class Inverse:
    """Solves model(u, past inputs) = target, a quadratic in u, within bounds.

    Inputs and targets are deviations from the operating point, and past inputs are newest first.
    ``reach`` is the largest input in the data.

    A large input can make the recursion run away, each move calling for a larger one, long before
    the quadratic loses its roots. So if ``guarded``, such a move is made only if the recursion is
    seen to become safe again. Otherwise the input whose steady output is nearest to the target is
    held. The model has a finite memory, so that ends any runaway.

    A guarded move is made if one of these holds:

    - There has been no tracking error, and the recent inputs are so small that the quadratic terms
      together are smaller than the first linear term.
    - The state is safe: the reference could be held, the inputs are within their bounds and of the
      size that holding it needs, and the model's linearisation there is minimum phase.
    - On the model, the inverse reaches a safe state within the known reference and 40 more samples.

    A move that is not small must also stay within three times what the data or the target explain.
    """

    def __init__(
        self, kernels: Kernels, low: float, high: float, reach: float, guarded: bool
    ) -> None:
        self._linear, self._matrix = kernels.linear, kernels.matrix
        self._first = float(kernels.linear[0])
        self._gain, self._curvature = float(kernels.linear.sum()), float(kernels.quadratic.sum())
        turn = turning_point(kernels)
        self._turn = 0.0 if turn is None else turn - kernels.u_op
        self._low, self._high, self._reach, self._guarded = low, high, reach, guarded
        # Up to this input, all the products together weigh less than the first linear term.
        products = float(np.abs(kernels.quadratic).sum())
        self._small = abs(self._first) / products if products else math.inf

    def move(self, past: Array, targets: list[float], holding: bool) -> Move:
        """``targets`` are for the next output and, as far as they are known, the later ones."""
        root, steady = self._root(past, targets[0]), self._steady_root(targets[0])
        held = self._clipped(self._turn if steady is None else steady)
        if root is None:
            return Move(held, saturated=True, holding=True)
        u = self._clipped(root)
        tracking = u == root and not holding
        if not self._guarded or u == held or self._allows(u, past, targets, tracking):
            return Move(u, saturated=u != root, holding=False)
        return Move(held, saturated=not math.isclose(held, root), holding=True)

    def _allows(self, u: float, past: Array, targets: list[float], tracking: bool) -> bool:
        window, target = np.concatenate(([u], past)), targets[0]
        if tracking and np.abs(window).max() <= self._small:
            return True
        if abs(u) > _RUNAWAY * max(self._reach, self._small, abs(target / self._first)):
            return False
        if self._is_safe(window, target):
            return True
        # Exact tracking goes on while there is a way back to rest, for the reference may turn
        # round. Once it is lost, it is taken up only if it can last.
        ending = itertools.repeat(0.0 if tracking else targets[-1], LOOK_AHEAD)
        for target in itertools.chain(targets[1:], ending):
            if (root := self._root(window[:-1], target)) is None:
                return False
            window = np.concatenate(([self._clipped(root)], window[:-1]))
            if self._is_safe(window, target):
                return True
        return False

    def _is_safe(self, window: Array, target: float) -> bool:
        """Whether the target could be held, by inputs of this size, in a stable recursion."""
        if (steady := self._steady_root(target)) is None:
            return False
        inputs, size = window.tolist(), max(self._small, 2 * abs(steady))
        if not max(self._low, -size) < min(inputs) <= max(inputs) < min(self._high, size):
            return False
        slopes = (self._linear + 2 * (self._matrix @ window)) / self._first
        return _is_minimum_phase(slopes.tolist())

    def _root(self, past: Array, target: float) -> float | None:
        coupling = self._matrix[:, 1:] @ past
        free = float((self._linear[1:] + coupling[1:]) @ past)
        square, slope = float(self._matrix[0, 0]), self._first + 2 * float(coupling[0])
        return _root_of(square, slope, free - target, like=self._first)

    def _steady_root(self, target: float) -> float | None:
        return _root_of(self._curvature, self._gain, -target, like=self._gain)

    def _clipped(self, u: float) -> float:
        return min(max(u, self._low), self._high)


def _root_of(a: float, b: float, c: float, like: float) -> float | None:
    """The root of a u^2 + b u + c at which its slope has the sign of ``like``, if there is one.

    That root continues the linear part's solution as the quadratic part grows from nothing.
    """
    discriminant = b * b - 4 * a * c
    if not 0 <= discriminant < math.inf:
        return None
    slope = math.copysign(math.sqrt(discriminant), like)
    # Of the formula's two forms, the one without cancellation.
    top, bottom = (-2 * c, b + slope) if b * like > 0 else (slope - b, 2 * a)
    return top / bottom if bottom and math.isfinite(top / bottom) else None


def _is_minimum_phase(coefficients: list[float]) -> bool:
    """The Schur-Cohn test, with a positive first coefficient. It takes less time than the roots."""
    while len(coefficients) > 1:
        first, last = coefficients[0], coefficients[-1]
        if not abs(last) < first:
            return False
        ratio, mirrored = last / first, coefficients[:0:-1]
        coefficients = [a - ratio * b for a, b in zip(coefficients, mirrored, strict=False)]
    return coefficients[0] > 0
