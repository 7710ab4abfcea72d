"""The input that gives a wanted output, and what to do when there is none."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ddc_plugins.volterra._roots import continuing_root
from ddc_plugins.volterra._series import Series, nested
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
    """Solves model(u, past inputs) = target, a polynomial in u, within bounds.

    Inputs and targets are deviations from the operating point. A state holds the signals of the
    basis: the recent inputs, or their filtered values. ``reach`` is the largest input in the data.

    A large input can make the recursion run away, each move calling for a larger one, long before
    the polynomial loses its roots. So if ``guarded``, such a move is made only if the recursion is
    seen to become safe again. Otherwise the input whose steady output is nearest to the target is
    held. The model forgets old inputs, so that ends any runaway.

    A guarded move is made if one of these holds:

    - There has been no tracking error, and the recent inputs are so small that the products
      together are smaller than the first linear term.
    - The state is safe: the reference could be held, the inputs are within their bounds and of the
      size that holding it needs, and the model's linearisation there is minimum phase.
    - On the model, the inverse reaches a safe state within the known reference and 40 more samples.

    A move that is not small must also stay within three times what the data or the target explain.
    """

    def __init__(
        self, series: Series, low: float, high: float, reach: float, guarded: bool
    ) -> None:
        self._series, self._first = series, float(series.weights[0][0])
        self._leading = float(series.basis.as_polynomial[0] @ series.weights[0])
        self._steady, self._turns = series.steady.coef[1:].tolist(), series.turning_points
        self.low, self.high, self._reach, self._guarded = low, high, reach, guarded
        self._slopes = [degree * each for degree, each in enumerate(series.tensors, 1)]
        self._powers = _by_power_of_input(series)
        # Up to this input, all the products together weigh less than the first linear term.
        sizes = [float(np.abs(each).sum()) for each in series.weights[1:]]
        for index, diagonal in enumerate(series.diagonals):
            sizes[index] += float(np.abs(diagonal).sum())
        small = continuing_root([-abs(self._leading), *sizes], like=1.0) if any(sizes) else None
        self._small = math.inf if small is None else small

    def move(self, state: Array, targets: list[float], holding: bool) -> Move:
        """``targets`` are for the next output and, as far as they are known, the later ones."""
        free = self._series.free(state)
        root, steady = self._root(free, targets[0]), self._steady_root(targets[0])
        held = self._clipped(self._turn_towards(targets[0]) if steady is None else steady)
        if root is None:
            return Move(self._hastened(held, free, targets[0]), saturated=True, holding=True)
        u = self._clipped(root)
        tracking = u == root and not holding
        if not self._guarded or u == held or self._allows(u, free, targets, tracking):
            return Move(u, saturated=u != root, holding=False)
        u = self._hastened(held, free, targets[0])
        return Move(u, saturated=not math.isclose(u, root), holding=True)

    def _hastened(self, held: float, free: Array, target: float) -> float:
        """What to give in the place of the inverse. Lags soon settle with ``held``; filters do not.

        So while a filter is on its way to a safe state, it gets the input that comes nearest to the
        target. That input stays within the data and the turning points, so it cannot run away.
        """
        series = self._series
        if not series.pole or not self._is_safe(series.at_rest(held), target):
            return held
        low, high = max(self._turns[0], -self._reach), min(self._turns[1], self._reach)
        miss = Polynomial(self._miss(free, target))
        end = self._clipped(min(low, held) if miss(held) * self._first > 0 else max(high, held))
        root = self._root(free, target)
        u = root if root is not None and min(held, end) <= root <= max(held, end) else end
        # If the output turns back on the way there, the input would ring.
        slopes = miss.deriv()(np.linspace(held, u, 10, endpoint=False))
        return u if (slopes * self._first > 0).all() else held

    def _allows(self, u: float, free: Array, targets: list[float], tracking: bool) -> bool:
        state, target = self._series.with_input(free, u), targets[0]
        if tracking and np.abs(state[0]).max() <= self._small:
            return True
        if abs(u) > _RUNAWAY * max(self._reach, self._small, abs(target / self._first)):
            return False
        if self._is_safe(state, target):
            return True
        # Exact tracking goes on while there is a way back to rest, for the reference may turn
        # round. Once it is lost, it is taken up only if it can last.
        ending = itertools.repeat(0.0 if tracking else targets[-1], LOOK_AHEAD)
        for target in itertools.chain(targets[1:], ending):
            free = self._series.free(state)
            if (root := self._root(free, target)) is None:
                return False
            state = self._series.with_input(free, self._clipped(root))
            if self._is_safe(state, target):
                return True
        return False

    def _is_safe(self, state: Array, target: float) -> bool:
        """Whether the target could be held, by inputs of this size, in a stable recursion."""
        if (steady := self._steady_root(target)) is None:
            return False
        inputs, size = state[0].tolist(), max(self._small, 2 * abs(steady))
        if not max(self.low, -size) < min(inputs) <= max(inputs) < min(self.high, size):
            return False
        slopes = nested(self._slopes, state[0])
        for degree, diagonal in enumerate(self._series.diagonals, 2):
            slopes = slopes + degree * np.power(steady, degree - 1) * diagonal
        return _is_minimum_phase(
            (self._series.basis.as_polynomial @ slopes / self._leading).tolist()
        )

    def _root(self, free: Array, target: float) -> float | None:
        return continuing_root(self._miss(free, target), like=self._first)

    def _miss(self, free: Array, target: float) -> list[float]:
        """The next output less the target, by rising powers of the input that enters ``free``."""
        coefficients = [float(nested(each, free[0])) for each in self._powers]
        for degree, diagonal in enumerate(self._series.diagonals, 2):
            coefficients[0] += float(diagonal @ free[degree - 1])
            coefficients[degree] += float(diagonal[0])
        coefficients[0] -= target
        return coefficients

    def _steady_root(self, target: float) -> float | None:
        root = continuing_root([-target, *self._steady], like=self._steady[0])
        return root if root is not None and self._turns[0] <= root <= self._turns[1] else None

    def _turn_towards(self, target: float) -> float:
        turn = self._turns[target * self._steady[0] > 0]
        return turn if math.isfinite(turn) else 0.0

    def _clipped(self, u: float) -> float:
        return min(max(u, self.low), self.high)


def _by_power_of_input(series: Series) -> list[list[Array]]:
    """For each power of u(k), its coefficient as a polynomial in the free state.

    This is Taylor's expansion of the series in the first signal, which is u(k).
    """
    powers = [[np.zeros(()), *series.tensors]]
    for power in range(1, series.order + 1):
        parts = enumerate(powers[-1][1:], 1)
        powers.append([degree / power * each[0] for degree, each in parts])
    return powers


def _is_minimum_phase(coefficients: list[float]) -> bool:
    """The Schur-Cohn test, with a positive first coefficient. It takes less time than the roots."""
    while len(coefficients) > 1:
        first, last = coefficients[0], coefficients[-1]
        if not abs(last) < first:
            return False
        ratio, mirrored = last / first, coefficients[:0:-1]
        coefficients = [a - ratio * b for a, b in zip(coefficients, mirrored, strict=False)]
    return coefficients[0] > 0
