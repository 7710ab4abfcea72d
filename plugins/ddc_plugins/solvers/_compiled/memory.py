"""A ``DualProgram`` in the arrays that the compiled solvers work on."""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.solvers._compiled.lanes import LANES, padded
from framework.arrays import Array
from framework.deployment import DualProgram

Records: TypeAlias = NDArray[Any]

# Unsigned indices spare the test for one that counts from the end.
_PLACES = [(name, np.uint32) for name in ("plus", "minus", "successor")]
_LIMITS = [(name, float) for name in ("low", "high", "threshold")]
_BOUND = np.dtype([*_PLACES, ("state", np.intp), *_LIMITS], align=True)
_MEMBER = np.dtype(
    [
        *_PLACES[:2],
        ("bound", np.intp),
        *((name, float) for name in ("side", "target", "softness", "least", "most", "force")),
    ]
)
"""Its equation is value + softness side force = target, and the force lies from least to most."""

# The most changes of the active set in one step, for each bound that can be active.
_CHANGES_PER_BOUND = 20
# Up to this condition number, the inverse of the coupling is as accurate as a solution must be.
_INVERTIBLE = 1e6


class ActiveSet(NamedTuple):
    """A ``DualProgram`` with the memory to solve it."""

    coupling: Array
    hessian: Array
    """The inverse of the coupling. It is empty unless the inputs' own bounds are the only ones."""
    bounds: Records
    members: Records
    """The last is the bound that is being added, and one more is spare."""
    free: Array
    values: Array
    factor: Array
    """Of the members' coupling, with their softness added to the diagonal."""
    column: Array
    work: Array
    panel: Array
    most_changes: int
    accuracy: float
    """The largest rounding error that is accepted, in typical sizes."""
    kept: NDArray[np.intp]
    """The number of members whose factor still holds from the last solve, or -1."""

    @classmethod
    def of(cls, program: DualProgram, accuracy: float = 1e-8) -> Self:
        bounds, most = np.zeros(len(program.low), _BOUND), program.most_active
        for name in ("plus", "minus", "successor", "low", "high", "threshold"):
            bounds[name] = getattr(program, name)
        vector = np.zeros(len(program.coupling))
        return cls(
            coupling=padded(program.coupling, 1),
            hessian=_hessian_of(program),
            bounds=bounds,
            members=np.zeros(most + 2, _MEMBER),
            free=padded(vector, 1),
            values=padded(vector, 1),
            factor=padded(np.zeros((most, most)), 2 * LANES),
            column=padded(vector, 2 * LANES),
            work=padded(vector, 2 * LANES),
            panel=padded(np.zeros((most, 4))),
            most_changes=_CHANGES_PER_BOUND * most,
            accuracy=accuracy,
            kept=np.full(1, -1, np.intp),
        )


def _hessian_of(program: DualProgram) -> Array:
    if len(program.low) == program.plan.max() + 1:
        values, vectors = np.linalg.eigh(program.coupling)
        if values[-1] < _INVERTIBLE * values[0]:
            return padded((vectors / values) @ vectors.T, 1)
    return np.zeros((0, 0))
