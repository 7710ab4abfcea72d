"""What a controller needs to leave the workbench: its signals, its start, and its law."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from framework._data.recording import Recording
from framework._errors import Error
from framework.arrays import Array, as_signal
from framework.supervision import Supervisor, bounded

__all__ = ["ExplicitLaw", "Wiring", "as_history"]


class Wiring(NamedTuple):
    """The sample time, and the names and units of the channels, that a controller is made for."""

    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    @classmethod
    def of(cls, recording: Recording) -> Self:
        sides = recording.inputs, recording.outputs
        return cls(recording.dt, *(tuple(each.label for each in side) for side in sides))

    def as_arrays(self) -> dict[str, Array]:
        """Entries for a controller's ``get_state``."""
        return {
            "wiring.dt": np.array(self.dt),
            "wiring.inputs": np.array(self.inputs),
            "wiring.outputs": np.array(self.outputs),
        }

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self | None:
        """None if the state holds no wiring."""
        if "wiring.dt" not in state:
            return None
        sides = state["wiring.inputs"], state["wiring.outputs"]
        return cls(float(state["wiring.dt"]), *(tuple(map(str, side)) for side in sides))


@dataclass(frozen=True, eq=False, kw_only=True)
class ExplicitLaw:
    """A controller as matrices and saturation, which is all that ``framework.export_c`` needs.

    The state x starts at zero. y, the set point r, u and the measured disturbances d are deviations
    from the operating point. D stacks d(k), ..., d(k + forecast - 1). Without measured
    disturbances, d and D are empty.
    """

    expected: Array
    """A measurement that is not finite is replaced by its row of expected [x; 1]."""
    output: Array
    """u = output [x; y; r; 1; D], clipped to the bounds."""
    update: Array
    """The next x is update [x; y; r; 1; D; u], with the u that was applied."""
    rest: Array
    """To take over a plant that is at rest, x = rest [y; u; d; 1]."""
    u_op: Array
    y_op: Array
    u_min: Array
    u_max: Array
    du_max: Array
    """Like ``u_min`` and ``u_max``: in the user's units, and infinite where there is no bound."""
    wiring: Wiring | None = None
    caveat: str = ""
    """How this law differs from the controller's ``step``."""
    d_op: Array = field(default_factory=lambda: np.zeros(0))
    forecast: int = 0
    """The number of samples in D."""
    disturbances: tuple[str, ...] = ()
    """The names and units of the measured disturbances."""
    supervisor: Supervisor | None = None
    """Gives the rules for absurd readings and for an outage. Unset, any finite reading is taken."""
    holds_without: Array | None = None
    """1 for each output without which u and x stay as they are, and 0 for the others. Unset,
    ``expected`` always stands in."""


def as_history(
    u_past: ArrayLike,
    y_past: ArrayLike,
    inputs: int,
    outputs: int,
    d_past: ArrayLike | None = None,
    disturbances: int = 0,
) -> Array:
    """The arguments of a controller's ``start`` as rows [y, u], or [y, u, d], oldest first.

    A 1-D array is one row if there are several channels, and a row per value if there is one.
    """

    def rows(value: ArrayLike, name: str, channels: int) -> Array:
        one_row = np.isscalar(value) or (channels > 1 and np.asarray(value, object).ndim == 1)
        return as_signal(np.atleast_2d(value) if one_row else value, name, channels)

    u, y = rows(u_past, "u_past", inputs), rows(y_past, "y_past", outputs)
    d = np.empty((len(u), 0)) if d_past is None else rows(d_past, "d_past", disturbances)
    for name, signal in (("y_past", y), ("d_past", d)):
        if len(signal) != len(u):
            raise Error(
                f"u_past has {len(u)} rows and {name} has {len(signal)}. Both need one per sample."
            )
    return bounded(np.hstack([y, u, d]))
