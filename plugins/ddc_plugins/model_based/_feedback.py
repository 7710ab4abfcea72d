"""Running a linear controller that was designed from a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.model_based._models import linearisation, require_linearisation, sampled
from framework import LinearModel
from framework.arrays import Array, as_bounds, as_reference, as_sample, per_channel
from framework.channels import as_channels, nominal_inputs
from framework.options import Bound, Component, PositivePerChannel
from framework.reporting import label_of


class Law(NamedTuple):
    """u = c x + d e and x(k+1) = a x + b e + windup (applied u - u), with e = y - reference."""

    a: Array
    b: Array
    c: Array
    d: Array
    windup: Array


@dataclass(kw_only=True)
class ModelBased(Component, ABC):
    """A linear law on y - reference, whose input is clipped to its bounds."""

    u_scale: PositivePerChannel = 1.0
    """Input size that counts as one when channels are weighed against each other."""
    y_scale: PositivePerChannel = 1.0
    """Output size that counts as one when channels are weighed against each other."""
    u_min: Bound = None
    """Lowest input. Unset: no bound."""
    u_max: Bound = None
    """Highest input. Unset: no bound."""

    home_plant: ClassVar[str] = "four_area"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_bounds(self.u_min, self.u_max, "u")
        self._law: Law | None = None
        self.missing_measurements = 0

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
        model = sampled(linearisation(plant, self._name), plant.dt)
        u_scale, y_scale = self._scales(plant)
        to_u = u_scale[:, np.newaxis]
        scaled = LinearModel(model.a, model.b * u_scale, model.c / y_scale[:, np.newaxis])
        a, b, c, d, windup = self._design(scaled, plant)
        nominal = [channel.nominal for channel in as_channels(plant.outputs)]
        if None in nominal:
            first = as_sample(plant.reset(0), "The output of the plant's reset", len(nominal))
            nominal = [first[i] if value is None else value for i, value in enumerate(nominal)]
        self._prepare(
            Law(a, b / y_scale, to_u * c, to_u * d / y_scale, windup / u_scale),
            nominal_inputs(as_channels(plant.inputs)),
            np.array(nominal, dtype=float),
        )
        return self

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """The data are not used. ``design_for`` must have been called."""
        self.reset()
        return self

    def reset(self) -> None:
        self._state = np.zeros(len(self._designed().a))
        self._last_y, self._last_u = self._y_op.copy(), self._u_op.copy()
        self.missing_measurements = 0

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """u(k) from y(k). A measurement that is not finite is replaced by the last one."""
        law = self._designed()
        measured = as_sample(y, "y", len(self._y_op), finite=False)
        wanted = self._y_op if reference is None else as_reference(reference, len(measured))[0]
        self.missing_measurements += not np.isfinite(measured).all()
        self._last_y = np.where(np.isfinite(measured), measured, self._last_y)
        error = self._last_y - wanted
        free = self._u_op + law.c @ self._state + law.d @ error
        self._last_u = np.minimum(np.maximum(free, self._low), self._high)
        self._state = law.a @ self._state + law.b @ error + law.windup @ (self._last_u - free)
        return self._last_u.copy()

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        law = self._designed()
        real = as_sample(u, "u", len(self._u_op))
        self._state = self._state + law.windup @ (real - self._last_u)
        self._last_u = real

    def linearise(self) -> LinearModel:
        """The law from y to u while no bound is active."""
        law = self._designed()
        return LinearModel(law.a, law.b, law.c, law.d)

    def get_state(self) -> dict[str, Array]:
        state = self._designed()._asdict() | {
            "u_op": self._u_op,
            "y_op": self._y_op,
            "state": self._state,
            "last_y": self._last_y,
            "last_u": self._last_u,
        }
        return {name: value.copy() for name, value in state.items()}

    def set_state(self, state: Mapping[str, Array]) -> None:
        self._prepare(Law(*(state[name] for name in Law._fields)), state["u_op"], state["y_op"])
        self._state[:] = state["state"]
        self._last_y[:], self._last_u[:] = state["last_y"], state["last_u"]

    @property
    def _name(self) -> str:
        return f"The controller '{label_of('controller', self)}'"

    def _scales(self, plant: framework.Plant) -> tuple[Array, Array]:
        u_scale = per_channel(self.u_scale, "u_scale", len(plant.inputs))
        return u_scale, per_channel(self.y_scale, "y_scale", len(plant.outputs))

    def _prepare(self, law: Law, u_op: Array, y_op: Array) -> None:
        self._low, self._high = as_bounds(self.u_min, self.u_max, "u", len(u_op))
        self._law, self._u_op, self._y_op = law, u_op, y_op
        self.reset()

    def _designed(self) -> Law:
        if self._law is None:
            raise framework.Error(
                f"{self._name} is designed from a model, not from data. "
                "Call its design_for(plant) first."
            )
        return self._law
