"""A model beside the measured frequency response."""

from typing import NamedTuple

import numpy as np

from framework._data.response import MeasuredResponse
from framework.arrays import Array
from framework.lti import DelayedModel
from framework.lti._frequency import Complex

# Among hundreds of frequencies, chance puts some beyond the radius of confidence, but few so far.
_BEYOND = 1.5
# A model misses the response where it is wrong by this share at so many frequencies in a row.
_MISSED, _IN_A_ROW = 0.3, 3


class Misfit(NamedTuple):
    """Where a model lies furthest outside the confidence band of the measured response."""

    share: float
    """How far, as a share of the response there."""
    hertz: float
    output: int
    input: int

    @property
    def is_large(self) -> bool:
        """Whether usual margins would not cover it."""
        return self.share > _MISSED


def deviations(model: DelayedModel, measured: MeasuredResponse, dt: float) -> Complex:
    """Return what the model's response lacks for certain at each of the measured frequencies."""
    assert measured.radius is not None
    errors = measured.values - model.response(np.exp(2j * np.pi * dt * measured.hertz)).values
    shares = _BEYOND * measured.radius / (np.abs(errors) + _BEYOND * measured.radius * 1e-9)
    return np.asarray(errors * np.maximum(1 - shares, 0.0))


def misfit_of(measured: MeasuredResponse, lacking: Complex, u_scale: Array) -> Misfit:
    """The dip of an antiresonance, and a path that is weak beside another, count for little."""
    from scipy.ndimage import grey_closing, minimum_filter1d

    sizes = np.maximum(np.abs(measured.values), np.abs(measured.values - lacking)) * u_scale
    sizes = grey_closing(sizes, (1 + len(sizes) // 5, 1, 1), mode="nearest")
    shares = np.abs(lacking) * u_scale / (sizes.max(axis=2, keepdims=True) + 1e-300)
    shares = minimum_filter1d(shares, _IN_A_ROW, axis=0, mode="constant")
    at, output, input_ = map(int, np.unravel_index(shares.argmax(), shares.shape))
    return Misfit(float(shares.max()), float(measured.hertz[at]), output, input_)
