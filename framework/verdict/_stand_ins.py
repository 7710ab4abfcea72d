"""Plants that stand in for the real one in a simulation. Each rests at an operating point."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from framework._components.extras import bounds_of
from framework._components.protocols import Controller, Predictor
from framework._data.recording import Recording, disturbances_apart
from framework.arrays import Array
from framework.identification._scoring import window_of
from framework.models import OperatingPoint, PlantModel


class PredictorModel(NamedTuple):
    """A predictor that was fitted to the whole log, to simulate on."""

    predictor: Predictor
    data: Sequence[Recording]
    """What the controller learned from, with the channels that the predictor has."""
    label: str
    is_nonlinear: bool


class StandIn(ABC):
    """The data hold any measured disturbances as their last inputs."""

    def __init__(
        self, point: OperatingPoint, data: Sequence[Recording], controller: Controller
    ) -> None:
        first = disturbances_apart(data[0][: min(len(data[0]), 100)])
        spread = np.vstack([each.u for each in data]).std(axis=0)
        self.u_op, self.y_op, self._d_op = point.u, point.y, point.d[: len(first.disturbances)]
        self.u_spread, self._d_spread = np.split(spread, [len(first.inputs)])
        low, high = bounds_of(controller, len(first.inputs))
        self.dt = first.dt
        self.inputs = [
            dataclasses.replace(each, low=a, high=b, nominal=min(max(rest, a), b))
            for each, a, b, rest in zip(first.inputs, low, high, self.u_op, strict=True)
        ]
        self.outputs, self.disturbances = first.outputs, first.disturbances
        self.events: dict[float, str] = {}
        self._load, self._load_sample = np.zeros(len(self.u_op)), 0
        self.add_pulse(range(0))

    def add_load(self, load: Array, sample: int) -> None:
        self._load, self._load_sample = load, sample
        self.events[sample * self.dt] = "load step at the inputs"

    def add_pulse(self, samples: range, factor: float = 1.0) -> None:
        """Raise the measured disturbances by so many half standard deviations for these samples."""
        self._pulse, self._raised = samples, self._d_op + factor * self._d_spread / 2

    def measure_disturbances(self) -> Array:
        return self._raised if self._sample in self._pulse else self._d_op

    def reset(self, seed: int) -> Array:
        self._sample = 0
        self._come_to_rest()
        return np.array(self.y_op)

    def step(self, u: ArrayLike) -> Array:
        acting = np.asarray(u) + self._load * (self._sample >= self._load_sample)
        with np.errstate(all="ignore"):
            y = self._advance(np.concatenate([acting, self.measure_disturbances()]))
        self._sample += 1
        return np.array(y)

    @abstractmethod
    def _come_to_rest(self) -> None: ...

    @abstractmethod
    def _advance(self, acting: Array) -> Array:
        """Return y(k+1) for the inputs and the measured disturbances at k."""


class ModelPlant(StandIn):
    """An identified model. An offset makes up for any distance of its rest from the point."""

    def __init__(
        self,
        model: PlantModel,
        point: OperatingPoint,
        data: Sequence[Recording],
        controller: Controller,
    ) -> None:
        super().__init__(point, data, controller)
        self._plant = model.as_plant(point)

    def _come_to_rest(self) -> None:
        self._offset = self.y_op - self._plant.reset(0)

    def _advance(self, acting: Array) -> Array:
        return np.asarray(self._plant.step(acting) + self._offset)


class PredictorPlant(StandIn):
    """A predictor, fed its own predictions."""

    def __init__(
        self, model: PredictorModel, point: OperatingPoint, controller: Controller
    ) -> None:
        super().__init__(point, model.data, controller)
        self._model, (self._past, self._future) = model.predictor, window_of(model.predictor, 1)
        self.reset(0)
        # The point is seldom quite an equilibrium of the model. It is made one.
        with np.errstate(all="ignore"):
            self._drift = self._predict() - self.y_op

    def _come_to_rest(self) -> None:
        at_rest = np.append(self.u_op, self._d_op), self.y_op
        self._u, self._y = (np.tile(each, (self._past, 1)) for each in at_rest)
        self._latest = self.y_op

    def _advance(self, acting: Array) -> Array:
        self._u, self._y = np.vstack([self._u[1:], acting]), np.vstack([self._y[1:], self._latest])
        self._latest = self._predict() - self._drift
        return np.asarray(self._latest)

    def _predict(self) -> Array:
        held = np.tile(self._u[-1], (self._future, 1))
        predicted = self._model.predict(self._u, self._y, held)
        return np.asarray(np.reshape(predicted, (self._future, -1))[0])
