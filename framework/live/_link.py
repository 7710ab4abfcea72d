"""The base of every link: the channels' addresses, the permission to write, and the clock."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from framework._errors import Error, unknown
from framework.options import Component, Finite, Positive


class LinkError(Error):
    """The plant did not answer in time, or the connection is lost. It must be made again."""


@dataclass(kw_only=True)
class Link(Component):
    """Base of a connection to a plant's signals, which a plugin offers with ``ddc_links``.

    A subclass adds ``connect``, ``read``, ``send`` and ``disconnect``. Building it touches nothing.
    No call waits much longer than ``timeout``, tries twice, or connects again by itself.
    """

    inputs: dict[str, str] = field(default_factory=dict)
    """The address of each input by its name, as in `link.inputs.valve=ADDRESS`."""
    outputs: dict[str, str] = field(default_factory=dict)
    """The address of each output by its name."""
    disturbances: dict[str, str] = field(default_factory=dict)
    """The address of each measured disturbance by its name."""
    set_points: dict[str, str] = field(default_factory=dict)
    """By an output's name, the address of its set point."""
    actual: dict[str, str] = field(default_factory=dict)
    """By an input's name, the address that shows it while the plant's own logic sets it. Unset: the
    input's address."""
    units: dict[str, str] = field(default_factory=dict)
    """By a channel's name, its unit for the log and the figures."""
    write: bool = False
    """Allow writing to the plant. Otherwise it is only read."""
    safe: dict[str, Finite | Literal["hold", "start"]] = field(default_factory=dict)
    """By an input's name, the value to write when the run ends. `hold` leaves it as it is, and
    `start` puts back the value that it had before the first write."""
    u_min: Finite | dict[str, Finite] | None = None
    """The lowest value that may be written, for all inputs or by name. Unset: the bound of the
    controller or of the test."""
    u_max: Finite | dict[str, Finite] | None = None
    """The highest value that may be written."""
    enable: str | None = None
    """The address of a flag. While it is zero, no input is written."""
    heartbeat: str | None = None
    """The address to which a counter is written at least twice a second, for the plant to watch."""
    plant_heartbeat: str | None = None
    """The address of a value that the plant keeps changing. While it stands still, every reading
    is stale."""
    stale_after: Positive | None = None
    """Seconds for which `plant_heartbeat` may stand still. Unset: 2, or two samples if longer."""
    timeout: Positive = 1.0
    """Seconds to wait for an answer before the connection counts as lost."""
    max_outage: Annotated[float, Field(gt=0)] | None = None
    """Seconds without readings or without a confirmed write, after which the run ends. Unset: 30,
    or ten samples if longer."""

    is_simulated: ClassVar[bool] = False
    """Whether it reaches no equipment, so that a sweep and `repeat` may use it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_channels()

    def check_channels(self) -> None:
        """Refuse a name that belongs to no channel, and an address that is written for two."""
        names = [*self.inputs, *self.outputs, *self.disturbances]
        if len(set(names)) < len(names):
            raise Error(f"Every channel needs a name of its own, but the names are {names}.")
        known = {x: [*self.inputs, *self.set_points] for x in ("safe", "u_min", "u_max")}
        known |= {"actual": [*self.inputs], "set_points": [*self.outputs], "units": names}
        for option, valid in known.items():
            given = getattr(self, option)
            for name in given.keys() - valid if isinstance(given, dict) else ():
                raise unknown("channel", name, valid, f" for {option}")
        for address in filter(None, [*self.inputs.values(), self.heartbeat]):
            if self.addresses().count(address) > 1 + (address in self.actual.values()):
                raise Error(f"The address {address} is given to two channels.")

    def addresses(self) -> list[str]:
        """Return every address that the options name."""
        groups = self.inputs, self.outputs, self.disturbances, self.set_points, self.actual
        single = filter(None, (self.enable, self.heartbeat, self.plant_heartbeat))
        return [*(each for group in groups for each in group.values()), *single]

    def bounds_of(
        self, name: str, low: float = -math.inf, high: float = math.inf
    ) -> tuple[float, float]:
        """Return the bounds that the options give a channel, and these where they give none."""

        def given(option: float | dict[str, float] | None, otherwise: float) -> float:
            if isinstance(option, dict):
                return option.get(name, otherwise)
            return otherwise if option is None or name not in self.inputs else option

        return given(self.u_min, low), given(self.u_max, high)

    def narrowed(self, name: str, low: float, high: float) -> tuple[float, float]:
        """Return the narrower of these bounds and of those that the options give a channel."""
        least, most = self.bounds_of(name)
        return max(low, least), min(high, most)

    def connect(self) -> None:
        """Connect. Raise ``LinkError`` if nothing answers, and ``Error`` for a wrong option."""
        raise NotImplementedError

    def read(self, addresses: Sequence[str], /) -> Sequence[float]:
        """Return the present values, with NaN for one of bad quality, or raise ``LinkError``."""
        raise NotImplementedError

    def send(self, values: Mapping[str, float], /) -> None:
        """Write these values once. Raise ``Error`` if the plant refuses, or else ``LinkError``."""
        raise NotImplementedError

    def disconnect(self) -> None:
        """Drop the connection and all that is unsent. This may be called at any time."""
        raise NotImplementedError

    def rounded(self, address: str, value: float, /) -> float:
        """Return the nearest value that the address can hold, or raise ``Error`` if none is."""
        return value

    def now(self) -> float:
        """Return the plant's time in seconds. It goes on while this computer sleeps."""
        if hasattr(time, "CLOCK_BOOTTIME"):
            return time.clock_gettime(time.CLOCK_BOOTTIME)
        return time.perf_counter()

    def sleep(self, seconds: float, /) -> None:
        """Let at most so much of the plant's time pass. Return soon, so that Ctrl-C is heeded."""
        time.sleep(min(seconds, 0.05))
