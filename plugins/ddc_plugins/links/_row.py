"""One sample of a run on a plant, as it is logged and watched."""

from typing import Literal, NamedTuple, TypeAlias

from framework import Channel
from framework.arrays import Array

Mode: TypeAlias = Literal["read", "test", "shadow", "control", "disabled", "offline"]


class Channels(NamedTuple):
    """The signals of a run, in the order of a row's arrays, and its sample time."""

    dt: float
    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    disturbances: tuple[Channel, ...] = ()


class Row(NamedTuple):
    """y(k), and the u(k) that the plant has from then on. What is lost or unknown is NaN."""

    time: float
    """In seconds from the start. There is a row for every sample, also for one that was missed."""
    u: Array
    y: Array
    d: Array
    set_point: Array
    """One for each output."""
    move: Array
    """What the controller or the test asked of each input, whether or not it was written."""
    mode: Mode
    """Only in `test` and `control` is the move meant to be written."""
