"""The heavy oil fractionator of Prett and Morari (The Shell Process Control Workshop, 1987)."""

import dataclasses
from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.multiloop._lags import Lags
from ddc_plugins.multiloop._process import LagProcess, Scales
from framework.arrays import per_channel
from framework.options import PositivePerChannel

_INPUTS = ("top_draw", "side_draw", "bottoms_duty")
# For each output, the gains of the inputs, and their lags and dead times in minutes.
_PATHS = {
    "top_end_point": ((4.05, 1.77, 5.88), (50, 60, 50), (27, 28, 27)),
    "side_end_point": ((5.39, 5.72, 6.90), (50, 60, 40), (18, 14, 15)),
    "bottoms_temperature": ((4.38, 4.42, 7.20), (33, 44, 19), (20, 22, 0)),
}
_SAMPLE_MINUTES, _BOUND = 4.0, 0.5


@dataclass(kw_only=True)
class Fractionator(LagProcess):
    """Shell's heavy oil fractionator, with three inputs and long dead times, in scaled deviations.

    The outputs are those that Prett and Morari's problem sets limits for: the end points of the two
    products, and the temperature of the bottoms reflux. Each input lies between -0.5 and 0.5.
    """

    input_gains: PositivePerChannel = 1.0
    """Factors on the gain of each input while the loop is closed. The training data are free of
    them, so they are errors of the model."""

    def __post_init__(self) -> None:
        super().__post_init__()
        gain, lag, dead_time = np.array(list(_PATHS.values())).swapaxes(0, 1)
        gain = gain * per_channel(self.input_gains, "input_gains", len(_INPUTS))
        self.lags = Lags(gain, lag / _SAMPLE_MINUTES, 0 * lag, dead_time / _SAMPLE_MINUTES)
        self.dt = 60 * _SAMPLE_MINUTES
        self.scales = Scales(np.full(3, 0.2), np.ones(3), self.lags.residence_samples)
        self.inputs = [framework.Channel(name, low=-_BOUND, high=_BOUND) for name in _INPUTS]
        self.outputs = [framework.Channel(name, nominal=0.0) for name in _PATHS]
        self.reset()

    def for_training(self) -> "Fractionator":
        """Return the same plant without its load step, and with the nominal gains."""
        return dataclasses.replace(super().for_training(), input_gains=1.0)
