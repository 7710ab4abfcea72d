"""A finished single-loop design, and its form in a saved controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from framework.arrays import Array
from framework.lti import (
    Gains,
    Margins,
    TransferFunction,
    is_stabilising,
    load_response,
    reference_response,
)
from framework.lti.polynomials import polymul

RESPONSES = {"load": load_response, "reference": reference_response}

_SAVED_MARGINS = ("stable", "confidence", "modulus", "modulus_low", "gain", "phase", "blur")
_SAVED_GAINS = ("kp", "ki", "kd", "tf", "dt", "b", "c")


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
    given_gains: Gains | None = None
    """The gains that C was made from. Only they can hold set point weights."""

    @classmethod
    def of(cls, gains: Gains) -> Self:
        """Return the design of a PID."""
        return cls(gains.transfer_function(), gains.dt, given_gains=gains)

    @property
    def gains(self) -> Gains | None:
        """The gains and the set point weights. None if C is not of the PID family."""
        return self.given_gains or Gains.of(self.controller, self.dt)

    def closed_loop(self, plant: TransferFunction) -> dict[str, TransferFunction]:
        """Return the loop's response to the "load" and the "reference" on this plant."""
        responses = {name: each(plant, self.controller) for name, each in RESPONSES.items()}
        if self.given_gains:
            num = polymul(plant.num, self.given_gains.from_set_point().num)
            responses["reference"] = responses["reference"]._replace(num=num)
        return responses

    @property
    def predicted(self) -> dict[str, TransferFunction]:
        """The loop's response to the "load" and the "reference", if it seems stable."""
        if self.plant is None or self.margins is None or not self.margins.stable:
            return {}
        # The margins may be those of a design's models, and not of this plant.
        return self.closed_loop(self.plant) if is_stabilising(self.plant, self.controller) else {}

    def as_arrays(self) -> dict[str, Array]:
        """Return the design as entries for a controller's ``get_state``."""
        systems = {"controller": self.controller, "plant": self.plant, **self.wanted}
        parts: dict[str, Mapping[str, Any]] = {
            name: {"num": each.num, "den": each.den} for name, each in systems.items() if each
        }
        if self.margins is not None:
            parts["margins"] = {
                name: getattr(self.margins, name) for name in (*_SAVED_MARGINS, "exposure")
            }
        if self.given_gains is not None:
            parts["gains"] = {name: getattr(self.given_gains, name) for name in _SAVED_GAINS}
        arrays = {f"{part}.{key}": each[key] for part, each in parts.items() for key in each}
        return {name: np.array(value) for name, value in (arrays | {"dt": self.dt}).items()}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self:
        """Rebuild the design from the entries that ``as_arrays`` gave."""

        def system(name: str) -> TransferFunction:
            return TransferFunction(state[f"{name}.num"], state[f"{name}.den"])

        def numbers(part: str, names: tuple[str, ...]) -> dict[str, Any]:
            return {name: state[f"{part}.{name}"].item() for name in names}

        exposure = float(state.get("margins.exposure", 0.0))
        return cls(
            system("controller"),
            float(state["dt"]),
            {name: system(name) for name in RESPONSES if f"{name}.num" in state},
            system("plant") if "plant.num" in state else None,
            Margins(**numbers("margins", _SAVED_MARGINS), exposure=exposure)
            if "margins.stable" in state
            else None,
            Gains(**numbers("gains", _SAVED_GAINS)) if "gains.kp" in state else None,
        )
