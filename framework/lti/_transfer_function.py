"""Discrete transfer functions of one input and one output, and the loop that two of them form."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field

from framework._errors import Error
from framework.arrays import Array
from framework.lti.polynomials import (
    Spectrum,
    delay_of,
    filtered,
    polyadd,
    polymul,
    root_radius,
    value_at,
)
from framework.options import Finite

TransferFunctionOption: TypeAlias = dict[
    Literal["num", "den"], Annotated[list[Finite], Field(min_length=1, max_length=500)]
]
"""The annotation of an option that is written as ``{num: [...], den: [...]}``."""

# A response has settled once it stays this near its final value, relative to its peak.
_SETTLING_BAND = 0.02
_LONGEST_TRANSIENT = 100_000


class TransferFunction(NamedTuple):
    """G = num / den, with both polynomials as arrays in rising powers of q^-1.

    Example:
        >>> lag = TransferFunction.of({"num": [0, 0.5], "den": [1, -0.5]})
        >>> lag.step_response(4).tolist()
        [0.0, 0.5, 0.75, 0.875]
    """

    num: Array
    den: Array

    @classmethod
    def of(
        cls,
        option: TransferFunctionOption | Mapping[str, Sequence[float]],
        name: str = "The transfer function",
    ) -> Self:
        """Check that ``{"num": ..., "den": ...}`` is causal, and make its ``den`` start with 1.

        Args:
            option: The coefficients, in rising powers of q^-1.
            name: What an error calls it.
        """
        if set(option) != {"num", "den"}:
            raise Error(
                f"{name} needs both num and den, in rising powers of q^-1, as in "
                "{num:[0,0.1],den:[1,-0.9]}."
            )
        num, den = np.array(option["num"], dtype=float), np.array(option["den"], dtype=float)
        if not all(each.ndim == 1 and np.isfinite(each).all() for each in (num, den)):
            raise Error(f"num and den of {name} must be lists of finite numbers.")
        if not num.any() or not den.any():
            raise Error(f"num and den of {name} each need a coefficient that is not 0.")
        lead = delay_of(den)
        if lead > delay_of(num):
            raise Error(
                f"{name} is not causal: its den starts with more zeros than its num, so it would "
                "need samples from the future. Coefficients are in rising powers of q^-1."
            )
        num, den = (np.trim_zeros(each[lead:], "b") / den[lead] for each in (num, den))
        return cls(num, den)

    def as_option(self) -> TransferFunctionOption:
        """Return the coefficients in the form that ``of`` and a component's options take."""
        return {"num": self.num.tolist(), "den": self.den.tolist()}

    def at(self, shift: Spectrum) -> Spectrum:
        """Return the value where q^-1 equals ``shift``: exp(-j w dt) for the frequency w."""
        return value_at(self.num, shift) / value_at(self.den, shift)

    def step_response(self, samples: int) -> Array:
        """Return the response to a unit step at sample 0, from rest."""
        return filtered(self.num, self.den, np.ones(samples))

    def transient_samples(self) -> int:
        """Return the number of samples after which little is left of a stable transient."""
        decay = -math.log(min(max(root_radius(self.den), 0.9), 1 - 1e-12))
        return min(len(self.num) + len(self.den) + math.ceil(9 / decay), _LONGEST_TRANSIENT)

    def peak_and_settling(self) -> tuple[float, int]:
        """Return the largest magnitude of a stable step response, and its settling time.

        That is the number of samples until it stays within 2 % of the peak from its final value.
        """
        response = self.step_response(self.transient_samples())
        peak = float(np.abs(response).max())
        with np.errstate(divide="ignore"):  # A very slow pole may have been rounded to 1.
            outside = np.abs(response - self.num.sum() / self.den.sum()) > _SETTLING_BAND * peak
        return peak, 1 + int(np.flatnonzero(outside).max(initial=-1))


def characteristic_polynomial(plant: TransferFunction, controller: TransferFunction) -> Array:
    """Return the polynomial whose roots in q are the closed-loop poles."""
    return polyadd(polymul(plant.den, controller.den), polymul(plant.num, controller.num))


def load_response(plant: TransferFunction, controller: TransferFunction) -> TransferFunction:
    """Return G / (1 + G C), the closed loop from a load at the plant's input to its output."""
    return TransferFunction(
        polymul(plant.num, controller.den), characteristic_polynomial(plant, controller)
    )


def reference_response(plant: TransferFunction, controller: TransferFunction) -> TransferFunction:
    """Return G C / (1 + G C), the closed loop from the reference to the plant's output."""
    return TransferFunction(
        polymul(plant.num, controller.num), characteristic_polynomial(plant, controller)
    )


def is_stabilising(plant: TransferFunction, controller: TransferFunction) -> bool:
    """Return whether the loop of the plant G and the law u = C (reference - y) is stable."""
    return root_radius(characteristic_polynomial(plant, controller)) < 1
