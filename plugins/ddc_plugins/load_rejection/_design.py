"""A finished single-loop design, and its form in a saved controller."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ddc_plugins.load_rejection._margins import Margins
from ddc_plugins.load_rejection._ratio import Ratio
from framework.arrays import Array

_RATIOS = ("controller", "plant", "wanted_load", "wanted_tracking")


@dataclass(frozen=True)
class Design:
    controller: Ratio
    dt: float
    wanted_load: Ratio | None = None
    """Qd, if the controller was tuned for one."""
    wanted_tracking: Ratio | None = None
    """Td, likewise."""
    plant: Ratio | None = None
    """As estimated from the data. It comes with ``margins``."""
    margins: Margins | None = None

    def as_arrays(self) -> dict[str, Array]:
        parts: dict[str, Mapping[str, Any]] = {
            name: ratio._asdict() for name in _RATIOS if (ratio := getattr(self, name)) is not None
        }
        if self.margins is not None:
            parts["margins"] = dataclasses.asdict(self.margins)
        arrays = {f"{part}.{key}": each[key] for part, each in parts.items() for key in each}
        return {name: np.array(value) for name, value in (arrays | {"dt": self.dt}).items()}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self:
        parts: dict[str, Any] = {
            name: Ratio(state[f"{name}.num"], state[f"{name}.den"])
            for name in _RATIOS
            if f"{name}.num" in state
        }
        if "plant" in parts:
            names = [field.name for field in dataclasses.fields(Margins)]
            values: dict[str, Any] = {name: state[f"margins.{name}"].item() for name in names}
            parts["margins"] = Margins(**values)
        return cls(dt=float(state["dt"]), **parts)
