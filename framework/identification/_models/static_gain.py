"""Whether a plant has a static gain, which integral action needs."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.identification._fitting.screened_log import ScreenedLog
from framework.lti import DelayedModel, modes

# A static gain is significant if the step response keeps this share of its peak.
_LASTING = 0.1
# This share of the plausible models may have a static gain in the other direction.
_MOST_DISSENT = 0.2
# Only a mode with less damping than this can drown the slow part of a log.
_LIGHT_DAMPING = 0.05
# The slow part of a signal is its weighted mean over so many periods of the mode.
_PERIODS = 4
# A log is nearly all resonance if its slow part is smaller than this share of it.
_SLOW_SHARE = 0.25
# The model may leave this share of the slow part unexplained.
_UNEXPLAINED = 0.5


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


def is_hidden_by_ringing(model: DelayedModel, log: ScreenedLog) -> bool:
    """Return True if the outputs mostly ring, and the model does not explain their slow motion.

    A model of such a log is fitted to the resonance. Its static gain may then be an artefact of its
    low order, on which all plausible models agree. With fewer inputs than outputs no set point can
    be held anyway, so the ringing alone decides.
    """
    from scipy.signal import detrend, fftconvolve

    light = modes(model.poles).light(_LIGHT_DAMPING)
    # An integrator can be held anywhere, and its slow motion follows the least load.
    if not len(light) or np.abs(model.poles - 1).min() < 1 / log.samples:
        return False
    window = np.blackman(round(_PERIODS * 2 * np.pi / light[np.argmax(light.real)].imag))
    recordings = [each for each in log.recordings if len(each) > 3 * len(window)]
    if not recordings:
        return False

    def slow(signal: Array) -> Array:
        weights = window[:, np.newaxis] / window.sum()
        return np.asarray(detrend(fftconvolve(signal, weights, "valid", axes=0), axis=0))

    measured = np.vstack([slow(each.y) for each in recordings])
    modelled = np.vstack([slow(model.simulate(e.u - e.u[0])) for e in recordings])
    size = measured.std(axis=0)
    rings = size < _SLOW_SHARE * log.spreads[1]
    if log.moved_inputs < len(size):
        return bool(rings.any())
    return bool(np.any(rings & ~((measured - modelled).std(axis=0) < _UNEXPLAINED * size)))
