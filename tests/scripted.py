"""A link to a plant in virtual time, whose faults follow a script."""

import math
from dataclasses import dataclass, field
from typing import Any

from framework import Error
from framework.live import Link, LinkError


@dataclass(kw_only=True)
class Scripted(Link):
    """The lag y(k+1) = y + 0.2 (50 + 2 (u - 40) - y) with a sample time of one second.

    By the second, `faults` holds: `down`, `frozen`, `slow`, `bad`, `refuse`, `lost answer`,
    `stale`, `clamp`, or a function that is called with the link.
    """

    inputs: dict[str, str] = field(default_factory=lambda: {"valve": "u"})
    outputs: dict[str, str] = field(default_factory=lambda: {"level": "y"})
    faults: dict[int, Any] = field(default_factory=dict)
    resolution: float = 0.0

    def __post_init__(self):
        super().__post_init__()
        self.values = {"u": 40.0, "y": 50.0, "r": 50.0, "on": 1.0, "beat": 0.0, "alive": 0.0}
        self.time, self.second, self.is_connected, self.connections = 0.0, -1, False, 0
        self.writes, self.reads = [], []

    def written(self, address="u"):
        return [values[address] for _, values in self.writes if address in values]

    def connect(self):
        self._answer(is_connected=True)
        self.is_connected, self.connections = True, self.connections + 1

    def read(self, addresses):
        fault = self._answer(self.is_connected)
        self.reads.append(self.time)
        values = self.values | ({"y": math.nan} if fault == "bad" else {})
        self.time += 1.2 * (fault == "slow")
        return [values[each] for each in addresses]

    def send(self, values):
        fault = self._answer(self.is_connected)
        if fault == "refuse":
            raise Error("Access is denied.")
        self.writes.append((self.time, dict(values)))
        self.values |= {k: min(v, 41.0) if fault == "clamp" else v for k, v in values.items()}
        if fault == "lost answer":
            self.time += self.timeout
            raise LinkError("There is no answer.")

    def disconnect(self):
        self.is_connected = False

    def rounded(self, address, value):
        return round(value / self.resolution) * self.resolution if self.resolution else value

    def now(self):
        return self.time

    def sleep(self, seconds):
        self.time += min(seconds, 0.125)

    def _answer(self, is_connected):
        while self.second < int(self.time):
            self.second += 1
            if callable(fault := self.faults.get(self.second)):
                fault(self)
            if fault != "stale" and self.second:
                self.values["y"] += 0.2 * (50 + 2 * (self.values["u"] - 40) - self.values["y"])
                self.values["alive"] += 1
        fault = self.faults.get(self.second)
        self.time += self.timeout * (fault == "frozen")
        if fault in ("down", "frozen") or not is_connected:
            raise LinkError("There is no answer.")
        return fault


def during(first, last, fault):
    return dict.fromkeys(range(first, last + 1), fault)


def setting(**values):
    return lambda link: link.values.update(values)
