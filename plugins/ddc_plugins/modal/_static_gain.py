"""Whether a resonance drowns what a log shows of the static gain."""

import numpy as np

from framework.arrays import Array
from framework.identification import ScreenedLog
from framework.lti import DelayedModel, modes

# Only a mode with less damping than this can drown the slow part of a log.
_LIGHT_DAMPING = 0.05
# The slow part of a signal is its weighted mean over so many periods of the mode.
_PERIODS = 4
# A log is nearly all resonance if its slow part is smaller than this share of it.
_SLOW_SHARE = 0.25
# The model may leave this share of the slow part unexplained.
_UNEXPLAINED = 0.5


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
