"""Random plants, for comparing methods on more than one."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.linear._plant import LinearPlant
from framework.lti import LinearModel
from framework.options import NonNegativePerChannel

_Size = Annotated[int, Field(ge=1, le=16)]
_RADII, _ANGLES = (0.7, 0.98), (0.05, 1.0)


@dataclass(kw_only=True)
class RandomLinear(LinearPlant):
    """A random stable plant with damped modes. Unit white noise gives each output unit variance."""

    draw: Annotated[int, Field(ge=0)] = 0
    """The number that selects the random plant, whatever `seed` is."""
    modes: _Size = 2
    """The number of complex pole pairs. They have radii from 0.7 to 0.98 and angles from 0.05 to 1
    rad."""
    channels: _Size = 2
    """The number of inputs, which is also the number of outputs."""
    noise: NonNegativePerChannel = 0.1
    """Standard deviation of the white noise on the measurements."""
    load_noise: NonNegativePerChannel = 0.5
    """Standard deviation of the white noise that is added to the input."""

    def _model(self) -> LinearModel:
        from scipy.linalg import block_diag, solve_discrete_lyapunov

        if self.continuous:
            raise framework.Error("A random plant is discrete.")
        random = np.random.default_rng(self.draw)
        poles = random.uniform(*_RADII, self.modes) * np.exp(
            1j * random.uniform(*_ANGLES, self.modes)
        )
        a = block_diag(*(np.array([[p.real, p.imag], [-p.imag, p.real]]) for p in poles))
        b, c = (
            random.normal(size=(len(a), self.channels)),
            random.normal(size=(self.channels, len(a))),
        )
        variance = np.diag(c @ solve_discrete_lyapunov(a, b @ b.T) @ c.T)
        return LinearModel(
            a, b, c / np.sqrt(variance)[:, np.newaxis], np.zeros((self.channels,) * 2)
        )

    def defaults(self) -> framework.Defaults:
        """The same for every draw, so that no controller is told anything of it."""
        weights = {"r": 0.1, "u_scale": 1.0, "y_scale": 1.0}
        at_zero = not (np.any(self.u_op) or np.any(self.y_op))
        form = {"past": 10, "future": 20, "affine": not at_zero, "latest_output": True}
        return framework.Defaults(
            samples=100 * self.channels,
            duration=500 * self.dt,
            excitation="white_noise",
            excitation_options={"amplitude": 1.0},
            controller_options=weights | form,
            by_controller={"lqg": {"noise": self.noise, "load_noise": self.load_noise}},
        )
