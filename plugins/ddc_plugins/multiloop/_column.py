"""The distillation column of Skogestad, Morari and Doyle (IEEE Trans. Autom. Control 33, 1988)."""

from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.multiloop._lags import Lags
from ddc_plugins.multiloop._process import LagProcess, Scales
from framework.arrays import per_channel
from framework.options import NonNegative, PositivePerChannel

_GAIN = np.array([[87.8, -86.4], [108.2, -109.6]])
# In minutes, which are also the samples.
_LAG, _DEAD_TIME = 75.0, 1.0


@dataclass(kw_only=True)
class LVColumn(LagProcess):
    """An ill-conditioned distillation column, with reflux and boilup as its inputs.

    It is the linear model of Skogestad, Morari and Doyle in scaled deviations, with one minute of
    dead time. Its relative gain is 35, and its condition number 142.
    """

    input_gains: PositivePerChannel = 1.0
    """Factors on the gain of each input, such as `[1.2,0.8]` for errors in the two flows."""
    noise: NonNegative = 0.1
    """Standard deviation of each sensor's noise, in % of what a step of the test does to it."""
    load_noise: NonNegative = 0.0
    """Standard deviation of the slowly wandering load at each input, in % of a step of the test."""

    def __post_init__(self) -> None:
        super().__post_init__()
        gain = _GAIN * per_channel(self.input_gains, "input_gains", 2)
        self.lags = Lags(gain, *(np.full((2, 2), each) for each in (_LAG, 0.0, _DEAD_TIME)))
        self.dt = 60.0
        self.scales = Scales(np.full(2, 0.05), np.full(2, 5.0), self.lags.residence_samples)
        self.inputs = framework.Channel("reflux"), framework.Channel("boilup")
        self.outputs = tuple(framework.Channel(name, nominal=0.0) for name in ("top", "bottom"))
        self.reset()

    def _set_point_step(self) -> float:
        """One composition alone is the weak direction, which takes large moves."""
        return 0.3
