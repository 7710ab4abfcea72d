"""What may be written to a plant: the bounds and the safe value of each channel."""

import math
from collections.abc import Mapping

from framework._errors import Error
from framework._messages import Message, Setting
from framework.live._link import Link


class Actuator:
    """An input, or the set point of an output. Building it refuses what is unsafe."""

    def __init__(self, link: Link, name: str, low: float, high: float) -> None:
        self._link, self.address = link, (link.set_points | link.inputs)[name]
        self.low, self.high = link.narrowed(name, low, high)
        u_min, u_max, safe = (Setting("link", f"{x}.{name}") for x in ("u_min", "u_max", "safe"))
        if not (math.isfinite(self.low) and math.isfinite(self.high)):
            raise Error(Message(f"Writing '{name}' needs bounds. Set ", u_min, " and ", u_max, "."))
        if self.low > self.high:
            raise Error(
                f"No value of '{name}' is within the link's bounds and {low:g} to {high:g}."
            )
        if (value := link.safe.get(name)) is None:
            needed = f"Writing '{name}' needs a value to leave it at. Set "
            raise Error(Message(needed, safe, " to a number, to hold or to start."))
        self._safe, self.start, self.last = value, math.nan, math.nan
        # A valve may be safe when it is shut, although its controller never shuts it.
        self.widest = low, high = link.bounds_of(name, low, high)
        if not (isinstance(value, str) or low <= value <= high):
            beyond = f" is {value:g}, and the bounds are {low:g} to {high:g}. Change it, or "
            raise Error(Message(safe, beyond, u_min if value < low else u_max, "."))

    def fit_to_address(self) -> None:
        """Move the bounds inwards to values that the address can hold, so that rounding is safe."""
        self.low, self.high = self._holdable(self.low, self.high)
        self.widest = self._holdable(*self.widest)

    def safe(self) -> float | None:
        """Return the value to leave it at, or None to hold it."""
        if isinstance(value := self.start if self._safe == "start" else self._safe, str):
            return None
        return self._rounded(min(max(value, self.widest[0]), self.widest[1]))

    def accepted(self, value: float) -> float:
        """Return the value that is sent for this one."""
        if not math.isfinite(value):
            raise Error(f"The value for {self.address} is {value}, which is never written.")
        if self._safe == "start" and math.isnan(self.start):
            raise Error(f"{self.address} has no valid reading, so it could not be put back.")
        self.last = self._rounded(min(max(value, self.low), self.high))
        return self.last

    def _holdable(self, low: float, high: float) -> tuple[float, float]:
        steps = [0.0, *((high - low) * 2.0**-power for power in range(52, -1, -1))]
        lows = (x for each in steps if low <= (x := self._rounded(low + each)) <= high)
        highs = (x for each in steps if low <= (x := self._rounded(high - each)) <= high)
        if (lowest := next(lows, None)) is None:
            raise Error(f"The address {self.address} can hold no value from {low:g} to {high:g}.")
        return lowest, next(highs, lowest)

    def _rounded(self, value: float) -> float:
        return float(self._link.rounded(self.address, float(value)))


def agree(sent: Mapping[str, float], read: Mapping[str, float]) -> bool:
    """A plant may keep a double in single precision."""
    return all(math.isclose(read[at], value, rel_tol=1e-6) for at, value in sent.items())
