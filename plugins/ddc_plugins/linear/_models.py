"""The two ways to write a linear model down."""

from dataclasses import dataclass, field
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.linear._plant import LinearPlant
from framework.arrays import Array
from framework.lti import LinearModel
from framework.options import Finite

Coefficients: TypeAlias = Annotated[list[Finite], Field(min_length=1)]
Matrix: TypeAlias = Finite | Coefficients | list[Coefficients]


@dataclass(kw_only=True)
class StateSpace(LinearPlant):
    """Your own linear model, as matrices: x(k+1) or dx/dt = A x + B u, and y = C x + D u."""

    A: Matrix = field(default_factory=lambda: [[0.9, 0.2], [-0.2, 0.9]])
    """State matrix, as a list of rows."""
    B: Matrix = field(default_factory=lambda: [[0.0], [0.25]])
    """Input matrix. A flat list is one input."""
    C: Matrix = field(default_factory=lambda: [[1.0, 0.0]])
    """Output matrix. A flat list is one output."""
    D: Matrix | None = None
    """Feedthrough of a continuous model. Unset: zero."""

    def _model(self) -> LinearModel:
        a, b, c = _matrix(self.A, "A"), _matrix(self.B, "B"), _matrix(self.C, "C")
        if np.ndim(self.B) == 1 and len(a) > 1:
            b = b.T
        if not a.shape[0] == a.shape[1] == b.shape[0] == c.shape[1]:
            raise framework.Error(
                "With n states, A must be (n, n), B (n, inputs) and C (outputs, n), but A is "
                f"{a.shape}, B is {b.shape} and C is {c.shape}."
            )
        shape = (len(c), b.shape[1])
        d = _matrix(self.D, "D") if self.D else np.zeros(shape)
        if d.shape != shape:
            raise framework.Error(f"D must be (outputs, inputs) = {shape}, but is {d.shape}.")
        if d.any() and not self.continuous:
            raise framework.Error(
                "D must be zero in a discrete model, because u(k) first shows in y(k+1). "
                "Add a state that delays the input, or set continuous=true."
            )
        return LinearModel(a, b, c, d)


@dataclass(kw_only=True)
class TransferFunction(LinearPlant):
    """Your own linear model with one input and one output, as a ratio of polynomials."""

    num: Coefficients = field(default_factory=lambda: [0.0, 0.1])
    """Numerator, in rising powers of q^-1 (so it starts with 0), or in falling powers of s."""
    den: Coefficients = field(default_factory=lambda: [1.0, -0.9])
    """Denominator, in rising powers of q^-1, or in falling powers of s."""

    def _model(self) -> LinearModel:
        num, den = np.array(self.num), np.array(self.den)
        if not num.any() or not den.any():
            raise framework.Error("num and den each need a coefficient that is not zero.")
        if self.continuous:
            num, den = np.trim_zeros(num, "f"), np.trim_zeros(den, "f")
            if len(num) > len(den):
                raise framework.Error("The model is improper: num has a higher degree than den.")
            return _realised(np.pad(num, (len(den) - len(num), 0)), den)
        if num[0] != 0 or den[0] == 0:
            raise framework.Error(
                "A discrete model is written in rising powers of q^-1, and u(k) first shows in "
                "y(k+1). So num must start with 0 and den must not, as in num=[0,0.1] "
                "den=[1,-0.9]. For powers of s, set continuous=true."
            )
        size = max(len(num), len(den))
        return _realised(np.pad(num, (0, size - len(num))), np.pad(den, (0, size - len(den))))


def _realised(num: Array, den: Array) -> LinearModel:
    """The controller canonical form, from equally many coefficients, highest power first."""
    if len(den) == 1:
        num, den = np.append(num, 0.0), np.append(den, 0.0)
    num, den = num / den[0], den / den[0]
    order = len(den) - 1
    a = np.eye(order, k=-1)
    a[0] = -den[1:]
    return LinearModel(a, np.eye(order, 1), num[1:] - num[0] * den[1:], num[:1])


def _matrix(value: Matrix, name: str) -> Array:
    try:
        return np.atleast_2d(np.array(value, dtype=np.float64))
    except ValueError:
        raise framework.Error(f"The rows of {name} differ in length.") from None
