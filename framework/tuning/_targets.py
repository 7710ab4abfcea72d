"""The two targets that a user can set: the peak sensitivity, and the limit on noise."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from framework.arrays import Array
from framework.identification import Identification

HIGHEST_TARGET = 10
"""The highest peak sensitivity that a user may ask for."""
MaxSensitivity: TypeAlias = Annotated[float, Field(gt=1.05, le=HIGHEST_TARGET)]
"""The type of an option that sets the peak sensitivity Ms."""
MAX_EXPOSURE = 0.6
"""The share of the stability that a tuning lets rest on what the test hardly excited."""

# Unless it is set, the limit on noise is the smaller of these shares of the test signal's
# amplitude and of the input's range.
_NOISE_SHARE, _RANGE_SHARE = 0.1, 0.015
# The alternatives to a design have an Ms that lies these multiples as far above 1.
_ALTERNATIVES = (1 / 3, 2 / 3, 1, 4 / 3, 5 / 3)
# A design that uses this share of its limit on noise would soon be held back by it.
_NOISY = 0.7


def usual_noise_limit(found: Identification, low: Array, high: Array) -> Array:
    """Return the usual limit on the noise in each input, which has these bounds."""
    moved = found.log.moved_inputs
    u = np.vstack([each.u[:, :moved] for each in found.log.recordings])
    spread = found.log.spreads[0][:moved]
    size = np.clip(np.quantile(np.abs(u - u[0]), 0.9, axis=0), spread, 2.2 * spread)
    by_range = np.where(high > low, _RANGE_SHARE * (high - low), np.inf)
    return np.asarray(np.minimum(_NOISE_SHARE * size, by_range))


def alternatives(target: float, noise_limit: Array, noise_usage: float) -> list[dict[str, Any]]:
    """Return the options of more robust and of faster designs, and none for this one between.

    Where noise limits the speed, a higher Ms alone would change nothing, so both move together.
    ``noise_usage`` is the share of the ``noise_limit`` that the design for this ``target`` uses.
    """
    choices: list[dict[str, Any]] = []
    for factor in _ALTERNATIVES:
        other = round(1 + factor * (target - 1), 2)
        if factor == 1:
            choices.append({})
        elif 1.05 < other <= HIGHEST_TARGET:
            choices.append({"max_sensitivity": other})
            if noise_usage > _NOISY:
                limits = [float(f"{each:.2g}") for each in factor * noise_limit]
                choices[-1]["max_input_noise"] = limits if len(limits) > 1 else limits[0]
    return choices
