"""What all detectors have in common."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ddc_plugins.links._row import Mode
from framework import Channel


class Sample(NamedTuple):
    """A row as lists, which are quicker than arrays for a few values. What is lost is NaN."""

    values: list[float]
    """The inputs, the disturbances and the outputs."""
    set_points: list[float]
    """In the same order. It is NaN for every channel that is not being controlled to one."""
    mode: Mode


class Detector(Protocol):
    """Looks for one fault in one channel."""

    code: str
    channel: Channel

    @property
    def remedies(self) -> Sequence[str]:
        """One sentence for each thing that would help."""

    def holds(self, sample: Sample, /) -> bool:
        """Take the next sample, and return whether the fault is present."""

    def describe(self) -> str:
        """Return what it has just found, as a sentence."""


def amount(value: float, channel: Channel, digits: int = 3) -> str:
    return f"{value:.{digits}g} {channel.unit}".strip()
