"""How far a plant has lately been from its local models."""

import math
from collections import deque

import numpy as np

from ddc_plugins.links._watching.design import scales_of
from ddc_plugins.links._watching.observers import Observers
from framework.arrays import Array
from framework.deployment import DesignBasis
from framework.supervision import OVERLOAD

# Errors are averaged over so many blocks in a response time, which takes out most of the noise.
BLOCKS = 6
# An error is judged over so many blocks, which hold a whole response.
WINDOW = 2 * BLOCKS
# The static gain is taken this little beside z = 1, where that of an integrator is finite.
_ALMOST_STATIC = np.array([1 + 1e-9 + 0j])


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
        samples = round(response_time) + max(each.delays.max() for each in basis.models) + 1
        self._static = [each.response(_ALMOST_STATIC).values[0].real for each in basis.models]
        self._reached = [each.step_response(samples)[-1] for each in basis.models]
        # A linear model's point is the mean of its log, which a short log leaves off balance.
        self._imbalance = response_time / len(basis.excerpt)
        self._visited: deque[Array] = deque(maxlen=2 * WINDOW)
        self._window = np.zeros((WINDOW, 3, outputs))
        self._sums = np.zeros((2, len(basis.models), outputs))
        self._last: list[float] | None = None
        self._blocks = self._samples = self._blind = 0
        self.error, self.response, self.unrest = np.zeros((3, outputs))

    def advance(self, values: list[float]) -> bool:
        """Take a row of all channels, and return whether the results are new."""
        is_lost = math.isnan(sum(values))
        self._blind = self._blind + 1 if is_lost else 0
        if self._blind > self._response_time:
            self._last = None
        if self._last is None:
            if is_lost:
                return False
            self._start(values)
        elif is_lost:
            pairs = zip(values[: self._inputs], self._last, strict=False)
            held = [old if math.isnan(new) else new for new, old in pairs]
            values = held + values[self._inputs :]
        self._last, row = values, np.array(values)
        did, should = self._observers.step(row[: self._inputs], row[self._inputs :], is_lost)
        self._sums[0] += did
        self._sums[1] += should
        self._samples += 1
        if self._samples < self._stride:
            return False
        self._close_block(row)
        return True

    def _start(self, values: list[float]) -> None:
        """A plant that is not where its model would rest may be on its way there."""
        row, scales = np.array(values), self._scales[self._inputs :]
        self._observers.start(row[: self._inputs], row[self._inputs :])
        self._window[:], self._sums[:], self._samples, self._blocks = 0.0, 0.0, 0, 0
        self._visited.clear()
        i = int(np.square((self._points - row) / self._scales).sum(axis=1).argmin())
        du, dy = np.split(row - self._points[i], [self._inputs])
        gain = self._static[i] * self._scales[: self._inputs] / scales[:, np.newaxis]
        missing = np.linalg.lstsq(gain, dy / scales)[0] * self._scales[: self._inputs] - du
        self._first_unrest = np.abs(self._reached[i] @ missing) / scales + self._imbalance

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
        self.unrest = self._first_unrest * math.exp(min(2 - self._blocks / WINDOW, 0.0))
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
