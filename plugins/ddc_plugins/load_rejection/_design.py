"""A finished single-loop design, and its form in a saved controller."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ddc_plugins.load_rejection._margins import Margins
from ddc_plugins.load_rejection._ratio import Ratio, load_response, reference_response
from framework.arrays import Array

RESPONSES = {"load": load_response, "reference": reference_response}


@dataclass(frozen=True)
class Design:
    controller: Ratio
    dt: float
    wanted: Mapping[str, Ratio] = field(default_factory=dict)
    """The reference model, if there is one, under its name in ``RESPONSES``."""
    plant: Ratio | None = None
    """As estimated from the data. It comes with ``margins``."""
    margins: Margins | None = None

    @property
    def predicted(self) -> dict[str, Ratio]:
        """The loop's response to the "load" and the "reference", if it seems stable."""
        if self.plant is None or self.margins is None or not self.margins.stable:
            return {}
        return {name: each(self.plant, self.controller) for name, each in RESPONSES.items()}

    def as_arrays(self) -> dict[str, Array]:
        ratios = {"controller": self.controller, "plant": self.plant, **self.wanted}
        parts: dict[str, Mapping[str, Any]] = {
            name: ratio._asdict() for name, ratio in ratios.items() if ratio is not None
        }
        if self.margins is not None:
            parts["margins"] = dataclasses.asdict(self.margins)
        arrays = {f"{part}.{key}": each[key] for part, each in parts.items() for key in each}
        return {name: np.array(value) for name, value in (arrays | {"dt": self.dt}).items()}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self:
        def ratio(name: str) -> Ratio:
            return Ratio(state[f"{name}.num"], state[f"{name}.den"])

        wanted = {name: ratio(name) for name in RESPONSES if f"{name}.num" in state}
        given = ratio("controller"), float(state["dt"]), wanted
        if "plant.num" not in state:
            return cls(*given)
        names = [each.name for each in dataclasses.fields(Margins)]
        margins: dict[str, Any] = {name: state[f"margins.{name}"].item() for name in names}
        return cls(*given, ratio("plant"), Margins(**margins))
