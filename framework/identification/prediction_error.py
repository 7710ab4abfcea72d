"""The prediction-error method under the noise of a process log, for an identifier's own models.

The noise is white, plus what a lag makes of further white noise and of a random walk. Every
estimate is compared under this model. The identifier `process` is built from these parts.
"""

from framework.identification._fitting.estimate import UNSTABLE_PENALTY
from framework.identification._fitting.noise import (
    NOISE_STEPS,
    NoisyRegression,
    Rows,
    Search,
    decays,
    first_noise,
    noise_bounds,
    stationary_noises,
    with_best_noise,
)
from framework.identification._fitting.screened_log import Excerpt

__all__ = [
    "NOISE_STEPS",
    "UNSTABLE_PENALTY",
    "Excerpt",
    "NoisyRegression",
    "Rows",
    "Search",
    "decays",
    "first_noise",
    "noise_bounds",
    "stationary_noises",
    "with_best_noise",
]
