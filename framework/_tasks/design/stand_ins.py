"""Plants that stand in for the real one in a preview. They rest at the mean of the data."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from framework._components.extras import bounds_of
from framework._components.protocols import Controller, Predictor
from framework._data.recording import Recording, disturbances_apart
from framework.arrays import Array
from framework.identification._scoring import window_of
from framework.lti import DelayedModel


class StandIn(ABC):
    """The data hold any measured disturbances as their last inputs."""

    def __init__(self, data: Sequence[Recording], controller: Controller) -> None:
        first = disturbances_apart(data[0][: min(len(data[0]), 100)])
        u, y = np.vstack([each.u for each in data]), np.vstack([each.y for each in data])
        self.u_op, self._d_op = np.split(u.mean(axis=0), [len(first.inputs)])
        self.u_spread, self._d_spread = np.split(u.std(axis=0), [len(first.inputs)])
        self.y_op, self.y_spread = y.mean(axis=0), np.maximum(y.std(axis=0), 1e-300)
        low, high = bounds_of(controller, len(first.inputs))
        self.dt = first.dt
        self.inputs = [
            dataclasses.replace(each, low=a, high=b, nominal=min(max(mean, a), b))
            for each, a, b, mean in zip(first.inputs, low, high, self.u_op, strict=True)
        ]
        self.outputs, self.disturbances = first.outputs, first.disturbances
        self.events: dict[float, str] = {}
        self._load, self._load_sample, self._pulse = np.zeros(len(self.u_op)), 0, range(0)

    def add_load(self, load: Array, sample: int) -> None:
        self._load, self._load_sample = load, sample
        self.events[sample * self.dt] = "load step at the inputs"

    def add_pulse(self, samples: range) -> None:
        """Raise the measured disturbances by half a standard deviation during these samples."""
        self._pulse = samples

    def measure_disturbances(self) -> Array:
        return self._d_op + self._d_spread / 2 if self._sample in self._pulse else self._d_op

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
    """An identified model, which can be exchanged between two runs."""

    def __init__(
        self, model: DelayedModel, data: Sequence[Recording], controller: Controller
    ) -> None:
        super().__init__(data, controller)
        self.model, self._rest = model, np.append(self.u_op, self._d_op)

    def _come_to_rest(self) -> None:
        self._state = np.zeros(len(self.model.a))
        self._recent = np.zeros((self.model.delays.max() + 1, self.model.inputs))

    def _advance(self, acting: Array) -> Array:
        model, length = self.model, len(self._recent)
        self._recent[self._sample % length] = acting - self._rest
        delayed = self._recent[(self._sample - model.delays) % length, model.sources]
        self._state = model.a.dot(self._state) + model.b.dot(delayed)
        return np.asarray(self.y_op + model.c.dot(self._state))


class PredictorPlant(StandIn):
    """A predictor, fed its own predictions."""

    def __init__(self, model: Predictor, data: Sequence[Recording], controller: Controller) -> None:
        super().__init__(data, controller)
        self._model, (self._past, self._future) = model, window_of(model, 1)
        self.reset(0)
        # The mean is seldom quite an equilibrium of the model. It is made one.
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
