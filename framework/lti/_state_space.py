"""Linear systems in state-space form."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Self

import numpy as np

from framework._errors import Error
from framework.arrays import Array
from framework.lti._transfer_function import TransferFunction
from framework.lti.polynomials import from_roots, polymul


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The system x(k+1) = a x + b v, w = c x + d v, in deviations from an operating point.

    This is what ``linearise`` returns. For a plant, v is u and w is y, and ``d`` must be zero
    because u(k) first shows in y(k+1). For a controller, v is y and w is u, with any minus sign of
    the feedback included.

    Example:
        >>> integrator = LinearModel(np.zeros(1), np.ones(1), np.ones(1), continuous=True)
        >>> integrator.sampled(0.5).transfer_function().as_option()
        {'num': [0.0, 0.5], 'den': [1.0, -1.0]}
    """

    a: Array
    b: Array
    c: Array
    d: Array = field(default_factory=lambda: np.zeros(()))
    _: KW_ONLY
    continuous: bool = False
    """Whether the first equation gives dx/dt instead. Only a plant's may."""
    shape_states: Mapping[str, int] = field(default_factory=dict)
    """The positions, by name, of the states that a mode shape shows. Empty: it shows w."""

    def __post_init__(self) -> None:
        a, b, c, d = (
            np.array(each, dtype=np.float64, ndmin=2) for each in (self.a, self.b, self.c, self.d)
        )
        feedthrough = (len(c), b.shape[1])
        d = d if d.any() else np.zeros(feedthrough)
        if not (a.shape == (len(b), c.shape[1]) == a.shape[::-1] and d.shape == feedthrough):
            raise Error(
                "With n states, a linear model needs a (n, n), b (n, inputs), c (outputs, n) and "
                f"d (outputs, inputs), but has a {a.shape}, b {b.shape}, c {c.shape}, d {d.shape}."
            )
        for name, matrix in zip("abcd", (a, b, c, d), strict=True):
            if not np.isfinite(matrix).all():
                raise Error(f"The linear model's {name} is not finite.")
            object.__setattr__(self, name, matrix)
        if not all(0 <= position < len(a) for position in self.shape_states.values()):
            raise Error(f"The linear model's shape_states must lie between 0 and {len(a) - 1}.")

    def sampled(self, dt: float) -> Self:
        """Return the exact discrete model for an input that is held for ``dt`` seconds.

        A model that is discrete already is returned as it is.
        """
        if not self.continuous:
            return self
        from scipy.linalg import expm

        states, inputs = self.b.shape
        generator = np.block([[self.a, self.b], [np.zeros((inputs, states + inputs))]])
        with np.errstate(all="ignore"):
            flow = np.asarray(expm(generator * dt), dtype=np.float64)[:states]
        if not np.isfinite(flow).all():
            raise Error(f"The model overflows within one sample of dt={dt:g} s. Shorten dt.")
        return dataclasses.replace(self, a=flow[:, :states], b=flow[:, states:], continuous=False)

    def transfer_function(self) -> TransferFunction:
        """Return the transfer function from v to w of a discrete model with one of each."""
        if self.continuous:
            raise Error("The model is continuous. Call its sampled(dt) first.")
        if self.d.shape != (1, 1):
            raise Error(
                f"A transfer function has one input and one output, but the model has "
                f"{self.d.shape[1]} and {self.d.shape[0]}."
            )
        den = from_roots(np.linalg.eigvals(self.a))
        # num is den times the impulse response. That keeps the zeros of a dead time exact.
        impulse, state = [self.d.item()], self.b
        for _ in self.a:
            impulse.append((self.c @ state).item())
            state = self.a @ state
        return TransferFunction(polymul(den, np.array(impulse))[: len(den)], den)


def selectors(*sizes: int) -> list[Array]:
    """Return, for a vector that stacks parts of these sizes, the matrix that picks out each part.

    A linear expression in these matrices is the matrix of that expression. So ``a @ x + b @ u``,
    with the selectors x and u, is [a, b], and a law can be written as its equations read.
    """
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
