"""What the controllers that are designed from a model share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

import framework
from ddc_plugins.model_based._models import linearisation, require_linearisation
from framework import LinearModel
from framework.arrays import Array, as_bounds, as_sample, per_channel
from framework.channels import as_channels, nominal_inputs
from framework.deployment import Wiring
from framework.feedback import Law, LinearFeedback
from framework.options import PositivePerChannel
from framework.reporting import label_of


@dataclass(kw_only=True)
class ModelBased(LinearFeedback, ABC):
    """A linear law that is designed from the plant's linearisation."""

    u_scale: PositivePerChannel = 1.0
    """Scale factor by which the input is divided, so that channels can be compared."""
    y_scale: PositivePerChannel = 1.0
    """Scale factor by which the output is divided, so that channels can be compared."""
    home_plant: ClassVar[str] = "four_area"
    needs_data: ClassVar[bool] = False

    @abstractmethod
    def _design(self, model: LinearModel, plant: framework.Plant) -> Law:
        """The law for a sampled model. Both have their signals divided by the scales."""

    def check(self, plant: framework.Plant) -> None:
        require_linearisation(plant, self._name)
        as_bounds(self.u_min, self.u_max, "u", len(plant.inputs))
        self._scales(plant)

    def design_for(self, plant: framework.Plant) -> Self:
        """Design the law from the plant's linearisation. This takes the place of learning."""
        self.check(plant)
        model = linearisation(plant, self._name).sampled(plant.dt)
        u_scale, y_scale = self._scales(plant)
        to_u = u_scale[:, np.newaxis]
        scaled = LinearModel(model.a, model.b * u_scale, model.c / y_scale[:, np.newaxis])
        a, b, c, d, windup = self._design(scaled, plant)
        nominal = [channel.nominal for channel in as_channels(plant.outputs)]
        if None in nominal:
            first = as_sample(plant.reset(0), "The output of the plant's reset", len(nominal))
            nominal = [first[i] if value is None else value for i, value in enumerate(nominal)]
        sides = plant.inputs, plant.outputs
        self.set_law(
            Law(a, b / y_scale, to_u * c, to_u * d / y_scale, windup / u_scale),
            nominal_inputs(as_channels(plant.inputs)),
            np.array(nominal, dtype=float),
            Wiring(plant.dt, *(tuple(each.label for each in as_channels(side)) for side in sides)),
        )
        return self

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """The data are not used. ``design_for`` must have been called."""
        if isinstance(recording, framework.Recording):
            self.warn_of_disturbances(recording)
        self.reset()
        return self

    @property
    def _name(self) -> str:
        return f"The controller '{label_of('controller', self)}'"

    def _scales(self, plant: framework.Plant) -> tuple[Array, Array]:
        u_scale = per_channel(self.u_scale, "u_scale", len(plant.inputs))
        return u_scale, per_channel(self.y_scale, "y_scale", len(plant.outputs))

    def _not_ready(self) -> str:
        return "is designed from a model, not from data. Call its design_for(plant) first."
