"""Test signals to excite a plant with."""

import framework
from ddc_plugins.signals._random import PRBS, Multisine, WhiteNoise
from ddc_plugins.signals._waveforms import Chirp, Doublet, SquareWave

__all__ = ["PRBS", "Chirp", "Doublet", "Multisine", "SquareWave", "WhiteNoise"]


@framework.hookimpl
def ddc_excitations() -> dict[str, type]:
    return {
        "white_noise": WhiteNoise,
        "prbs": PRBS,
        "multisine": Multisine,
        "square_wave": SquareWave,
        "chirp": Chirp,
        "doublet": Doublet,
    }
