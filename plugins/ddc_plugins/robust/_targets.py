"""The two targets that a user can set: the peak sensitivity, and the limit on noise."""

from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field

from ddc_plugins.robust._requirements import Assessment
from framework.arrays import Array
from framework.identification import Identification

HIGHEST_TARGET = 10
MaxSensitivity: TypeAlias = Annotated[float, Field(gt=1.05, le=HIGHEST_TARGET)]

# A tuning is held to so many plausible models.
MODELS = 30
# A requirement may be overstepped by this factor without a warning.
TOLERATED = 1.2
# Unless it is set, the limit on noise is the smaller of these shares of the test signal's
# amplitude and of the input's range.
_NOISE_SHARE, _RANGE_SHARE = 0.1, 0.015
# The alternatives to a design have an Ms that lies these multiples as far above 1.
_ALTERNATIVES = (1 / 3, 2 / 3, 1, 4 / 3, 5 / 3)


def usual_noise_limit(found: Identification, low: Array, high: Array) -> Array:
    """Return the limit for each input, which has these bounds."""
    moved = found.log.moved_inputs
    u = np.vstack([each.u[:, :moved] for each in found.log.recordings])
    spread = found.log.spreads[0][:moved]
    size = np.clip(np.quantile(np.abs(u - u[0]), 0.9, axis=0), spread, 2.2 * spread)
    by_range = np.where(high > low, _RANGE_SHARE * (high - low), np.inf)
    return np.asarray(np.minimum(_NOISE_SHARE * size, by_range))


def alternatives(target: float, noise_limit: Array, assessment: Assessment) -> list[dict[str, Any]]:
    """Return the options of more robust and of faster designs, and none for this one between.

    Where noise limits the speed, a higher Ms alone would change nothing, so both move together.
    """
    is_noisy = assessment.usage.get("noise", 0.0) > 0.7
    choices: list[dict[str, Any]] = []
    for factor in _ALTERNATIVES:
        other = round(1 + factor * (target - 1), 2)
        if factor == 1:
            choices.append({})
        elif 1.05 < other <= HIGHEST_TARGET:
            choices.append({"max_sensitivity": other})
            if is_noisy:
                limits = [float(f"{each:.2g}") for each in factor * noise_limit]
                choices[-1]["max_input_noise"] = limits if len(limits) > 1 else limits[0]
    return choices
