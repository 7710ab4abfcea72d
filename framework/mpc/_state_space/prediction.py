"""The prediction of a model with dead times, over a horizon that may be thousands of samples.

The plan holds each input over blocks of growing length, and the outputs are predicted at a limited
number of points. So the size of the problem does not grow with the horizon.
"""

import functools
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.lti import DelayedModel
from framework.mpc._moves import block_starts

Indices: TypeAlias = NDArray[np.intp]

_EVEN_POINTS, _LONGEST_FORECAST = 80, 200


class Places(NamedTuple):
    """Where the observer's state keeps what, followed by the forecast.

    Each delay line holds its signal at k-1, k-2, ... The shadow is a copy of the plant that only
    the measured disturbances and the feedforward signal drive. It exists if there are any.
    """

    estimate: Indices
    """The plant's state, and the loads."""
    lines: list[Indices]
    """For the inputs, and then for the measured disturbances."""
    shadow: Indices
    shadow_lines: list[Indices]
    forecast: Indices
    """Shaped (samples, disturbances)."""
    states: int
    size: int

    @classmethod
    def of(cls, model: DelayedModel, plant_states: int, moved: int, future: int) -> "Places":
        measured = model.inputs - moved
        lengths = [max(model.delays[model.sources == j].max(), 1) for j in range(model.inputs)]
        shadow = [plant_states, *lengths[:moved]] if measured else [0]
        rows = min(future, _LONGEST_FORECAST)
        ends = np.cumsum([len(model.a), *lengths, *shadow, rows * measured])
        estimate, *parts, forecast = np.split(np.arange(ends[-1]), ends[:-1])
        lines, (copy, *copied_lines) = parts[: model.inputs], parts[model.inputs :]
        return cls(
            estimate,
            lines,
            copy,
            copied_lines,
            forecast.reshape(rows, measured),
            int(ends[-2]),
            int(ends[-1]),
        )


class Prediction:
    """The outputs at ``points``, stacked, are by_plan plan + free [state; forecast]."""

    def __init__(
        self, model: DelayedModel, places: Places, moved: int, future: int, moves: int
    ) -> None:
        self._model, self.places, self._moved = model, places, moved
        self._steps = model.step_response(future)
        delays = np.unique([model.delays[model.sources == j].min() for j in range(moved)])
        # The last block is long enough for its effect to show, which steadies the plan.
        self.starts = block_starts(
            moves, max((future - 1 - model.delays[model.sources < moved].max()) * 3 // 4, 1)
        )
        self.lengths = np.diff(
            self.starts, append=max(future - 1 - delays[-1], self.starts[-1] + 1)
        )
        acting = np.unique(model.delays[model.sources < moved])
        shown = np.add.outer(acting, np.append(self.starts + 1, self.starts[1:] * 1.4 + 1)).ravel()
        even = np.linspace(1, future - 1, _EVEN_POINTS)
        self.points = np.unique(np.minimum(np.append(shown, even).astype(np.intp), future - 1))
        self.weights = np.diff(self.points, prepend=0)
        """The number of samples that each point stands for."""
        self.by_plan = self._by_blocks(self.starts, slice(moved))
        responses = model.free_response(future, np.hstack([np.eye(len(model.a)), model.b]))
        self._by_state, self._by_taps = np.split(responses, [len(model.a)], axis=2)

    @functools.cached_property
    def free(self) -> Array:
        return self._free(self.places.estimate, self.places.lines)

    @functools.cached_property
    def shadow_free(self) -> Array:
        """Like ``free``, for the shadow."""
        return self._free(
            self.places.shadow, self.places.shadow_lines + self.places.lines[self._moved :]
        )

    def _free(self, state: Indices, lines: list[Indices]) -> Array:
        model, points = self._model, self.points
        free = np.zeros((len(points), model.outputs, self.places.size))
        free[:, :, state] = self._by_state[points][:, :, : len(state)]
        for tap, (source, delay) in enumerate(zip(model.sources, model.delays, strict=True)):
            # The input of so many samples ago is still on its way.
            age = points[:, np.newaxis] - 1 - delay + np.arange(1, delay + 1)
            effect = self._by_taps[np.maximum(age, 0), :, tap] * (age >= 0)[:, :, np.newaxis]
            free[:, :, lines[source][:delay]] += effect.transpose(0, 2, 1)
        stacked = free.reshape(-1, self.places.size)
        forecast = self.places.forecast
        stacked[:, forecast.ravel()] = self._by_blocks(
            np.arange(len(forecast)), slice(self._moved, None)
        )
        return stacked

    def _by_blocks(self, starts: Indices, inputs: slice) -> Array:
        """The effect of some inputs that are held from each of these samples to the next."""
        steps = self._steps[:, :, inputs][np.maximum(self.points[:, np.newaxis] - starts, 0)]
        blocks: Array = -np.diff(steps, axis=1, append=0.0)
        return blocks.transpose(0, 2, 1, 3).reshape(len(self.points) * self._model.outputs, -1)
