"""A link to one of the workbench's own plants."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from framework import Diverged, Error, Plant
from framework.arrays import Array, as_forecast, as_sample
from framework.channels import as_channels, nominal_inputs
from framework.contracts import Closable, MeasuresDisturbances, supports
from framework.live import Link, LinkError
from framework.options import Positive
from framework.reporting import unknown

# The longest wait in real seconds, so that Ctrl-C is heeded.
_NAP = 0.05


@dataclass(kw_only=True)
class Simulated(Link):
    """Paces the simulator that `plant` chooses, to try a test or a controller without equipment.

    A channel's address is its name, and a kind of channel that is not mapped is mapped whole. An
    enable flag reads as 1, and a set point as the output's first reading.
    """

    speed: Positive | Literal["max"] = 1.0
    """The plant's seconds in a real second, or `max`. Only at 1 can a step be late."""

    is_simulated: ClassVar[bool] = True
    home_plant: ClassVar[str] = "process_loop"

    def __post_init__(self) -> None:
        self._plant: Plant | None = None
        self._is_connected, self._is_running, self._time, self._wake = False, False, 0.0, 0.0
        super().__post_init__()

    @property
    def plant(self) -> Plant:
        """What ``simulate`` was given."""
        if self._plant is None:
            raise Error("The simulated link has no plant. Give it one with simulate.")
        return self._plant

    def simulate(self, plant: Plant, seed: int) -> None:
        """Take this plant, with the names, units and bounds of its channels."""
        measured = plant.disturbances if supports(plant, MeasuresDisturbances) else ()
        self._plant, self._seed, self._is_running = plant, seed, False
        self._channels = [as_channels(each) for each in (plant.inputs, plant.outputs, measured)]
        for option, channels in zip(
            ("inputs", "outputs", "disturbances"), self._channels, strict=True
        ):
            by_name = {each.name: each for each in channels}
            setattr(self, option, getattr(self, option) or {name: name for name in by_name})
            for name, address in getattr(self, option).items():
                if address not in by_name:
                    raise unknown("channel", address, by_name, f" among the plant's {option}")
                self.units = {name: by_name[address].unit} | self.units
        self.check_channels()

    def check_channels(self) -> None:
        """The names are not known before the plant is."""
        if self._plant is not None:
            super().check_channels()

    def bounds_of(
        self, name: str, low: float = -math.inf, high: float = math.inf
    ) -> tuple[float, float]:
        """The plant's own bounds hold too."""
        own = [each for each in self._channels[0] if each.name == self.inputs.get(name)]
        if not own:
            return super().bounds_of(name, low, high)
        least, most = own[0].low, own[0].high
        defaults = least if least > -math.inf else low, most if most < math.inf else high
        low, high = super().bounds_of(name, *defaults)
        return max(low, least), min(high, most)

    def connect(self) -> None:
        if not self._is_running:
            self._values = dict.fromkeys(self.addresses(), 1.0)
            self._put(0, nominal_inputs(self._channels[0]))
            self._measure(self.plant.reset(self._seed))
            self._values |= {at: self._values[self.outputs[x]] for x, at in self.set_points.items()}
            self._samples, self._start = 0, math.nan
        self._is_connected = self._is_running = True

    def read(self, addresses: Sequence[str]) -> list[float]:
        self._catch_up()
        shown = {at: self.inputs[name] for name, at in self.actual.items()}
        return [self._values[shown.get(each, each)] for each in addresses]

    def send(self, values: Mapping[str, float]) -> None:
        self._catch_up()
        if values.keys() & self.set_points.values():
            raise Error("No controller follows a simulated set point. Use task=operate.")
        if not all(map(math.isfinite, values.values())):
            raise Error("A value is not finite.")
        self._values |= values

    def disconnect(self) -> None:
        self._is_connected = False
        if self._is_running and supports(self._plant, Closable):
            self._is_running = False
            self._plant.close()

    def now(self) -> float:
        return super().now() if self.speed == 1 else self._time

    def sleep(self, seconds: float) -> None:
        if self.speed == 1:
            super().sleep(seconds)
        elif isinstance(self.speed, str):
            self._time += seconds
        else:
            self._time += (seconds := min(seconds, _NAP * self.speed))
            self._wake = max(self._wake, time.monotonic() - _NAP) + seconds / self.speed
            time.sleep(max(self._wake - time.monotonic(), 0.0))

    def _catch_up(self) -> None:
        """The plant's time starts with the first reading."""
        if not self._is_connected:
            raise LinkError("The simulated link is not connected.")
        self._start = self.now() if math.isnan(self._start) else self._start
        for _ in range(self._samples, round((self.now() - self._start) / self.plant.dt)):
            self._measure(
                self.plant.step(np.array([self._values[x.name] for x in self._channels[0]]))
            )
            self._samples += 1
        if self.plant_heartbeat:
            self._values[self.plant_heartbeat] = self._samples

    def _measure(self, y: Array) -> None:
        self._put(1, y := as_sample(y, "The plant's output", len(self._channels[1]), finite=False))
        if np.isinf(y).any():
            raise Diverged("An output of the simulated plant ran away.")
        if self._channels[2] and supports(self._plant, MeasuresDisturbances):
            self._put(2, as_forecast(self._plant.measure_disturbances(), len(self._channels[2]))[0])

    def _put(self, side: int, values: Array) -> None:
        self._values.update(
            zip((x.name for x in self._channels[side]), values.tolist(), strict=True)
        )
