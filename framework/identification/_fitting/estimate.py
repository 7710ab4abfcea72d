"""What an identifier returns."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from framework.identification._fitting.backlash import Backlash
from framework.identification._fitting.rigid_body import RigidBody
from framework.lti import DelayedModel
from framework.models import OperatingPoint, PlantModel

UNSTABLE_PENALTY = 10.0
"""The charge for an unstable model, which is rarer than an integrating one that fits alike."""


class Parameter(NamedTuple):
    """A number that describes a model, and its standard error."""

    name: str
    value: float
    error: float
    unit: str = ""


class Path(NamedTuple):
    """How one input acts on one output: numerator(s) / denominator(s) exp(-dead_time s)."""

    input: int
    output: int
    structure: str
    """In words, such as "two lags with dead time"."""
    numerator: Sequence[float]
    denominator: Sequence[float]
    """Both in falling powers of s, with time in seconds."""
    dead_time: float
    """In seconds."""
    parameters: Sequence[Parameter] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """One model of the whole plant, at the log's sample time and in its units."""

    label: str
    """The structure in words, such as "ARX of order 4"."""
    model: DelayedModel
    """Its inputs end with any measured disturbances."""
    parameters: int
    """How many numbers were fitted, not counting the noise. The comparison charges for each."""
    penalty: float = 0.0
    """What is added to its information criterion, if it is less likely than its rivals anyway."""
    draw: Callable[[np.random.Generator], DelayedModel] | None = None
    """Returns a model at random from the estimate's uncertainty. Unset: it is not known."""
    paths: Callable[[], Sequence[Path]] | None = None
    """Returns the model in continuous time, if it has such a form."""
    plant_model: PlantModel | None = None
    """For a plant that is not linear, the model over its whole range. It is scored by its own
    simulation, and ``model`` is its local model at its point nearest to the log's mean."""
    draw_plant_model: Callable[[np.random.Generator], PlantModel] | None = None
    """Returns such a model at random from its uncertainty. Unset: it is not known."""
    backlash: Callable[[], Backlash] | None = None
    """Returns the backlash that would improve such a model most. If that is significant, the plant
    is identified again behind it."""
    rigid_body: RigidBody | None = None
    """For an axis that moves freely, its inertia and its friction."""

    def at(self, point: OperatingPoint) -> "Estimate":
        """Return the estimate whose ``model`` is local to this point."""
        if self.plant_model is None:
            return self
        return dataclasses.replace(self, model=self.plant_model.local(point), draw=None, paths=None)
