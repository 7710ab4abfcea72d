"""How far a plant may still move by itself when it is first seen."""

from collections.abc import Sequence

import numpy as np

from ddc_plugins.links._watching.design import scales_of
from framework.arrays import Array
from framework.deployment import DesignBasis

# The static gain is taken this little beside z = 1, where that of an integrator is finite.
_ALMOST_STATIC = np.array([1 + 1e-9 + 0j])
# The inputs have begun to act when they should have moved an output by this share of its range.
_ACTING = 0.003
# A mode is slow if this share of it is left after a response time.
_SLOW = 0.6
# Noise may hide so many of its standard deviations of a motion, which may also gather speed.
_HIDDEN, _SPEEDING_UP = 2.0, 1.5


class InitialMotion:
    """Its ``size`` is a share of each output's logged range, and the lesser of two bounds.

    A plant moves no further than to where its model would rest. And it goes on no faster than it
    was seen to move before the inputs began to act.
    """

    def __init__(self, basis: DesignBasis, response_time: float) -> None:
        inputs, self._response_time = basis.models[0].inputs, response_time
        self._scales = scales_of(basis)
        u_scale, y_scale = np.split(self._scales, [inputs])
        self._points = np.array([np.append(x.inputs, x.y) for x in basis.points]) / self._scales
        models = [each.scaled(u_scale, 1 / y_scale) for each in basis.models]
        samples = round(response_time) + max(each.delays.max() for each in models) + 1
        self._inverses = [np.linalg.pinv(x.response(_ALMOST_STATIC).values[0].real) for x in models]
        self._reached = [each.step_response(samples)[-1] for each in models]
        # A linear model's point is the mean of its log, which a short log leaves off balance.
        self._imbalance = response_time / len(basis.excerpt)
        # A plant with inertia may pass its place of rest at any speed.
        if np.sum(np.abs(models[0].poles) > _SLOW ** (1 / response_time)) > len(y_scale):
            self._imbalance = np.inf
        self._hidden = _HIDDEN * basis.noise / y_scale
        self.start(self._points[0] * self._scales)

    def start(self, row: Array, set_points: Sequence[float] = ()) -> None:
        """Take the first row of all channels, and the set points of a ``Sample``."""
        offsets = row / self._scales - self._points
        i = int(np.square(offsets).sum(axis=1).argmin())
        du, dy = np.split(offsets[i], [len(self._inverses[i])])
        self._to_rest = np.abs(self._reached[i] @ (self._inverses[i] @ dy - du)) + self._imbalance
        # With a control error, the first input may hold a jump that has yet to show.
        errors = np.abs(np.subtract(set_points or row, row) / self._scales)[-len(dy) :]
        self._samples, self.is_timing = -1, not np.any(errors > _ACTING + self._hidden)
        self.size: Array = self._to_rest + (0.0 if self.is_timing else np.inf)

    def advance(self, did: Array, should: Array) -> None:
        """Take the results of ``Observers.step``, for as long as it ``is_timing``."""
        self._samples += 1
        is_acting = np.abs(should).max() > _ACTING
        if self._samples and (not is_acting or self._samples == 1):
            speed = (np.abs(did - should).max(axis=0) + self._hidden) / self._samples
            self.size = np.minimum(self._to_rest, _SPEEDING_UP * speed * self._response_time)
        self.is_timing = not is_acting and self._samples < self._response_time / 2
