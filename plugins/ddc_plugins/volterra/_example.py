"""What the paper's two plants share: a bounded input, an output, and a sine to follow."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

import framework
from framework import Channel
from framework.arrays import as_bounds, as_sample
from framework.options import Component


@dataclass(kw_only=True)
class ExamplePlant(Component):
    """Rests at zero. A subclass declares these options, with its own defaults and meanings."""

    # Not fields here, so that each plant lists its options in its own order.
    if TYPE_CHECKING:
        noise: float
        u_min: float | None
        u_max: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._low, self._high = (each.item() for each in as_bounds(self.u_min, self.u_max, "u"))
        self.inputs = (Channel("u", low=self._low, high=self._high, nominal=0.0),)
        self.outputs = (Channel("y", nominal=0.0),)

    def without_noise(self) -> Self:
        return dataclasses.replace(self, noise=0.0)

    def _saturated(self, u: ArrayLike) -> float:
        applied: float = min(max(as_sample(u, "u", 1).item(), self._low), self._high)
        return applied


def sine_experiment(
    *, amplitude: float, period: float, controller_options: dict[str, Any], **others: Any
) -> framework.Defaults:
    """Learn from a multisine, then follow a sine, with TPC to compare. ``others`` are passed on."""
    return framework.Defaults(
        reference=framework.Reference(shape="sine", amplitude=amplitude, start=0.0, period=period),
        excitation="multisine",
        metric="relative_error",
        controller_options=controller_options | {"latest_output": True, "affine": False},
        by_task={task: {"controllers": ["volterra_imc", "tpc"]} for task in ("compare", "follow")},
        **others,
    )
