"""Step responses from frequency responses, at a cost that does not grow with a dead time."""

import math

import numpy as np

from framework.arrays import Array
from framework.lti._frequency import Complex

# The points lie so far outside the unit circle that a response fades to this within one period.
_ALIASING = 1e-5


class StepResponses:
    """The inverse z-transform for stable systems, over a given number of samples.

    Evaluate a system at ``z``, and ``of`` returns its step response at the samples ``times``.
    Up to ``points`` samples it is exact to five digits. A longer response is given at every
    ``stride``-th sample, smoothed over about two strides.

    Example:
        >>> steps = StepResponses(samples=8, points=8)
        >>> lag = 0.5 / (steps.z - 0.5)
        >>> steps.of(lag)[1:4].round(3).tolist()
        [0.5, 0.75, 0.875]
    """

    def __init__(self, samples: float, points: int = 1024) -> None:
        from scipy.fft import next_fast_len

        self.stride = max(math.ceil(samples / points), 1)
        points = int(next_fast_len(max(math.ceil(samples / self.stride), 2), real=True))
        period, harmonics = 2 * points * self.stride, np.arange(points + 1)
        self.z: Complex = np.exp((2j * np.pi * harmonics - math.log(_ALIASING)) / period)
        self.times: Array = self.stride * np.arange(points, dtype=np.float64)
        # Without the window, the frequencies that are left out would make a jump ring.
        window = np.cos(np.pi / 2 * harmonics / points) ** 2 if self.stride > 1 else 1.0
        self._step = window / (1 - 1 / self.z)
        self._growth = _ALIASING ** (-self.times / period) / self.stride

    def of(self, values: Complex) -> Array:
        """Return the responses of systems whose values at ``z`` lie along the last axis."""
        return np.asarray(np.fft.irfft(values * self._step)[..., : len(self.times)] * self._growth)
