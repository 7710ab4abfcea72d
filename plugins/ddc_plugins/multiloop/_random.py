"""plant=interacting_loops: a drawn matrix of lags with dead times."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.multiloop._lags import Lags
from ddc_plugins.multiloop._process import LagProcess, Scales
from framework.arrays import Array

# Beyond this condition number of the static gain, nobody would try separate loops.
_WORST_CONDITION = 20.0
_ATTEMPTS = 100


@dataclass(kw_only=True)
class InteractingLoops(LagProcess):
    """A random square plant of lags with dead times, whose loops interact.

    Each output has a main input. The other paths have 20 to 90 % of that gain, with either sign.
    Every path has its own lag of 8 to 50 samples and a dead time of 5 to 80 % of that, and half of
    them have a second lag. The channels come in any order, and in units that differ widely.

    Example:
        >>> InteractingLoops(draw=1).log().u.shape[1]
        3
    """

    draw: Annotated[int, Field(ge=0)] = 0
    """The number that selects the random plant, whatever `seed` is."""
    loops: Annotated[int, Field(ge=1, le=20)] | None = None
    """The number of inputs and of outputs. Beyond three, the other paths share the strength of two.
    Unset: 2 for an even draw, and 3 for an odd one."""

    def __post_init__(self) -> None:
        super().__post_init__()
        random, loops = np.random.default_rng(self.draw), self.loops or 2 + self.draw % 2

        def log_uniform(low: float, high: float, *shape: int) -> Array:
            return np.exp(random.uniform(np.log(low), np.log(high), shape))

        gain, lag = _static_gain(random, loops), log_uniform(8, 50, loops, loops)
        second_lag = lag * random.uniform(0.1, 0.6, lag.shape) * random.integers(2, size=lag.shape)
        dead_time = lag * log_uniform(0.05, 0.8, loops, loops)
        u, y = log_uniform(0.1, 10, loops), log_uniform(0.01, 100, loops)
        gain = gain[:, random.permutation(loops)] * random.choice([-1, 1], (loops, 1))
        self.lags = Lags(gain * y[:, np.newaxis] / u, lag, second_lag, dead_time)
        self.dt = float(random.choice([0.5, 1.0, 5.0]))
        self.scales = Scales(u, y, self.lags.residence_samples)
        self.inputs = tuple(
            framework.Channel(f"u{i + 1}", nominal=5 * each) for i, each in enumerate(u.tolist())
        )
        self.outputs = tuple(
            framework.Channel(f"y{i + 1}", nominal=10 * each) for i, each in enumerate(y.tolist())
        )
        self.reset()


def _static_gain(random: np.random.Generator, loops: int) -> Array:
    """With ones on the diagonal."""
    shape = _ATTEMPTS, loops, loops
    gains = random.uniform(0.2, 0.9, shape) * random.choice([-1, 1], shape) * 2 / max(loops - 1, 2)
    gains[:, *np.diag_indices(loops)] = 1.0
    return np.asarray(gains[np.argmax(np.linalg.cond(gains) <= _WORST_CONDITION)])
