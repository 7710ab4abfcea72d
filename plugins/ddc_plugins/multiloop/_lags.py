"""A transfer matrix of lags with dead times, sampled exactly."""

from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.lti import DelayedModel


class Lags(NamedTuple):
    """Each path is gain exp(-dead_time s) / ((1 + lag s) (1 + second_lag s)), in samples.

    The arrays are shaped (outputs, inputs). A second lag is 0 or shorter than the first.
    """

    gain: Array
    lag: Array
    second_lag: Array
    dead_time: Array

    def sampled(self) -> DelayedModel:
        """Return the model for inputs that are held over each sample."""
        # By partial fractions, a path is the sum of two single lags.
        lags = np.array([self.lag, self.second_lag])
        gains = self.gain * lags / (lags - lags[::-1])
        term, output, source = np.nonzero(gains)
        lag, gain = lags[term, output, source], gains[term, output, source]
        whole, fraction = np.divmod(self.dead_time[output, source], 1)
        # An input acts for the end of one sample and for the beginning of the next.
        pole, early = np.exp(-1 / lag), np.exp((fraction - 1) / lag)
        return DelayedModel(
            a=np.diag(pole),
            b=np.hstack([np.diag(gain * (1 - early)), np.diag(gain * (early - pole))]),
            c=np.eye(len(self.gain))[:, output],
            sources=np.tile(source, 2),
            delays=np.append(whole, whole + 1).astype(np.intp),
        )

    @property
    def residence_samples(self) -> int:
        """The longest sum of a path's lags and dead time."""
        return round(float((self.lag + self.second_lag + self.dead_time).max()))
