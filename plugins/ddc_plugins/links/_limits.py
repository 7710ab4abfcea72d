"""The limits of the outputs, at which a run on a plant stops."""

import math
from collections.abc import Collection, Mapping
from typing import TypeAlias

from framework import Error, Message, Setting
from framework.options import Finite
from framework.reporting import unknown

ByName: TypeAlias = Finite | dict[str, Finite] | None


class LimitReached(Error):
    """An output has left its limits."""


def by_name(value: ByName, option: str, names: Collection[str]) -> dict[str, float]:
    """A bare number will do for a single channel. Several seldom share a unit."""
    if isinstance(value, dict):
        for name in value.keys() - names:
            raise unknown("output", name, names, f" in {option}")
        return dict(value)
    if value is not None and len(names) != 1:
        example = Setting("task", f"{option}.{next(iter(names), 'NAME')}", value)
        raise Error(Message(f"Say which of {', '.join(names)} is meant, as in ", example, "."))
    return {} if value is None else dict.fromkeys(names, value)


class OutputLimits:
    def __init__(self, outputs: Collection[str], given: Mapping[str, Mapping[str, float]]) -> None:
        """``given`` has values by name under any of y_min, y_max and y_change."""
        self.low = {name: given.get("y_min", {}).get(name, -math.inf) for name in outputs}
        self.high = {name: given.get("y_max", {}).get(name, math.inf) for name in outputs}
        self._change = dict(given.get("y_change", {}))
        for name in (each for each in outputs if self.low[each] >= self.high[each]):
            raise Error(f"The y_min of '{name}' must be below its y_max.")
        self.watched = [
            name
            for name in outputs
            if name in self._change or self.low[name] > -math.inf or self.high[name] < math.inf
        ]

    def begin(self, values: Mapping[str, float]) -> None:
        """Count the largest changes from these values, which must be known."""
        for name, change in self._change.items():
            self.low[name] = max(self.low[name], values[name] - change)
            self.high[name] = min(self.high[name], values[name] + change)
        self._change = {}

    def lost(self, values: Mapping[str, float]) -> list[str]:
        return [name for name in self.watched if math.isnan(values[name])]

    def breach(self, values: Mapping[str, float]) -> LimitReached | None:
        for name in self.watched:
            if (value := values[name]) < self.low[name] or value > self.high[name]:
                side, limit = (
                    ("below", self.low) if value < self.low[name] else ("above", self.high)
                )
                return LimitReached(
                    f"'{name}' is {value:.6g}, {side} its limit of {limit[name]:.6g}."
                )
        return None
