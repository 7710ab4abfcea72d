"""What is known of a plant before its test, whether from guesses or from an earlier log."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from framework import Channel
from framework.arrays import Array
from framework.lti import DelayedModel

# A response time gets this many samples, or up to the second number if a short dead time needs
# them: three samples in it cost a loop about a sixth of its speed.
_FEWEST_SAMPLES, _MOST_SAMPLES, _IN_A_DEAD_TIME = 30, 100, 3
# A resonance at twice the expected frequency still gets eight samples in a period.
_IN_A_PERIOD = 16
_CLOCK_STEPS = (10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)
# An integrator never settles. This many times its lag and dead time stand in for its response time.
INTEGRATOR_TIMES = 2.5


class Resonance(NamedTuple):
    lowest: float
    highest: float
    """The frequencies of the slowest and of the fastest mode, in Hz."""
    damping: float


class Pace(NamedTuple):
    """The plant's time scales in seconds."""

    response: float
    """The sum of its time constants and its dead time, for the slowest output."""
    delay: float
    """The shortest apparent dead time, which limits the speed of a controller."""
    resonance: Resonance | None = None

    def sample_time(self) -> float:
        """Return a round sample time that suits these time scales."""
        shortest, longest = self.response / _MOST_SAMPLES, self.response / _FEWEST_SAMPLES
        wanted = min(max(self.delay / _IN_A_DEAD_TIME, shortest), longest)
        if self.resonance:
            wanted = min(wanted, 1 / (_IN_A_PERIOD * self.resonance.highest))
        power = math.floor(math.log10(wanted))
        steps: Sequence[float] = _CLOCK_STEPS
        if not steps[0] <= wanted <= steps[-1]:
            steps = [float(f"{each}e{power}") for each in (1, 2, 5, 10)]
        return float(min(steps, key=lambda each: abs(math.log(each / wanted))))


@dataclass(frozen=True, eq=False, kw_only=True)
class Knowledge:
    """All models are in deviations from rest, at the sample time of the test."""

    dt: float
    inputs: tuple[Channel, ...]
    outputs: tuple[Channel, ...]
    pace: Pace
    model: DelayedModel
    """The expected plant."""
    extremes: Sequence[DelayedModel]
    """The plants on which the test must keep its limits."""
    paths_vary_alone: bool
    """Whether each path from an input to an output may be that of another of the extremes."""
    draw: Callable[[Generator], DelayedModel]
    """Returns a plant that could be the true one."""
    factor: float
    """By which the gain, the noise and the drift may be higher or lower than expected."""
    integrates: bool
    is_unstable: bool
    noise: Array | None = None
    drift: Array | None = None
    u_start: Array | None = None
    y_start: Array | None = None
    notes: Sequence[str] = ()


def slower(model: DelayedModel, factor: int) -> DelayedModel:
    """Return the exact model for inputs that are held for ``factor`` samples.

    A dead time that ends within such a sample lets two successive inputs act in it.
    """
    if factor == 1:
        return model
    effects = [model.b]
    for _ in range(factor - 1):
        effects.append(model.a @ effects[-1])
    # Entry n is the effect of an input that acts for the last n + 1 short samples.
    sums = np.cumsum(effects, axis=0)
    whole, rest = np.divmod(model.delays, factor)
    newer = sums[factor - 1 - rest, :, np.arange(len(rest))].T
    return DelayedModel(
        np.linalg.matrix_power(model.a, factor),
        np.hstack([newer, sums[-1] - newer]),
        model.c,
        np.tile(model.sources, 2),
        np.append(whole, whole + 1),
    )
