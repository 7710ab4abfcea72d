"""What every adapter does around its library: check the vectors, and distrust the answer."""

from abc import ABC, abstractmethod
from typing import Annotated, Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import framework
from framework.arrays import Array

Tolerance: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Iterations: TypeAlias = Annotated[int, Field(ge=1, le=10**9)]
Options = TypeVar("Options")

# Above this condition number, an inverse of the Hessian has too few digits left.
_WORST_CONDITION = 1e12


def inverse_of(hessian: Array) -> Array | None:
    """None if it is singular, or nearly so."""
    values, vectors = np.linalg.eigh(hessian)
    if not values[-1] < _WORST_CONDITION * values[0]:
        return None
    inverse: Array = (vectors / values) @ vectors.T
    return inverse


def one_sample_on(size: int, stride: int) -> NDArray[np.intp]:
    """For each variable, the one of the last solve that is the best guess for it."""
    places = np.arange(size)
    return np.where(places + stride < size, places + stride, places)


class Sides(NamedTuple):
    """Which rows are equalities, and which of the others have a finite lower or upper bound."""

    equal: NDArray[np.bool_]
    lower: NDArray[np.bool_]
    upper: NDArray[np.bool_]

    @classmethod
    def of(cls, lower: Array, upper: Array) -> Self:
        equal = lower == upper
        return cls(equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal)


class CheckedWorkspace(ABC, Generic[Options]):
    """A quadratic program in one library, which is set up again only if its ``Sides`` change."""

    def __init__(self, problem: framework.QuadraticProgram, options: Options) -> None:
        self._options = options
        self._hessian, self._size = problem.hessian, len(problem.hessian)
        given, self._stride = problem.constraints, problem.stride
        self._constraints = np.empty((0, self._size)) if given is None else given
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        if not self._are_bounds(self._lower, self._upper):
            raise framework.Error(
                "A lower bound of the quadratic program exceeds its upper bound, or there is not "
                "one of each for every variable and constraint."
            )
        self._sides = Sides.of(self._lower, self._upper)
        self._warm = False
        self._set_up()

    @abstractmethod
    def _set_up(self) -> None:
        """Hand the library the matrices and the present bounds."""

    @abstractmethod
    def _solve(self, gradient: Array, new_bounds: bool) -> framework.Solution:
        """Update the library's vectors and run it."""

    def _forget(self) -> None:
        """Drop the warm start."""
        self._set_up()

    def solve(
        self, gradient: Array, lower: Array | None = None, upper: Array | None = None
    ) -> framework.Solution:
        # Given bad vectors, some libraries keep their old problem and report that one as solved.
        if gradient.shape != (self._size,) or not _is_finite(gradient):
            return framework.Solution(None, "the gradient is not finite, or has the wrong length")
        new_bounds = lower is not None or upper is not None
        if new_bounds:
            lower = self._lower if lower is None else lower.copy()
            upper = self._upper if upper is None else upper.copy()
            if not self._are_bounds(lower, upper):
                return framework.Solution(None, "the bounds are crossed, or have the wrong length")
            before, self._sides = self._sides, Sides.of(lower, upper)
            self._lower, self._upper = lower, upper
            if not all(map(np.array_equal, before, self._sides)):
                self._set_up()
        self._warm = True
        found = self._solve(gradient, new_bounds)
        if found.x is not None and _is_finite(found.x):
            # A copy, because a library may write its next answer into the same memory.
            return framework.Solution(np.array(found.x), found.status)
        # What a failed solve leaves behind would spoil the next one.
        self.reset()
        if "interrupt" in found.status.lower():
            # OSQP and SCS catch Ctrl-C, which was meant for the program.
            raise KeyboardInterrupt
        return framework.Solution(None, found.status if found.x is None else "not finite")

    def reset(self) -> None:
        if self._warm:
            self._forget()
        self._warm = False

    def _rows(self) -> Array:
        """The matrix of everything that has bounds: the variables, then the constraints."""
        return np.vstack([np.eye(self._size), self._constraints])

    def _are_bounds(self, lower: Array, upper: Array) -> bool:
        fit = lower.shape == upper.shape == (self._size + len(self._constraints),)
        return fit and bool(np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))


def _is_finite(vector: Array) -> bool:
    return int(np.count_nonzero(np.isfinite(vector))) == len(vector)


class ConicWorkspace(CheckedWorkspace[Options], ABC):
    """The form A x + s = b, with s zero in the first rows and non-negative in the rest.

    Rows with an infinite bound are left out, because neither conic library can update them.
    """

    def _cone_matrix(self) -> Array:
        rows, sides = self._rows(), self._sides
        return np.vstack([rows[sides.equal], rows[sides.upper], -rows[sides.lower]])

    def _cone_vector(self) -> Array:
        equal, lower, upper = self._sides
        return np.concatenate([self._upper[equal], self._upper[upper], -self._lower[lower]])
