"""A multi-step linear prediction, whichever method learned it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from framework._errors import Error, counted
from framework.arrays import Array

_MATRICES = ("from_past", "from_inputs", "constant", "u_op", "y_op")


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearPrediction:
    """The prediction y_future = from_past z_past + from_inputs u_future + constant.

    All signals are deviations from the operating point (``u_op``, ``y_op``), stacked oldest first,
    and z(k) = [y(k); u(k)]. The past ends at k-1 and the future starts at k.
    """

    from_past: Array
    """H_p, shaped (future * outputs, past * (outputs + inputs))."""
    from_inputs: Array
    """H_u, shaped (future * outputs, future * inputs)."""
    constant: Array
    """Shaped (future * outputs,)."""
    u_op: Array
    y_op: Array

    def __post_init__(self) -> None:
        shapes = {}
        for name in _MATRICES:
            value = np.array(getattr(self, name), dtype=np.float64, order="C", ndmin=1)
            if value.size == 0 or not np.isfinite(value).all():
                raise Error(f"The prediction's {name} is empty, or is not finite.")
            object.__setattr__(self, name, value)
            shapes[name] = value.shape
        inputs, outputs = len(self.u_op), len(self.y_op)
        expected = {
            "from_past": (self.future * outputs, self.past * (outputs + inputs)),
            "from_inputs": (self.future * outputs, self.future * inputs),
            "constant": (self.future * outputs,),
            "u_op": (inputs,),
            "y_op": (outputs,),
        }
        for name, shape in shapes.items():
            if shape != expected[name]:
                raise Error(
                    f"The prediction's {name} has shape {shape}, but {counted(inputs, 'input')}, "
                    f"{counted(outputs, 'output')}, past={self.past} and future={self.future} need "
                    f"{expected[name]}."
                )

    @property
    def past(self) -> int:
        """The number of samples of history that it takes."""
        return int(self.from_past.shape[-1]) // (len(self.y_op) + len(self.u_op))

    @property
    def future(self) -> int:
        """The prediction horizon in samples."""
        return len(self.from_past) // len(self.y_op)

    def __call__(self, u_past: Array, y_past: Array, u_future: Array) -> Array:
        """Return y_future, shaped (future, outputs). All signals are in the user's units."""
        history = np.hstack([y_past - self.y_op, u_past - self.u_op]).ravel()
        planned = (u_future - self.u_op).ravel()
        deviation = self.from_past @ history + self.from_inputs @ planned + self.constant
        return self.y_op + deviation.reshape(-1, len(self.y_op))

    def as_arrays(self) -> dict[str, Array]:
        """Return the matrices as entries for a controller's ``get_state``."""
        return {name: getattr(self, name).copy() for name in _MATRICES}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self:
        """Rebuild the prediction from the entries that ``as_arrays`` gave."""
        return cls(**{name: state[name] for name in _MATRICES})
