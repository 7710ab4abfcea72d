"""What a ``PlantEstimate`` asks of its candidates, which an identifier fits."""

from typing import Protocol

import numpy as np

from framework.arrays import Array
from framework.lti import TransferFunction


class ArmaxModel(Protocol):
    """A y = B u + C e, with white e, for normalised signals."""

    @property
    def delay(self) -> int:
        """The samples until an input shows in the output."""

    @property
    def score(self) -> float:
        """The information criterion: lower is better, and 2 more is e times less likely."""

    def plant(self) -> TransferFunction:
        """Return B / A."""

    def noise_filter(self, scale: float, /) -> TransferFunction:
        """Return C / A for e of variance 1, and for a y with this standard deviation."""

    def drawn(self, count: int, random: np.random.Generator, /) -> list[TransferFunction]:
        """Return plants that are drawn from the uncertainty of the coefficients."""

    def innovations(self, u: Array, y: Array, /) -> Array:
        """Return e, with zeros in the rows that would need earlier samples."""

    def starts_at_zero(self, u: Array, y: Array, /) -> bool:
        """Return whether an offset and a starting state would explain no more than chance does."""
