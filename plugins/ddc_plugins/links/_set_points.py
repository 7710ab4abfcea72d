"""Where a running controller's set points come from: an option, the plant, or a table."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ddc_plugins.links._driver import pick
from ddc_plugins.links._limits import OutputLimits
from ddc_plugins.links._test_table import PlantTest
from ddc_plugins.links._wiring import Wired
from framework import Error
from framework.arrays import Array
from framework.live import Link, Sample
from framework.reporting import unknown
from framework.supervision import ERROR_CODES, OVERLOAD


class SetPoints:
    def __init__(
        self,
        wiring: Wired,
        link: Link,
        limits: OutputLimits,
        given: Mapping[str, float],
        test: PlantTest | None,
    ) -> None:
        self._wiring, self._limits, self._given, self._test = wiring, limits, given, test
        self._from_plant = [name for name in wiring.followed if name in link.set_points]
        self._values, self._origin = dict(given), dict[str, float]()
        self._begun, self._ignored, self._was_disabled = math.nan, set[str](), False
        tested = test.values if test else {}
        for name in tested.keys() - wiring.followed:
            raise unknown("output", name, wiring.followed, " in the table of set points")
        for name in self._from_plant:
            if name in given or name in tested:
                raise Error(f"The set point of '{name}' is both read from the plant and given.")
        if test and not test.is_relative and (twice := given.keys() & tested.keys()):
            raise Error(f"The set point of '{twice.pop()}' is both in the table and given.")
        self._require_within(given if not test or test.is_relative else {**given, **tested})

    def unknown(self) -> list[str]:
        """Return the outputs for which the plant has not yet given a valid set point."""
        return [name for name in self._from_plant if name not in self._values]

    def take_over(self, sample: Sample) -> None:
        """An output with no set point of its own keeps its present value, or that of the design."""
        wiring, test = self._wiring, self._test
        for i, name in enumerate(wiring.outputs):
            is_free = name not in (*self._given, *self._from_plant, *(test.values if test else ()))
            if is_free and wiring.integrates is False and wiring.y_op is not None:
                self._values[name] = float(wiring.y_op[i])
            elif name not in self._values or (is_free and self._was_disabled):
                self._values[name] = sample.values[name]
        self._was_disabled = False
        if test and math.isnan(self._begun):
            self._begun = sample.time
            self._origin = {name: self._values[name] * test.is_relative for name in test.values}
            self._require_within({x: self._origin[x] + each for x, each in test.values.items()})

    def update(self, sample: Sample) -> Iterator[str]:
        """Yield a sentence when the plant's set point is first ignored. The last good one stays."""
        self._was_disabled |= sample.state == "disabled"
        for name in self._from_plant:
            value, low, high = sample.set_points[name], self._limits.low, self._limits.high
            is_code = abs(value) >= OVERLOAD or (
                value in ERROR_CODES and abs(value - self._values.get(name, value)) > abs(value) / 2
            )
            if low[name] < value < high[name] and not is_code:
                self._values[name] = value
                self._ignored.discard(name)
            elif not (math.isnan(value) or name in self._ignored):
                self._ignored.add(name)
                yield f"The set point {value:g} of '{name}' is beyond its limits, so it is ignored."

    def at(self, time: float) -> Array:
        if self._test:
            row = self._test.at(time - self._begun)
            self._values |= {name: self._origin[name] + each for name, each in row.items()}
        return pick(self._values, self._wiring.outputs)

    def is_over(self, time: float) -> bool:
        return self._test is not None and self._test.is_over(time - self._begun)

    def _require_within(self, values: Mapping[str, float | Array]) -> None:
        for name, each in values.items():
            low, high = self._limits.low[name], self._limits.high[name]
            if not low < np.min(each) <= np.max(each) < high:
                raise Error(
                    f"A set point of '{name}' is not within its limits, {low:g} to {high:g}."
                )
