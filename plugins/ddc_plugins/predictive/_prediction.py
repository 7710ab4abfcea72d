"""A multi-step linear prediction, whichever method learned it."""

from dataclasses import dataclass

import numpy as np

from framework.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearPrediction:
    """y_future = from_past z_past + from_inputs u_future + constant.

    All signals are deviations from the operating point (``u_op``, ``y_op``), stacked oldest first,
    and z(k) = [y(k); u(k)]. The past ends at k-1 and the future starts at k. The paper calls the
    two matrices H_p and H_u.
    """

    from_past: Array
    from_inputs: Array
    constant: Array
    u_op: Array
    y_op: Array

    def __call__(self, u_past: Array, y_past: Array, u_future: Array) -> Array:
        history = np.hstack([y_past - self.y_op, u_past - self.u_op]).ravel()
        planned = (u_future - self.u_op).ravel()
        deviation = self.from_past @ history + self.from_inputs @ planned + self.constant
        return self.y_op + deviation.reshape(-1, len(self.y_op))
