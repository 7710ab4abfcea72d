"""The second harmonic of a large swing, which a linear model takes for another mode."""

import numpy as np

from ddc_plugins.model_based._measured.state_space.model import ModalModel, Predictor
from ddc_plugins.model_based._measured.state_space.preparation import Prepared

# A harmonic has at least this coherence with the square of the swing. In a ringdown nothing
# disturbs the phases, so a true mode near that frequency is quite coherent too.
_COHERENT, _COHERENT_IN_RINGDOWN = 0.3, 0.99
# The ratio of the two frequencies is within this of 2.
_NEAR = 0.2


def harmonics_in(model: ModalModel, data: Prepared) -> list[int]:
    """Return the indices of the pole pairs that are locked in phase to the square of another."""
    predictor, end = Predictor(model), 2 * model.pairs
    x = np.vstack([predictor.run(*each)[0] for each in enumerate(data.stretches)])[:, :end]
    swings = x[:, ::2] + 1j * np.sign(model.poles[1:end:2]) * x[:, 1::2]
    swings /= np.linalg.norm(swings, axis=0) + 1e-300
    squares = np.square(swings)
    squares /= np.linalg.norm(squares, axis=0) + 1e-300
    coherence = np.square(np.abs(squares.conj().T @ swings))
    angles = np.arctan2(np.abs(model.poles[1:end:2]), model.poles[:end:2])
    is_about_twice = np.abs(angles / angles[:, np.newaxis] - 2) < _NEAR
    least = _COHERENT_IN_RINGDOWN if data.kind == "a ringdown" else _COHERENT
    return list(np.flatnonzero(np.any(is_about_twice & (coherence > least), axis=0)).tolist())
