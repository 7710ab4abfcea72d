"""Whether a plant has a static gain, which integral action needs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.lti import DelayedModel

# A static gain is significant if the step response keeps this share of its peak.
_LASTING = 0.1
# This share of the plausible models may have a static gain in the other direction.
_MOST_DISSENT = 0.2


def lasts(steps: Array) -> bool:
    """Return whether the inputs can hold these outputs away from the operating point.

    ``steps`` holds responses to steps of a typical size, shaped (samples, outputs, inputs). If they
    die away, integral action would only wind the inputs up. With too few inputs for all outputs,
    one output is enough.
    """
    lasting, sizes = steps[len(steps) // 2 :].mean(axis=0), np.linalg.norm(steps, axis=2)
    still_grows = np.all(np.diff(sizes[len(steps) // 2 :], axis=0) > 0, axis=0)
    held = still_grows | (np.linalg.norm(lasting, axis=1) > _LASTING * sizes.max(axis=0))
    return bool(held.all() if len(held) <= steps.shape[2] else held.any())


def is_significant(
    models: Sequence[DelayedModel],
    samples: int,
    u_scale: Array,
    y_scale: Array,
    counted: NDArray[np.bool_],
) -> bool:
    """Return whether the first model's step lasts on these outputs, and the others agree."""
    steps = [each.first_inputs(len(u_scale)).step_response(samples) for each in models]
    best, *others = (
        np.sign(each[-1]) * np.minimum(np.abs(each[-1]) * u_scale / y_scale[:, np.newaxis], 1e6)
        for each in steps
    )
    dissent = sum(not np.sum(best * each) > 0 for each in others)
    return lasts(steps[0][:, counted] * u_scale) and dissent <= _MOST_DISSENT * len(others)
