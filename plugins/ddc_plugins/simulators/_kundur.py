"""The two-area grid as a plant, with its faults and its own stabilisers."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.simulators._simulator import Simulator
from ddc_plugins.simulators._tops_grid import Grid
from framework import Channel
from framework.arrays import Array, per_channel
from framework.options import NonNegativePerChannel
from framework.reporting import require_extra

_Generator: TypeAlias = Literal["G1", "G2", "G3", "G4"]
_Output: TypeAlias = Literal["speed_difference", "tie_power", "tie_reactive_power", "voltage"]

_INPUT_LIMIT = 0.03
# The unit of each output, and the standard deviation of its sensor's noise.
_SENSORS = {
    "speed_difference": ("mHz", 0.5),
    "tie_power": ("MW", 0.5),
    "tie_reactive_power": ("Mvar", 0.5),
    "voltage": ("pu", 5e-4),
}
_EVENTS = {"fault": "fault at bus 8", "line_trip": "fault at bus 8, and line 8-9 trips"}
# The short circuit lasts for this one sample.
_FAULT_SAMPLE = 10
_LOAD_SECONDS = 1.0


@dataclass(kw_only=True)
class Kundur(Simulator):
    """Kundur's two-area grid with four generators, simulated by TOPS.

    Without stabilisers its inter-area mode, at 0.53 Hz, is next to undamped. An input is added to a
    generator's voltage reference, and saturates at +-0.03 pu as the stabilisers do. The outputs are
    deviations from the power flow at the start.
    """

    generators: Annotated[list[_Generator], Field(min_length=1)] = field(
        default_factory=lambda: ["G1"]
    )
    """The generators whose voltage references are the inputs."""
    output_names: Annotated[list[_Output], Field(min_length=1)] = field(
        default_factory=lambda: ["speed_difference"]
    )
    """The measured outputs. Choose from the `speed_difference` between the areas, `tie_power` and
    `tie_reactive_power` from bus 7 to bus 8, and the `voltage` at bus 8."""
    stabilisers: list[_Generator] = field(default_factory=list)
    """The generators that have the grid's own power system stabiliser."""
    scenario: Literal["none", "fault", "line_trip"] = "fault"
    """A short circuit at bus 8 from 1.0 to 1.1 s. With `line_trip`, one circuit of the line 8-9 is
    opened to clear it. Training data always come from the intact grid."""
    noise: NonNegativePerChannel | None = None
    """Standard deviation of the sensors' noise. Unset: 0.5 mHz, MW or Mvar, and 0.0005 pu."""
    load_noise: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """Standard deviation of each load, relative to its size, with a time constant of 1 s."""

    dt: ClassVar[float] = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_extra("tops", "plant", "kundur")
        self.inputs = tuple(
            Channel(f"dVref_{each}", "pu", low=-_INPUT_LIMIT, high=_INPUT_LIMIT, nominal=0.0)
            for each in self.generators
        )
        self.outputs = tuple(Channel(k, _SENSORS[k][0], nominal=0.0) for k in self.output_names)
        noise = [_SENSORS[k][1] for k in self.output_names] if self.noise is None else self.noise
        self._noise = per_channel(noise, "noise", len(self.outputs))

    @property
    def events(self) -> dict[float, str]:
        return {_FAULT_SAMPLE * self.dt: _EVENTS[self.scenario]} if self.scenario in _EVENTS else {}

    def for_training(self) -> Self:
        return dataclasses.replace(self, scenario="none")

    def without_noise(self) -> Self:
        return dataclasses.replace(self, noise=0.0)

    def defaults(self) -> framework.Defaults:
        first = self.output_names[0]
        return framework.Defaults(
            samples=1000,
            duration=20.0,
            objective=f"rms/{first}",
            metric="damping",
            excitation="prbs",
            excitation_options={"amplitude": 0.01},
            controller_options={"past": 20, "future": 40, "r": 0.1, "affine": False},
            by_controller={
                "modal_residue": {"frequency": 0.53, "input": self.inputs[0].name, "output": first}
            },
            by_task={"modes": {"band": [0.1, 2.0], "max_damping": 0.3}},
        )

    def linearise(self) -> framework.LinearModel:
        """The intact grid at its equilibrium, in continuous time."""
        return self._grid().linearised()

    def _grid(self) -> Grid:
        return Grid(self.stabilisers, self.generators, self.output_names, self.dt / self._steps)

    @property
    def _steps(self) -> int:
        """The stabilisers' filters are the fastest part."""
        return 10 if self.stabilisers else 5

    def _started(self, seed: int) -> "_Run":
        return _Run(self, self._grid(), self._steps, np.random.default_rng([seed, 1]))


class _Run:
    def __init__(self, plant: Kundur, grid: Grid, steps: int, random: np.random.Generator) -> None:
        self._scenario, self._load_noise = plant.scenario, plant.load_noise
        self._grid, self._steps, self._random, self._sample = grid, steps, random, 0

    @property
    def outputs(self) -> Array:
        return self._grid.outputs

    def advance(self, u: Array) -> None:
        grid, kept = self._grid, math.exp(-Kundur.dt / _LOAD_SECONDS)
        grid.is_faulted = self._scenario != "none" and self._sample == _FAULT_SAMPLE
        fresh = self._load_noise * math.sqrt(1 - kept**2) * self._random.standard_normal(2)
        grid.load_changes = kept * grid.load_changes + fresh
        grid.apply(u)
        grid.switched()
        grid.integrate(self._steps)
        if grid.is_faulted:
            grid.is_faulted = False
            if self._scenario == "line_trip":
                grid.trip_line()
            grid.switched()
        self._sample += 1
        if not grid.angle_spread <= 2 * math.pi:
            raise framework.Diverged("a generator slipped a pole")

    def close(self) -> None:
        """It holds nothing but memory."""
