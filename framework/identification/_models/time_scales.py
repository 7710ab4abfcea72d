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
    """Until it has 90 % of its energy. For a lag: the dead time plus 1.15 time constants."""
    response_time: float
    """The longest duration. That of an integrator or of a long ringing is cut short."""

    @classmethod
    def of(
        cls, model: DelayedModel, u_scale: Array, samples: int, has_inertia: bool = False
    ) -> "TimeScales":
        """Follow the impulse response for at most so many samples, or until it has run away.

        The time that an inertia takes to gather speed is no dead time. So with ``has_inertia``, the
        onset is that of the speed.
        """
        samples, growth = min(max(samples, 20), _LONGEST), np.abs(model.poles).max()
        if growth > 1 + 1e-9:
            samples = min(samples, int(model.delays.max() + 4 + 2 / np.log(growth)))
        pulses = model.impulse_response(max(samples, model.delays.max() + 4)) * u_scale
        area = np.abs(pulses).sum(axis=0)
        pulses = pulses[:, area > _WEAK * area.max(axis=1, keepdims=True)]
        if not pulses.size:
            return cls(np.ones(1), np.ones(1), 1.0)
        pulses = pulses / np.abs(pulses).max(axis=0)
        energy, steps = np.cumsum(pulses**2, axis=0), np.abs(np.cumsum(pulses, axis=0))
        # Without its growth, the response of an unstable plant has a peak too.
        sizes = np.abs(np.diff(pulses, axis=0, prepend=0.0) if has_inertia else pulses)
        sizes *= max(growth, 1.0) ** -np.arange(len(pulses))[:, np.newaxis]
        onset = np.argmax(sizes >= 0.5 * sizes.max(axis=0), axis=0).astype(np.float64)
        duration = np.argmax(energy >= 0.9 * energy[-1], axis=0).astype(np.float64)
        rise = np.argmax(steps >= 0.63 * steps.max(axis=0), axis=0)
        longest = np.where(rise > samples / 3, 40 * (onset + 2), 10 * rise)
        return cls(onset, duration, float(np.minimum(duration, longest).max()))

    @property
    def dead_time(self) -> float:
        """The longest apparent dead time, plus one."""
        return float(self.onset.max())
