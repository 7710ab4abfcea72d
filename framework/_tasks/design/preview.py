"""The closed loop on a model that was learned from the log."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from framework._components.extras import bounds_of
from framework._components.protocols import Controller, Predictor
from framework._data.recording import Recording, disturbances_apart
from framework._data.reference import Reference
from framework._experiment.loop import run_loop, run_samples
from framework._experiment.run import Run
from framework.arrays import Array
from framework.identification._scoring import window_of

# A step response is followed for this long, or until it is this many standard deviations.
_PROBE_SAMPLES, _RUNAWAY = 400, 1e3
_SHORTEST, _EARLY = 300, 20


@dataclass(frozen=True, eq=False)
class Preview:
    run: Run
    reference: Reference
    unstable_model: bool


class _LearnedPlant:
    """A predictor, fed its own predictions. It rests at the mean of the data.

    The data hold any measured disturbances as their last inputs.
    """

    def __init__(self, model: Predictor, data: Sequence[Recording], controller: Controller) -> None:
        self._model, (self._past, self._future) = model, window_of(model, 1)
        first = disturbances_apart(data[0])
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
        self.reset(0)
        # The mean is seldom quite an equilibrium of the model. It is made one.
        self._drift = self._predict() - self.y_op

    def add_load(self, load: Array, sample: int) -> None:
        self._load, self._load_sample = load, sample
        self.events[sample * self.dt] = "load step at the inputs"

    def add_pulse(self, samples: range) -> None:
        """Raise the measured disturbances by half a standard deviation during these samples."""
        self._pulse = samples

    def measure_disturbances(self) -> Array:
        return self._d_op + self._d_spread / 2 if self._sample in self._pulse else self._d_op

    def reset(self, seed: int) -> Array:
        at_rest = np.append(self.u_op, self._d_op), self.y_op
        self._u, self._y = (np.tile(each, (self._past, 1)) for each in at_rest)
        self._latest, self._sample = self.y_op, 0
        return np.array(self._latest)

    def step(self, u: ArrayLike) -> Array:
        acting = np.asarray(u) + self._load * (self._sample >= self._load_sample)
        acting = np.append(acting, self.measure_disturbances())
        self._u, self._y = np.vstack([self._u[1:], acting]), np.vstack([self._y[1:], self._latest])
        self._latest, self._sample = self._predict() - self._drift, self._sample + 1
        return np.array(self._latest)

    def _predict(self) -> Array:
        held = np.tile(self._u[-1], (self._future, 1))
        with np.errstate(all="ignore"):
            y: Array = np.reshape(self._model.predict(self._u, self._y, held), (self._future, -1))[
                0
            ]
        return y


def preview(
    controller: Controller,
    model: Predictor,
    data: Sequence[Recording],
    reference: Mapping[str, Any],
    duration: float | None,
) -> Preview:
    """Simulate a step of the reference, a pulse of any measured disturbances, and then a load.

    The step goes where the inputs can take the outputs, also if there are fewer of them. The user's
    options replace what is chosen here.
    """
    plant = _LearnedPlant(model, data, controller)
    response = _step_response(plant, plant.u_spread / 2)
    size = np.abs(response).max(axis=1)
    unsettled = np.abs(response - response[-1]).max(axis=1) > 0.05 * size.max()
    samples = max(6 * int(np.flatnonzero(unsettled).max(initial=0)), _SHORTEST)
    samples = run_samples(duration, plant.dt, samples)
    amplitude = plant.y_spread * response[-1] / max(size[-1], 1.0)
    wanted = Reference(**{"shape": "step", "amplitude": amplitude.tolist(), **reference})
    plant.add_load(-plant.u_spread / 4 / max(size[:_EARLY].max(), 1.0), samples // 2)
    plant.add_pulse(range(3 * samples // 10, 4 * samples // 10))

    setpoints = wanted.generate(samples, len(plant.outputs), plant.dt)
    rest = plant.u_op[np.newaxis], plant.y_op[np.newaxis]
    run = run_loop(plant, controller, setpoints, 0, "Preview", history=rest)
    controller.reset()
    return Preview(run, wanted, unstable_model=len(response) < _PROBE_SAMPLES)


def _step_response(plant: _LearnedPlant, step: Array) -> Array:
    """Return the response to a step of the inputs, in standard deviations of the outputs."""
    response = [(plant.reset(0) - plant.y_op) / plant.y_spread]
    while len(response) < _PROBE_SAMPLES and np.abs(response[-1]).max() < _RUNAWAY:
        response.append((plant.step(plant.u_op + step) - plant.y_op) / plant.y_spread)
    return np.array(response)
