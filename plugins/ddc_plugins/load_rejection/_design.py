"""A finished single-loop design, and its form in a saved controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ddc_plugins.load_rejection._margins import Margins
from ddc_plugins.load_rejection._ratio import Ratio, load_response, reference_response
from framework.arrays import Array

RESPONSES = {"load": load_response, "reference": reference_response}

_SAVED_MARGINS = ("stable", "confidence", "modulus", "modulus_low", "gain", "phase", "blur")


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
            name: {"num": each.num, "den": each.den} for name, each in ratios.items() if each
        }
        if self.margins is not None:
            parts["margins"] = {name: getattr(self.margins, name) for name in _SAVED_MARGINS}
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
        margins: dict[str, Any] = {name: state[f"margins.{name}"].item() for name in _SAVED_MARGINS}
        return cls(*given, ratio("plant"), Margins(**margins))
