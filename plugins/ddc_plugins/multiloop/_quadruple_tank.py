"""The quadruple tank of Johansson (IEEE Trans. Control Syst. Technol. 8, 2000)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import framework
from ddc_plugins.multiloop._process import InteractingProcess, Scales
from framework.arrays import Array
from framework.channels import nominal_inputs
from framework.lti import LinearModel

# In centimetres and seconds. Tanks 3 and 4 stand above tanks 1 and 2.
_AREAS, _OUTLETS = np.array([28.0, 32.0, 28.0, 32.0]), np.array([0.071, 0.057, 0.071, 0.057])
_GRAVITY = 981.0
# For each phase: the pumps' flows per volt, their shares for the lower tanks, and their voltage.
_SETTINGS = {
    "minimum": ((3.33, 3.35), (0.70, 0.60), 3.0),
    "non_minimum": ((3.14, 3.29), (0.43, 0.34), 3.15),
}
# How the outflow of each tank changes the volume in each.
_DRAINS = np.eye(4, k=2) - np.eye(4)
_SUBSTEPS = 2


@dataclass(kw_only=True)
class QuadrupleTank(InteractingProcess):
    """Johansson's nonlinear quadruple tank, with two pumps and two measured levels.

    Each pump feeds the lower tank on its own side, and the other lower tank through an upper one.

    Example:
        >>> QuadrupleTank(noise=0).reset().round(1).tolist()
        [12.3, 12.8]
    """

    phase: Literal["minimum", "non_minimum"] = "minimum"
    """With `non_minimum`, most of each pump's flow takes the way through the upper tank. The plant
    then has a zero in the right half-plane, and each level must be paired with the other pump."""

    def __post_init__(self) -> None:
        super().__post_init__()
        flows, shares, volts = _SETTINGS[self.phase]
        lower = np.diag(np.multiply(flows, shares))
        self._inflow = np.vstack([lower, (np.diag(flows) - lower)[::-1]])
        self.dt, self.scales = 5.0, Scales(np.full(2, 0.3), np.full(2, 2.0), 30)
        self.inputs = tuple(
            framework.Channel(f"pump{i}", "V", low=0.0, high=10.0, nominal=volts) for i in (1, 2)
        )
        outflow = np.linalg.solve(_DRAINS, -self._inflow @ nominal_inputs(self.inputs))
        self._rest: Array = (outflow / _OUTLETS) ** 2 / (2 * _GRAVITY)
        self.outputs = tuple(
            framework.Channel(f"level{i + 1}", "cm", nominal=self._rest.item(i)) for i in (0, 1)
        )
        self.reset()

    def linearise(self) -> LinearModel:
        """Return the true model at the operating point."""
        slopes = _OUTLETS * np.sqrt(_GRAVITY / (2 * self._rest))
        a, b = (each / _AREAS[:, np.newaxis] for each in (_DRAINS * slopes, self._inflow))
        return LinearModel(a, b, np.eye(2, 4), continuous=True)

    def _come_to_rest(self) -> Array:
        self._levels = self._rest
        return self._levels[:2]

    def _advance(self, acting: Array) -> Array:
        inflow, step = self._inflow @ np.maximum(acting, 0.0), self.dt / _SUBSTEPS

        def rates(levels: Array) -> Array:
            outflow = _OUTLETS * np.sqrt(2 * _GRAVITY * np.maximum(levels, 0.0))
            return np.asarray((inflow + _DRAINS @ outflow) / _AREAS)

        for _ in range(_SUBSTEPS):
            halfway = self._levels + step / 2 * rates(self._levels)
            self._levels = np.maximum(self._levels + step * rates(halfway), 0.0)
        return self._levels[:2]
