"""The one problem type that controllers hand to solvers."""

from dataclasses import dataclass

from framework.arrays import Array


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise x' hessian x / 2 + gradient' x subject to lower <= [x; constraints x] <= upper.

    ``hessian`` is (n, n), symmetric and positive semidefinite. ``constraints`` is (rows, n), or
    None for bounds on x alone. ``lower`` and ``upper`` are (n + rows,) and may be infinite. The
    gradient changes at every step, so it is given to ``solve``. Whoever poses the problem scales
    it so that x and the diagonal of the Hessian are of order one.
    """

    hessian: Array
    lower: Array
    upper: Array
    constraints: Array | None = None
    stride: int = 0
    """A hint for warm starts: from one solve to the next, x moves this many places to the front."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The minimiser ``x``, or None when the solve failed, and the solver's own word for how."""

    x: Array | None
    status: str
