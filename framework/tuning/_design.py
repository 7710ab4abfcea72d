"""A finished single-loop design, and its form in a saved controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from framework.arrays import Array
from framework.lti import Margins, TransferFunction, load_response, reference_response

RESPONSES = {"load": load_response, "reference": reference_response}

_SAVED_MARGINS = ("stable", "confidence", "modulus", "modulus_low", "gain", "phase", "blur")


@dataclass(frozen=True)
class LoopDesign:
    """A controller for one loop, with what it was tuned for and how it was judged."""

    controller: TransferFunction
    """C in u = C (reference - y)."""
    dt: float
    """The sample time in seconds."""
    wanted: Mapping[str, TransferFunction] = field(default_factory=dict)
    """The reference model, if there is one, under the name "load" or "reference"."""
    plant: TransferFunction | None = None
    """The plant as estimated from the data. ``fit`` fills this in, if the data allow."""
    margins: Margins | None = None
    """The margins on that plant. ``fit`` fills these in too."""

    @property
    def predicted(self) -> dict[str, TransferFunction]:
        """The loop's response to the "load" and the "reference", if it seems stable."""
        if self.plant is None or self.margins is None or not self.margins.stable:
            return {}
        return {name: each(self.plant, self.controller) for name, each in RESPONSES.items()}

    def as_arrays(self) -> dict[str, Array]:
        """Return the design as entries for a controller's ``get_state``."""
        systems = {"controller": self.controller, "plant": self.plant, **self.wanted}
        parts: dict[str, Mapping[str, Any]] = {
            name: {"num": each.num, "den": each.den} for name, each in systems.items() if each
        }
        if self.margins is not None:
            parts["margins"] = {name: getattr(self.margins, name) for name in _SAVED_MARGINS}
        arrays = {f"{part}.{key}": each[key] for part, each in parts.items() for key in each}
        return {name: np.array(value) for name, value in (arrays | {"dt": self.dt}).items()}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self:
        """Rebuild the design from the entries that ``as_arrays`` gave."""

        def system(name: str) -> TransferFunction:
            return TransferFunction(state[f"{name}.num"], state[f"{name}.den"])

        wanted = {name: system(name) for name in RESPONSES if f"{name}.num" in state}
        given = system("controller"), float(state["dt"]), wanted
        if "plant.num" not in state:
            return cls(*given)
        margins: dict[str, Any] = {name: state[f"margins.{name}"].item() for name in _SAVED_MARGINS}
        return cls(*given, system("plant"), Margins(**margins))
