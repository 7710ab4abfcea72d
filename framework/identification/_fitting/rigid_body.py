"""An axis as a whole, below its resonances."""

from typing import NamedTuple


class RigidBody(NamedTuple):
    """input = inertia acceleration + viscous velocity + friction sign(velocity) + offset.

    All are in the units of the log, with time in seconds. Where a rising input lowers the output,
    the first three are negative.
    """

    inertia: float
    viscous: float
    friction: float
    """The dry (Coulomb) friction. It is 0 if the data show none."""
    offset: float = 0.0
    """The input that holds the axis against a constant load, such as its weight."""
    measures_speed: bool = False
    """Whether the output is the velocity. Otherwise it is the position."""
