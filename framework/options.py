"""Declaring options: a base class that checks a dataclass's fields, and common field types."""

import dataclasses
from typing import Annotated, TypeAlias

from pydantic import Field

from framework._registry.option_checks import validate_option

__all__ = [
    "Bound",
    "Component",
    "Count",
    "Finite",
    "NonNegative",
    "NonNegativePerChannel",
    "PerChannel",
    "Positive",
    "PositivePerChannel",
    "RateBound",
]

Count: TypeAlias = Annotated[int, Field(ge=1)]
"""A whole number of at least 1."""
Finite: TypeAlias = Annotated[float, Field(allow_inf_nan=False)]
"""A finite number."""
Positive: TypeAlias = Annotated[float, Field(gt=0, allow_inf_nan=False)]
"""A finite number above zero."""
NonNegative: TypeAlias = Annotated[float, Field(ge=0, allow_inf_nan=False)]
"""A finite number that is not negative."""

PerChannel: TypeAlias = Finite | list[Finite]
"""A finite number for all channels, or a list with one for each."""
PositivePerChannel: TypeAlias = Positive | list[Positive]
"""A positive number for all channels, or a list with one for each."""
NonNegativePerChannel: TypeAlias = NonNegative | list[NonNegative]
"""A number that is not negative for all channels, or a list with one for each."""
Bound: TypeAlias = float | list[float] | None
"""A limit for all channels, a list with one for each, or None for no limit."""
_Rate: TypeAlias = Annotated[float, Field(gt=0)]
RateBound: TypeAlias = _Rate | list[_Rate] | None
"""A positive limit on the change in one sample, a list with one for each channel, or None."""


@dataclasses.dataclass
class Component:
    """Optional base of a component: construction checks each field against its annotation.

    A subclass that defines ``__post_init__``, to check options against each other, calls this
    one first.
    """

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.init:
                value = validate_option(type(self), field.name, getattr(self, field.name))
                setattr(self, field.name, value)
