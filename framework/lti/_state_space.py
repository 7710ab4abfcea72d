"""The linearisation that a plant or a controller may offer."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from framework._errors import Error
from framework.arrays import Array


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x(k+1) = a x + b v and w = c x + d v, in deviations from the operating point.

    For a plant, v is u and w is y, and ``d`` must be zero because u(k) first shows in y(k+1). For
    a controller, v is y and w is u, with any minus sign of the feedback included.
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
