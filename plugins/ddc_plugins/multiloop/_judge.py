"""Judging a fitted controller in closed loop with the true plant."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ddc_plugins.multiloop._lags import Lags
from ddc_plugins.multiloop._process import LagProcess
from ddc_plugins.multiloop._yardstick import contour
from framework.arrays import Array
from framework.channels import nominal_inputs
from framework.lti import LinearModel

# A robust loop's true Ms lies at most this many times as far above 1 as its target: 2 for 1.6.
_PEAK_ALLOWANCE = 5 / 3
_MORE_GAIN, _MORE_DEAD_TIME = 1.5, 1.3
# A response is followed until a residence time adds only this share of its error, or for so many.
_SETTLED, _LONGEST = 1e-4, 300


class Score(NamedTuple):
    """How a controller does on the true plant. The defaults describe a loop that is unstable."""

    stable: bool = False
    robust: bool = False
    """Its Ms is near the target, and it stays stable with 30 % more dead time, and with the gain of
    each input 1.5 times higher or lower, in every combination."""
    max_sensitivity: float = math.inf
    """The peak of the largest singular value of the sensitivity at the outputs."""
    load_error: float = math.inf
    """The absolute errors of all outputs, summed over samples and a unit load at each input."""


def judge(plant: LagProcess, controller: Any, max_sensitivity: float) -> Score:
    """Return the score of a controller with ``linearise`` and ``start``, in the plant's scales."""
    lags, law = plant.lags, controller.linearise()
    if not _is_stable(lags, law):
        return Score()
    factors = itertools.product((1 / _MORE_GAIN, _MORE_GAIN), repeat=len(plant.inputs))
    changed = [lags._replace(gain=lags.gain * each) for each in factors]
    changed.append(lags._replace(dead_time=_MORE_DEAD_TIME * lags.dead_time))
    peak = _peak(plant, law)
    robust = peak <= 1 + _PEAK_ALLOWANCE * (max_sensitivity - 1)
    robust = robust and all(_is_stable(each, law) for each in changed)
    loads = np.diag(plant.scales.u)
    return Score(True, robust, peak, sum(_error_after(each, plant, controller) for each in loads))


def _is_stable(lags: Lags, law: LinearModel) -> bool:
    g, k = lags.sampled().linearise(), law
    closed = np.block([[g.a + g.b @ k.d @ g.c, g.b @ k.c], [k.b @ g.c, k.a]])
    return bool(np.abs(np.linalg.eigvals(closed)).max() < 1)


def _peak(plant: LagProcess, law: LinearModel) -> float:
    z, scale = contour(plant.lags), plant.scales.y
    states = np.linalg.solve(z[:, np.newaxis, np.newaxis] * np.eye(len(law.a)) - law.a, law.b)
    loop = plant.lags.sampled().response(z).values @ (law.d + law.c @ states)
    sensitivity = np.linalg.inv(np.eye(len(scale)) - loop * scale / scale[:, np.newaxis])
    return float(np.linalg.norm(sensitivity, 2, axis=(1, 2)).max())


def _error_after(load: Array, plant: LagProcess, controller: Any) -> float:
    """The controller itself takes the steps, on the plant without its noise."""
    truth = plant.simulation()
    y = rest = truth.reset(0)
    controller.start(nominal_inputs(plant.inputs), rest)
    errors = [0.0]
    while len(errors) < _LONGEST and errors[-1] >= _SETTLED * sum(errors):
        errors.append(0.0)
        for _ in range(plant.scales.residence_samples):
            y = truth.step(controller.step(y, rest) + load)
            errors[-1] += float(np.sum(np.abs(y - rest) / plant.scales.y))
    return sum(errors)
