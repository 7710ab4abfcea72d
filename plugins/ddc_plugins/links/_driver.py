"""What decides the moves of a run on a plant: a test, or a controller."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ddc_plugins.links._limits import OutputLimits
from ddc_plugins.links._row import Channels, Row
from framework import Channel, Error, Finding, Report
from framework.arrays import Array
from framework.live import Link, PacedLoop, Sample


class Driver(ABC):
    title: str
    """What the run is, as the first words of its summary."""

    def __init__(
        self, link: Link, dt: float, limits: OutputLimits, first: Sequence[str] = ()
    ) -> None:
        """The channels that are named in ``first`` lead those of their kind."""
        self.link, self.dt, self.limits = link, dt, limits
        self.inputs, self.outputs, self.disturbances = (
            [name for name in dict.fromkeys([*first, *side]) if name in side]
            for side in (link.inputs, link.outputs, link.disturbances)
        )
        self.bounds: dict[str, tuple[float, float]] = {}
        """By name, those of the channels that it writes."""
        self.is_closed_loop = False
        """Whether the plant follows the set points of its rows."""
        self.notes: list[str] = []
        """Sentences for the start of the run, and for its summary."""
        self.is_done = False
        self.error: Error | None = None
        """Ends the run once the present row is logged."""

    def channels(self) -> Channels:
        def channel(name: str) -> Channel:
            low, high = self.limits.low.get(name, -math.inf), self.limits.high.get(name, math.inf)
            low, high = self.bounds.get(name, (low, high)) if name in self.inputs else (low, high)
            return Channel(name, self.link.units.get(name, ""), low=low, high=high)

        sides = self.inputs, self.outputs, self.disturbances
        return Channels(self.dt, *(tuple(map(channel, each)) for each in sides))

    def readings(self, sample: Sample) -> tuple[Array, Array, Array]:
        values = sample.values
        return (
            pick(values, self.inputs),
            pick(values, self.outputs),
            pick(values, self.disturbances),
        )

    @abstractmethod
    def act(self, sample: Sample, loop: PacedLoop) -> tuple[Row, Sequence[str]]:
        """Write the sample's move. Return its row, and anything that the user should hear of."""

    @abstractmethod
    def review(self, rows: Iterable[Row], count: int, log: str) -> Report:
        """Return what is to be said and drawn of the finished run."""

    def findings(self) -> Sequence[Finding]:
        return ()

    def warnings(self) -> Sequence[str]:
        """Return a word for each warning that holds now."""
        return ()


def pick(values: Mapping[str, float], names: Sequence[str]) -> Array:
    return np.array([values.get(name, math.nan) for name in names])


def no_reading_of(names: Sequence[str]) -> str:
    return f"There is no valid reading of {', '.join(names)}."
