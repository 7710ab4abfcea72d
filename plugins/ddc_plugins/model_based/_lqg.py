"""The best regulator for a linear plant whose model and noise are known."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import framework
from ddc_plugins.model_based._feedback import ModelBased
from framework import LinearModel
from framework.arrays import per_channel
from framework.feedback import Law
from framework.options import NonNegativePerChannel, PositivePerChannel

# In scaled units. Without any noise the filter's Riccati equation would be singular.
_LEAST_NOISE = 1e-5


@dataclass(kw_only=True)
class LQG(ModelBased):
    """Linear quadratic Gaussian regulation: the least cost that knowing the model allows.

    It minimises the mean of q (y / y_scale)^2 + r (u / u_scale)^2 under white noise, with a Kalman
    filter that uses y(k) for u(k). It acts on y - reference, and has no integral action.
    """

    q: NonNegativePerChannel = 1.0
    """Weight of the tracking error in the cost: the diagonal of Q."""
    r: PositivePerChannel = 1.0
    """Weight of the input's deviation from its operating point in the cost: the diagonal of R."""
    noise: NonNegativePerChannel = 0.1
    """Standard deviation of the white noise on the measurements."""
    load_noise: NonNegativePerChannel = 1.0
    """Standard deviation of the white noise that is added to the input."""

    home_plant: ClassVar[str] = "random_linear"

    def _design(self, model: LinearModel, plant: framework.Plant) -> Law:
        from scipy.linalg import solve_discrete_are

        a, b, c, (u_scale, y_scale) = model.a, model.b, model.c, self._scales(plant)
        q = np.diag(per_channel(self.q, "q", len(c)))
        r = np.diag(per_channel(self.r, "r", len(u_scale)))
        noise, load = (
            np.diag(np.maximum(per_channel(size, name, len(scale)) / scale, _LEAST_NOISE) ** 2)
            for size, name, scale in (
                (self.noise, "noise", y_scale),
                (self.load_noise, "load_noise", u_scale),
            )
        )
        try:
            cost = solve_discrete_are(a, b, c.T @ q @ c, r)
            error = solve_discrete_are(a.T, c.T, b @ load @ b.T, noise)
        except (np.linalg.LinAlgError, ValueError) as failure:
            raise framework.Error(
                f"{self._name} finds no stabilising law. The plant has an undamped or unstable "
                "mode that its inputs cannot move, or that its outputs do not show."
            ) from failure
        feedback = np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
        gain = np.linalg.solve(c @ error @ c.T + noise, c @ error).T
        # The state is the estimate before y(k), and it is told of any input that was clipped.
        keep, closed = np.eye(len(a)) - gain @ c, a - b @ feedback
        return Law(closed @ keep, closed @ gain, -feedback @ keep, -feedback @ gain, b)
