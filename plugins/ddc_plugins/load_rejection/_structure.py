"""The set of controllers that a tuner chooses from."""

from typing import Annotated, Literal, NamedTuple, NotRequired, TypeAlias

from pydantic import Field
from typing_extensions import TypedDict

from framework.arrays import Array
from framework.lti import TransferFunction, TransferFunctionOption
from framework.lti.polynomials import DIFFERENCE, ONE, polymul

_Order: TypeAlias = Annotated[int, Field(ge=0, le=100)]


class Orders(TypedDict):
    numerator: _Order
    denominator: NotRequired[_Order]
    fixed: NotRequired[TransferFunctionOption]


StructureOption: TypeAlias = Literal["pi", "pid", "pidf"] | Orders

_INTEGRATOR = TransferFunction(ONE, DIFFERENCE)
_NAMED = {"pi": (1, 0), "pid": (2, 0), "pidf": (2, 1)}


class Structure(NamedTuple):
    """C = (B / A) fixed, with these orders of B and of A, which starts with 1."""

    numerator: int
    denominator: int
    fixed: TransferFunction

    @property
    def unknowns(self) -> int:
        return self.numerator + 1 + self.denominator

    def controller(self, b: Array, a: Array) -> TransferFunction:
        return TransferFunction(polymul(b, self.fixed.num), polymul(a, self.fixed.den))


def structure_of(option: StructureOption) -> Structure:
    if isinstance(option, str):
        return Structure(*_NAMED[option], _INTEGRATOR)
    fixed = _INTEGRATOR
    if "fixed" in option:
        fixed = TransferFunction.of(
            option["fixed"], "A controller with this structure's fixed part"
        )
    return Structure(option["numerator"], option.get("denominator", 0), fixed)
