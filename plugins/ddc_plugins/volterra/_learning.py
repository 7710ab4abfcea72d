"""What the predictor and the controller share: their options, and learning the kernels."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.volterra._data import Terms, VolterraData, require_single_loop
from ddc_plugins.volterra._excitation import require_excitation
from ddc_plugins.volterra._kernels import Kernels
from ddc_plugins.volterra._memory import choose_memory
from ddc_plugins.volterra._regression import (
    held_out_errors,
    penalised,
    pooled,
    ridge_penalties,
    shrinkage_penalties,
    weights_of,
)
from framework.arrays import Array
from framework.options import Component, Finite, NonNegative

# A coefficient is rounding error if its effect is below this share of the greatest.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Model:
    """Kernels, and what the data say of where they hold."""

    kernels: Kernels
    u_range: Array
    """The lowest and the highest input in the data."""
    held_out_fit: float
    """100 (1 - error / spread of y). NaN if the data were too few to hold any out."""

    @property
    def reach(self) -> float:
        """How far the recorded input went from the operating point."""
        return float(np.abs(self.u_range - self.kernels.u_op).max())

    def negligible(self) -> tuple[float, float]:
        """The sizes below which a linear and a quadratic coefficient are rounding error."""
        kernels, reach = self.kernels, self.reach
        greatest = max(np.abs(kernels.linear).max(), reach * np.abs(kernels.quadratic).max())
        return _NEGLIGIBLE * greatest, _NEGLIGIBLE * greatest / reach

    def as_arrays(self) -> dict[str, Array]:
        values = {
            "linear": self.kernels.linear,
            "quadratic": self.kernels.quadratic,
            "constant": self.kernels.constant,
            "u_op": self.kernels.u_op,
            "u_range": self.u_range,
            "held_out_fit": self.held_out_fit,
        }
        return {name: np.array(each) for name, each in values.items()}

    @classmethod
    def from_arrays(cls, state: Mapping[str, Array]) -> Self:
        kernels = Kernels(
            linear=state["linear"],
            quadratic=state["quadratic"],
            constant=float(state["constant"]),
            u_op=float(state["u_op"]),
        )
        return cls(kernels, state["u_range"], float(state["held_out_fit"]))


@dataclass(kw_only=True)
class Learner(Component):
    """Learns a second-order Volterra model of one input and one output."""

    memory: Annotated[int, Field(ge=0)] | Literal["auto"] = "auto"
    """The memory length: how many inputs before the latest still act on the output. `auto` chooses
    it by cross-validation."""
    ridge: NonNegative = 0.0
    """Ridge regularisation: the weight of the squared kernels beside the mean squared error, for an
    input of unit RMS."""
    affine: bool = True
    """Fit a constant term, so the operating point may lie anywhere. Otherwise y is zero there."""
    u_op: Finite | None = None
    """Input at the operating point. Unset: the plant's, else zero if the data reach it, else their
    mean."""

    home_plant: ClassVar[str] = "volterra"

    def check(self, plant: framework.Plant) -> None:
        require_single_loop(plant.inputs, plant.outputs)

    def _learn(self, data: VolterraData, shrink: bool = False) -> tuple[Model, Array]:
        """The model, and the triangular factor's columns for u(k), ..., u(k - memory)."""
        terms = data.terms(
            choose_memory(data, self.ridge) if self.memory == "auto" else self.memory
        )
        folds, count = data.folds(terms), data.count(terms.memory)
        factor = pooled(folds)
        require_excitation(data, factor, terms)
        if not data.y_spread:
            raise framework.Error(
                f"The output '{data.output.name}' is constant, so the recording shows no way to "
                "move it."
            )
        penalties = ridge_penalties(terms, self.ridge, count)
        if shrink:
            penalties += shrinkage_penalties(factor, terms, count)
        solvable = penalised(factor, penalties)
        scaled = weights_of(solvable, len(terms))[:, 0]
        _warn_if_uncertain(data, terms, solvable, factor[:, :-1] @ scaled - factor[:, -1])

        weights = scaled / data.u_scale**terms.degree
        kernels = Kernels(
            linear=weights[terms.degree == 1],
            quadratic=weights[terms.degree == 2],
            constant=data.y_centre + float(weights[terms.degree == 0].sum()),
            u_op=data.u_op,
        )
        (error,) = held_out_errors(folds, penalties, [len(terms)])
        fit = 100 * (1 - error / math.sqrt(count) / data.y_spread) if error < math.inf else math.nan
        model = Model(kernels, np.array([data.u.min(), data.u.max()]), float(fit))
        return model, data.u_scale * factor[:, :-1][:, terms.degree == 1]


def _warn_if_uncertain(data: VolterraData, terms: Terms, factor: Array, residual: Array) -> None:
    """An input can pass the rank test by its noise or rounding alone, and still show too little."""
    size = len(terms)
    spare = max(data.count(terms.memory) - size, 1)
    # The kernels' covariance, summed: about the squared error on a white input as strong as this.
    spread = np.linalg.norm(np.linalg.inv(factor[:size, :size]))
    if np.linalg.norm(residual) / math.sqrt(spare) * spread > data.y_spread:
        warnings.warn(
            "The data leave the Volterra kernels uncertain: on another input of the same size, the "
            "model's error may exceed the output. Use a richer or longer signal, a shorter memory "
            "or a ridge.",
            stacklevel=4,
        )
