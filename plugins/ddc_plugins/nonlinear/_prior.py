"""What is believed of a model's parameters before the data: each is normal, and independent."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddc_plugins.nonlinear._structure import (
    BIAS,
    DAMPING,
    DEAD_TIME,
    GAIN,
    LAG,
    PAIR,
    SENSOR,
    SMOOTH,
    ZERO,
    Kind,
    Profile,
    Structure,
)
from framework.arrays import Array

# The standard deviations of a profile's line and parabola, if the data call for it, and if not.
_CHOSEN, _UNPROVEN = (1.0, 0.7), (0.15, 0.15)
# The standard deviation of the sum of a profile's steps at the start of a fit, and the least that
# it can become. That floor is what makes the models spread where the log shows nothing.
_FIRST_ROUGHNESS = 0.7
_LEAST_ROUGHNESS = {Kind.SLOPE: 0.25, Kind.DEAD_TIME: 0.1, Kind.LAG: 0.1, Kind.GAIN: 0.1}
# The steps follow Student's t with so many degrees of freedom, so that a kink can stay sharp.
_FREEDOM, _LARGEST_STEP = 1.5, 2.0
_SHORTEST = math.log(0.05)


@dataclass(frozen=True, eq=False)
class Prior:
    structure: Structure
    centres: Array
    widths: Array
    """The standard deviations. One of zero fixes its parameter."""

    @classmethod
    def around(cls, structure: Structure, guess: Array) -> Self:
        """Return a wide prior around a first guess without profiles."""
        widths = np.zeros(structure.basics)
        guessed, paths = structure.paths(guess), structure.paths(widths)
        size = 3 * np.abs(guessed[:, GAIN]).max() + 1e-9 if structure.integrates else 3.0
        widths[BIAS], widths[SENSOR] = size, 1.5
        paths[:, GAIN], paths[:, LAG] = size, 2.0
        paths[:, DEAD_TIME] = 2 + guessed[:, DEAD_TIME] + np.exp(guessed[:, LAG]) / 2
        return cls(structure, guess, widths)

    def to(self, structure: Structure, unproven: bool = False) -> Self:
        """Return it for another structure. New profiles that are ``unproven`` are kept small."""
        widths = np.zeros(structure.size)
        for profile, place in structure.places.items():
            steps = len(profile.basis) - SMOOTH
            roughness = _LEAST_ROUGHNESS[profile.kind] if unproven else _FIRST_ROUGHNESS
            smooth = _UNPROVEN if unproven else _CHOSEN
            widths[place] = [*smooth, *[roughness / math.sqrt(steps)] * steps]
        widths = self.structure.carried(self.widths, structure, widths)
        structure.paths(widths)[:, [PAIR, DAMPING, ZERO]] = structure.has_pair * np.array([2, 1, 2])
        centres = self.structure.carried(self.centres, structure, np.zeros(structure.size))
        return type(self)(structure, centres, widths)

    def without_steps(self, profiles: list[Profile]) -> Self:
        widths = self.widths.copy()
        for each in profiles:
            widths[self.structure.places[each]][SMOOTH:] = 0.0
        return replace(self, widths=widths)

    def adapted(self, values: Array, variances: Array) -> Self:
        """Return it with the roughness that suits a posterior with these means and variances.

        The common roughness of a profile follows MacKay, "Bayesian Interpolation" (1992).
        """
        widths = self.widths.copy()
        for profile, place in self.structure.places.items():
            old, steps = widths[place][SMOOTH:], values[place][SMOOTH:]
            if old.all():
                spread, least = variances[place][SMOOTH:], _LEAST_ROUGHNESS[profile.kind] ** 2
                shown = np.sum(1 - spread / old**2) + 1e-9
                usual = float(np.sum((steps / old) ** 2) / shown / np.mean(old**-2))
                usual = max(usual, least / len(old))
                new = (_FREEDOM * usual + steps**2 + spread) / (_FREEDOM + 1)
                old[:] = np.sqrt(new.clip(least / len(old), _LARGEST_STEP**2))
        return replace(self, widths=widths)

    def within_bounds(self, values: Array, rows: int) -> Array:
        low, high = np.full((2, self.structure.size), [[-np.inf], [np.inf]])
        low[SENSOR], high[SENSOR] = _SHORTEST, math.log(rows)
        own = [LAG, DEAD_TIME, PAIR, DAMPING]
        self.structure.paths(low)[:, own] = _SHORTEST, 0.0, math.log(0.4), math.log(0.01)
        self.structure.paths(high)[:, own] = math.log(5 * rows), rows / 2, math.log(rows), 3.0
        return np.asarray(values.clip(low, high))
