"""How much a test tells of the plant, for all the noise and the drift."""

import numpy as np

from ddc_plugins.links._plan.knowledge import Knowledge
from ddc_plugins.links._plan.rig import Disturbances, Rig
from framework.arrays import Array

# A band reaches this factor to either side of its middle.
_HALF_WIDTH = 2.5
# However short the dead time, noise keeps a loop from being more than this much faster than its
# plant, and sampling from a crossover above the second number, in radians per sample.
_MOST_SPEED_UP, _HIGHEST_CROSSOVER = 8.0, 0.5


def model_error(known: Knowledge, rig: Rig, commands: Array, disturbances: Disturbances) -> float:
    """Return the relative standard error of the frequency response that the test would leave.

    It is that of the plant's weakest direction, in the worse of two bands: where the plant begins
    to lag, and where a loop would cross over. The plant is the expected one.
    """
    samples, model = len(commands), known.model
    y = rig.paths(commands).sum(axis=2)[:, model.inputs :]
    # The differences begin and end at zero, so an output that ends elsewhere does not leak.
    angles = 2 * np.pi * np.fft.rfftfreq(samples)[1:]
    z = np.exp(1j * angles)
    spectrum = np.fft.rfft(np.diff(y, axis=0, prepend=0.0), axis=0)[1:] / (1 - 1 / z)[:, np.newaxis]
    pole = np.exp(-1 / disturbances.memory)
    load = np.sqrt(1 - pole**2) / np.abs(1 - pole / z)[:, np.newaxis, np.newaxis]
    drift = model.response(z).values * load * disturbances.load / disturbances.noise[:, np.newaxis]
    # Only the symmetric root of the covariance leaves the directions of the outputs as they are.
    powers, axes = np.linalg.eigh(drift @ drift.conj().swapaxes(1, 2) + np.eye(model.outputs))
    root = axes / np.sqrt(powers)[:, np.newaxis] @ axes.conj().swapaxes(1, 2)
    whitened = (root @ (spectrum / disturbances.noise)[..., np.newaxis])[..., 0]
    least = np.inf
    for middle in bands(known):
        part = whitened[np.abs(np.log(angles / middle)) <= np.log(_HALF_WIDTH)]
        information = np.linalg.eigvalsh(2 * part.conj().T @ part / samples)
        least = min(least, information[-min(model.inputs, model.outputs)])
    return float(least**-0.5) if least > 0 else np.inf


def bands(known: Knowledge) -> tuple[float, float]:
    """Return the middle of each band that matters for control, in radians per sample."""
    pace, slow = known.pace, known.dt / known.pace.response
    if pace.resonance:
        return slow, 2 * np.pi * pace.resonance.highest * known.dt
    fast = known.dt / max(pace.delay, pace.response / _MOST_SPEED_UP)
    return slow, min(fast, _HIGHEST_CROSSOVER)
