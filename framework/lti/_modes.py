"""The oscillations of a discrete system."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framework.arrays import Array

# Below this damping ratio a mode rings for several periods, and its peak is narrow.
LIGHT_DAMPING = 0.1


class Modes(NamedTuple):
    """One entry for each pair of complex poles."""

    rates: NDArray[np.complex128]
    """The logarithm of its upper pole: the growth and the angle per sample."""
    damping: Array
    """Its damping ratio, which is negative if it grows."""

    def light(self, below: float = LIGHT_DAMPING) -> NDArray[np.complex128]:
        """Return the rates of those that decay or grow with a damping ratio below this in size."""
        return self.rates[np.abs(self.damping) < below]


def modes(poles: ArrayLike) -> Modes:
    """Return the rate and the damping ratio of each oscillation among these discrete poles.

    Example:
        >>> found = modes([0.5, 0.99j, -0.99j])
        >>> found.damping.round(4).tolist(), found.light().imag.round(3).tolist()
        ([0.0064], [1.571])
    """
    roots = np.asarray(poles, dtype=np.complex128)
    rates = np.log(roots[roots.imag > 0])
    return Modes(rates, -rates.real / np.abs(rates))
