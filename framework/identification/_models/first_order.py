"""A single loop as a lag with dead time."""

from typing import NamedTuple


class FirstOrder(NamedTuple):
    """gain exp(-dead_time s) / (time_constant s + 1), with times in seconds.

    An integrating process has an infinite gain and time constant. Its model is
    slope exp(-dead_time s) / s.
    """

    gain: float
    time_constant: float
    dead_time: float
    slope: float
    """The gain over the time constant."""
