"""How far a plant has lately been from its local models."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from ddc_plugins.links._watching.design import scales_of
from ddc_plugins.links._watching.initial_motion import InitialMotion
from ddc_plugins.links._watching.observers import Observers
from framework.arrays import Array
from framework.deployment import DesignBasis
from framework.supervision import OVERLOAD

# Errors are averaged over so many blocks in a response time, which takes out most of the noise.
BLOCKS = 6
# An error is judged over so many blocks, which hold a whole response.
WINDOW = 2 * BLOCKS
# A motion that no input explains leaves at most this share of its size as the RMS error.
_RMS_OF_MOTION = 0.4
# In blocks, when that error starts to die away, and when it is gone.
_MOTION_FADES, _MOTION_ENDS = 2 * WINDOW, 4 * WINDOW


class Residuals:
    """RMS values over a window, for each output and as shares of its logged range."""

    error: Array
    """Of the difference between the plant and its models."""
    response: Array
    """Of what the plant did or of what it should have done, whichever is more."""
    unrest: Array
    """Of the error that a plant may still show if it was moving when the comparison started."""

    def __init__(self, basis: DesignBasis, response_time: float) -> None:
        self._observers, self._response_time = Observers(basis, response_time), response_time
        self._stride = max(round(response_time / BLOCKS), 1)
        self._inputs, outputs = basis.models[0].inputs, basis.models[0].outputs
        self._scales = scales_of(basis)
        self._points = np.array([np.append(each.inputs, each.y) for each in basis.points])
        self._motion = InitialMotion(basis, response_time)
        self._visited: deque[Array] = deque(maxlen=2 * WINDOW)
        self._window = np.zeros((WINDOW, 3, outputs))
        self._sums = np.zeros((2, len(basis.models), outputs))
        self._last: list[float] | None = None
        self._blocks = self._samples = self._blind = 0
        self.error, self.response, self.unrest = np.zeros((3, outputs))

    def advance(self, values: list[float], set_points: Sequence[float] = ()) -> bool:
        """Take the entries of a ``Sample``, and return whether the results are new."""
        is_lost = math.isnan(sum(values))
        self._blind = self._blind + 1 if is_lost else 0
        if self._blind > self._response_time:
            self._last = None
        if self._last is None:
            if is_lost:
                return False
            self._start(np.array(values), set_points)
        elif is_lost:
            pairs = zip(values[: self._inputs], self._last, strict=False)
            held = [old if math.isnan(new) else new for new, old in pairs]
            values = held + values[self._inputs :]
        self._last, row = values, np.array(values)
        did, should = self._observers.step(row[: self._inputs], row[self._inputs :], is_lost)
        if self._motion.is_timing:
            self._motion.advance(did, should)
        self._sums[0] += did
        self._sums[1] += should
        self._samples += 1
        if self._samples < self._stride:
            return False
        self._close_block(row)
        return True

    def _start(self, row: Array, set_points: Sequence[float]) -> None:
        self._observers.start(row[: self._inputs], row[self._inputs :])
        self._window[:], self._sums[:], self._samples, self._blocks = 0.0, 0.0, 0, 0
        self._visited.clear()
        self._motion.start(row, set_points)

    def _close_block(self, row: Array) -> None:
        did, should = self._sums / self._stride
        if len(did) > 1:
            visited = self._visit(row)
            did, should = did[visited], should[visited]
        errors = did - should
        # A plant that lies between the local models agrees with them.
        error = np.maximum(errors.min(axis=0), 0.0) + np.minimum(errors.max(axis=0), 0.0)
        self._window[self._blocks % WINDOW] = error, *np.abs([did, should]).min(axis=1)
        self.error, *sizes = np.sqrt(np.square(self._window).mean(axis=0))
        self.response = np.maximum(*sizes)
        self._sums[:], self._samples, self._blocks = 0.0, 0, self._blocks + 1
        fading = math.exp(min(_MOTION_FADES - self._blocks, 0) / WINDOW)
        motion = self._motion.size if self._blocks < _MOTION_ENDS else np.zeros(len(error))
        self.unrest = _RMS_OF_MOTION * fading * motion
        if not self.response.max() < OVERLOAD:  # An unstable mode that no output shows ran away.
            self._last, self.error, self.response = None, *np.zeros((2, len(error)))

    def _visit(self, row: Array) -> Array:
        """Return which points lie around where the plant has lately been."""
        distances = np.square((self._points - row) / self._scales)
        near = np.zeros(len(distances), dtype=bool)
        # A gain may depend on the input or on the output, which differ while the plant moves.
        for part in distances[:, : self._inputs], distances[:, self._inputs :]:
            near[np.nansum(part, axis=1).argsort()[:2]] = True
        self._visited.append(near)
        ends = self._points[np.any(self._visited, axis=0)]
        is_between = (self._points >= ends.min(axis=0)) & (self._points <= ends.max(axis=0))
        return np.asarray(is_between.all(axis=1))
