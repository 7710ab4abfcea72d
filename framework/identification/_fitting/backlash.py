"""The play between an input and its actuator."""

import dataclasses
from typing import NamedTuple

import numpy as np

from framework.arrays import Array
from framework.identification._fitting.screened_log import ScreenedLog


class Backlash(NamedTuple):
    """Play in the actuator of the input at this position."""

    input: int
    half_width: float
    """How far the input moves from the middle of the play before the actuator follows."""
    start: float
    """Where in the play the actuator begins, from -1 to 1."""
    improvement: float = 0.0
    """By how much it lowers the deviance of a model."""

    def applied(self, u: Array) -> Array:
        """Return the inputs as they reach the plant."""
        signal = u[:, self.input]
        changes = np.flatnonzero(np.diff(signal, prepend=np.nan))
        position, positions = signal[0] + self.start * self.half_width, []
        for value in signal[changes].tolist():
            position = min(max(position, value - self.half_width), value + self.half_width)
            positions.append(position)
        result = u.copy()
        result[:, self.input] = np.repeat(positions, np.diff(changes, append=len(u)))
        return result

    def removed_from(self, log: ScreenedLog) -> ScreenedLog:
        """Return the log with the inputs as they reach the plant."""
        recordings = [each.replace(u=self.applied(each.u)) for each in log.recordings]
        return dataclasses.replace(log, recordings=recordings)
