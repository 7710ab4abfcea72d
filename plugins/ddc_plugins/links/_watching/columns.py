"""Where each signal of a reviewed run stands in its table."""

import itertools
from typing import NamedTuple, Self

from ddc_plugins.links._row import Channels


class Columns(NamedTuple):
    time: slice
    mode: slice
    """The position of the row's mode among all modes."""
    u: slice
    y: slice
    d: slice
    set_point: slice
    move: slice
    predicted_u: slice
    predicted_y: slice
    noise: slice
    """What the prediction added to its output as the sensor's noise."""
    states: slice
    """1 or 0 for each of ``STATES``."""

    @classmethod
    def of(cls, channels: Channels) -> Self:
        u, y, d = len(channels.inputs), len(channels.outputs), len(channels.disturbances)
        ends = itertools.accumulate([0, 1, 1, u, y, d, y, u, u, y, y, len(STATES)])
        return cls(*itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def width(self) -> int:
        return int(self.states.stop)


STATES = "lost", "offline", "disabled"
