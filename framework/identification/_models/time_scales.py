"""How fast a model responds."""

from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.lti import DelayedModel

# A path that is this much weaker than the strongest to its output does not set the pace.
_WEAK = 0.05
_LONGEST = 100_000


class TimeScales(NamedTuple):
    """Times in samples, with an entry for each path from an input to an output that matters."""

    onset: Array
    """Until the impulse response has half its peak. This is the apparent dead time, plus one."""
    duration: Array
    """Until it has 90 % of its energy. For a lag, that is the dead time plus 1.15 time constants."""

    @classmethod
    def of(cls, model: DelayedModel, u_scale: Array, samples: int) -> "TimeScales":
        """Follow the impulse response for at most so many samples, or until it has run away."""
        samples, growth = min(max(samples, 20), _LONGEST), np.abs(model.poles).max()
        if growth > 1 + 1e-9:
            samples = min(samples, int(model.delays.max() + 4 + 2 / np.log(growth)))
        pulses = np.abs(model.impulse_response(max(samples, model.delays.max() + 4)) * u_scale)
        area = pulses.sum(axis=0)
        pulses = pulses[:, area > _WEAK * area.max(axis=1, keepdims=True)]
        if not pulses.size:
            return cls(np.ones(1), np.ones(1))
        pulses = pulses / pulses.max(axis=0)
        energy = np.cumsum(pulses**2, axis=0)
        onset, duration = (
            np.argmax(pulses >= 0.5, axis=0),
            np.argmax(energy >= 0.9 * energy[-1], axis=0),
        )
        return cls(onset.astype(np.float64), duration.astype(np.float64))

    @property
    def dead_time(self) -> float:
        """The longest apparent dead time, plus one."""
        return float(self.onset.max())

    @property
    def response_time(self) -> float:
        """The longest duration. That of an integrator, or of a lag like one, is cut short."""
        return float(np.minimum(self.duration, 40 * (self.onset + 2)).max())
