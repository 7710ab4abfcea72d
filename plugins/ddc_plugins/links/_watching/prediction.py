"""The controller in closed loop on its design model, beside the real run."""

import copy
import time
from typing import Any

import numpy as np

import framework
from ddc_plugins.links._move import move_of
from ddc_plugins.links._row import Channels, Row
from ddc_plugins.links._watching.design import allowed_inputs, scales_of
from framework.arrays import Array
from framework.contracts import Bumpless, FeedsForward, TracksInput, supports
from framework.deployment import DesignBasis
from framework.models import LinearPlantModel, OperatingPoint
from framework.supervision import OVERLOAD

# The page must not keep the user waiting after a long run.
_MOST_SAMPLES, _MOST_SECONDS = 50_000, 15.0
# A move is shared among the local models by where so many of its parts lie.
_PARTS = (np.arange(8)[:, np.newaxis] + 0.5) / 8
# So many logged ranges away, a predicted loop has diverged.
_DIVERGED = 1e3


class _ModelPlant:
    """The local models as one plant. Each takes the part of a move that lies nearest to its point.

    That gives the whole static curve, and the local dynamics for small moves. Unstable models would
    drift apart, so of those only the one that is nearest to the start is used.
    """

    def __init__(self, basis: DesignBasis, u: Array, y: Array) -> None:
        span = scales_of(basis)
        points = np.array([np.append(each.inputs, each.y) for each in basis.points]) / span
        used = list(range(len(points)))
        if max(np.abs(each.poles).max() for each in basis.models) > 1 - 1e-9:
            used = [int(np.square(points - np.append(u, y) / span).sum(axis=1).argmin())]
        rest = OperatingPoint(0 * u, 0 * y)
        self._plants = [LinearPlantModel(basis.models[i], rest).as_plant(rest) for i in used]
        self._places, self._span = points[used, : len(u)], span[: len(u)]
        self._shares, self._u, self._y_start = np.zeros((len(used), len(u))), u, y

    def step(self, u: Array) -> Array:
        move = u - self._u
        if len(self._plants) == 1:
            self._shares += move
        else:
            path = (self._u + _PARTS * move) / self._span
            nearest = np.square(path[:, np.newaxis] - self._places).sum(axis=2).argmin(axis=1)
            self._shares += np.outer(np.bincount(nearest, minlength=len(self._plants)), move) / len(
                path
            )
        self._u = u
        return self._y_start + sum(
            x.step(share) for x, share in zip(self._plants, self._shares, strict=True)
        )


class Prediction:
    """Follows the run's set points and measured disturbances, from rest at each take-over.

    The controller is fed the sensor noise of the design's log, so that its input is as active as
    it should be on the plant.
    """

    def __init__(self, controller: Any, basis: DesignBasis, channels: Channels) -> None:
        self._controller, self._basis = copy.deepcopy(controller), basis
        self._low, self._high = allowed_inputs(controller, channels)
        self._feeds_forward = supports(controller, FeedsForward)
        self._random = np.random.default_rng(0)
        self._plant: _ModelPlant | None = None
        self._before: Row | None = None
        spans = (basis.high - basis.low)[-len(basis.noise) :]
        self._limit = np.where(spans > 0, np.minimum(_DIVERGED * spans, OVERLOAD), OVERLOAD)
        self._noise = basis.noise * np.isfinite(spans)
        self._samples, self._seconds = 0, 0.0
        self.ending = ""
        """Why it stopped before the run did, if it did."""

    def after(self, row: Row) -> tuple[Array, Array, Array] | None:
        """Return the predicted u, y and noise for this row, if the controller ran in it."""
        before, self._before = self._before, row
        if self.ending:
            return None
        if row.mode not in ("control", "shadow"):
            self._plant = None
            return None
        if self._samples >= _MOST_SAMPLES or self._seconds > _MOST_SECONDS:
            self.ending = f"Only the first {row.time:.6g} s are predicted, to save time."
            return None
        started = time.process_time()
        try:
            if self._plant is None:
                self._start(row, before)
            return None if self._plant is None else self._advance(row, self._plant)
        except framework.Error as error:
            self.ending = f"The prediction ends at {row.time:.6g} s. {error}"
            return None
        finally:
            self._seconds += time.process_time() - started

    def _start(self, row: Row, before: Row | None) -> None:
        u = row.u if before is None else np.where(np.isfinite(before.u), before.u, row.u)
        if not np.all(np.abs([*u, *row.d, *row.y]) < OVERLOAD):
            return
        self._y = self._y_start = row.y
        self._d, self._wanted = row.d, _or(row.set_point, row.y)
        if row.mode == "control" and (before is None or np.isnan(before.u).any()):
            # The row holds the input after the first move, which is therefore taken back.
            self._take_over(u)
            u = np.clip(2 * u - self._move(row.y), self._low, self._high)
        self._take_over(u)
        self._plant = _ModelPlant(self._basis, np.append(u, row.d), row.y)

    def _take_over(self, u: Array) -> None:
        self._controller.reset()
        if supports(self._controller, Bumpless):
            self._controller.start(u[np.newaxis], self._y[np.newaxis])

    def _move(self, y: Array) -> Array:
        d = self._d if self._feeds_forward else np.zeros(0)
        return move_of(self._controller, y, self._wanted, d, len(self._low))

    def _advance(self, row: Row, plant: _ModelPlant) -> tuple[Array, Array, Array]:
        self._wanted, self._d, y = _or(row.set_point, self._wanted), _or(row.d, self._d), self._y
        noise = self._noise * self._random.standard_normal(len(y))
        move = self._move(y + noise)
        u = np.minimum(np.maximum(move, self._low), self._high)
        if np.count_nonzero(u != move) and supports(self._controller, TracksInput):
            self._controller.applied(u)
        self._y, self._samples = plant.step(np.append(u, self._d)), self._samples + 1
        if not np.all(np.abs(self._y - self._y_start) <= self._limit):
            raise framework.Error("The loop diverges on the design's model.")
        return u, y, noise


def _or(values: Array, others: Array) -> Array:
    return np.where(np.abs(values) < OVERLOAD, values, others)
