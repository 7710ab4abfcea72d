"""The nonlinear model of a whole plant, in the units of its log."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddc_plugins.nonlinear._data import Scale
from ddc_plugins.nonlinear._dynamics import Dynamics
from ddc_plugins.nonlinear._points import points_of
from framework import Plant
from framework.arrays import Array
from framework.identification import ScreenedLog
from framework.lti import DelayedModel
from framework.models import OperatingPoint

_FIRST_ROWS = 1024


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """One model for each output. They step at the log's sample time."""

    outputs: Sequence[Dynamics]
    log: ScreenedLog
    u_scale: Scale
    y_scale: Scale

    def points(self) -> list[OperatingPoint]:
        """Return points of rest that span the log, so close that little changes between them."""
        return list(self._points)

    def local(self, point: OperatingPoint) -> DelayedModel:
        """Return the linear model near a point. Its states are in the outputs' units."""
        x, z = self.u_scale.scaled(point.inputs), self.y_scale.scaled(point.y)
        parts = [each.local_model(x, level) for each, level in zip(self.outputs, z, strict=True)]
        ends, taps = np.cumsum([0, *(len(each[0]) for each in parts)]), 2 * len(x)
        a, b = np.zeros((ends[-1], ends[-1])), np.zeros((ends[-1], taps * len(z)))
        for i, (own_a, own_b, _) in enumerate(parts):
            own = slice(*ends[i : i + 2])
            a[own, own], b[own, taps * i : taps * (i + 1)] = own_a, own_b * self.y_scale.half[i]
        sources = np.tile(np.arange(taps) // 2, len(z))
        delays = np.concatenate([each[2] for each in parts]).astype(np.intp)
        c = np.eye(len(a))[ends[:-1]]
        return DelayedModel(a, b / self.u_scale.half[sources], c, sources, delays)

    def simulate(self, u: Array, y: Array) -> Array:
        """Return what the sensors would read. The measured ``y`` tells where the plant starts."""
        x = np.ascontiguousarray(self.u_scale.scaled(u))
        pairs = zip(self.outputs, np.ascontiguousarray(self.y_scale.scaled(y).T), strict=True)
        y = self.y_scale.in_units(np.column_stack([each.response(x, z)[0] for each, z in pairs]))
        for column, middle, ends in zip(
            y.T, self.y_scale.middle, self.log.clipped_at, strict=False
        ):
            low, high = ends[ends < middle], ends[ends > middle]
            column[:] = column.clip(low.max(initial=-np.inf), high.min(initial=np.inf))
        return y

    def rest(self, u: Array) -> Array:
        """Return the steady outputs for each row of inputs. No output may integrate."""
        x = self.u_scale.scaled(u)
        return self.y_scale.in_units(np.column_stack([each.rest(x) for each in self.outputs]))

    def as_plant(self, point: OperatingPoint) -> Plant:
        """Return a simulator that rests at the point, under whatever constant load that takes."""
        return _Simulator(self, point)

    @functools.cached_property
    def _points(self) -> list[OperatingPoint]:
        return points_of(self.outputs, self.log, self.u_scale, self.y_scale)


class _Simulator:
    def __init__(self, model: NonlinearModel, point: OperatingPoint) -> None:
        first = model.log.recordings[0]
        self._model, self._point, self.dt = model, point, first.dt
        self.inputs, self.outputs = first.inputs, first.outputs
        self.reset(0)

    def reset(self, seed: int) -> Array:
        model, point = self._model, self._point
        x, z = model.u_scale.scaled(point.inputs), model.y_scale.scaled(point.y)
        pairs = zip(model.outputs, z, strict=True)
        self._runs = [each.held_at(x, level, _FIRST_ROWS) for each, level in pairs]
        # The first row stands for all the time before the start.
        self._x, self._row, self._unmeasured = np.tile(x, (_FIRST_ROWS, 1)), 0, np.zeros(0)
        self.step(point.inputs)
        return point.y.copy()

    def step(self, u: ArrayLike) -> Array:
        row = self._row
        if row == len(self._x):
            self._x = np.vstack([self._x, self._x])
        self._x[row], self._row = self._model.u_scale.scaled(np.asarray(u)), row + 1
        for each in self._runs:
            each.advance(self._x, self._unmeasured, row, row + 1)
        return self._model.y_scale.in_units(np.array([each.z[0, row + 1] for each in self._runs]))
