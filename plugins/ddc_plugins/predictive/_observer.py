"""What a running predictive controller knows of the plant. All signals are deviations."""

import math
from typing import NamedTuple

import numpy as np

from ddc_plugins.predictive._offset import imbalance
from ddc_plugins.predictive._problem import Horizon
from framework.arrays import Array
from framework.hankel import windows


class Matrices(NamedTuple):
    """The observer with the state x = [history; disturbance], as ``ExplicitLaw`` describes it."""

    expected: Array
    known: Array
    """Gives the known vector from [x; y; set point; 1]."""
    update: Array
    rest: Array


class Observer:
    """The last ``past`` samples of [y, u], and the filtered error of the one-step model.

    ``samples`` is the filter's time constant. With None there is no filter, and the disturbance
    is empty.
    """

    def __init__(
        self, horizon: Horizon, expected: Array, samples: float | None, latest_output: bool
    ) -> None:
        self._horizon, self._model, self._latest_output = horizon, expected, latest_output
        self._gain = 0.0 if samples is None else -math.expm1(-1 / samples)
        self._effect = np.eye(horizon.outputs, 0 if samples is None else horizon.outputs)
        self._at_rest = self._effect.T @ imbalance(expected, horizon)
        self.reset()

    def reset(self) -> None:
        horizon = self._horizon
        self.history = np.zeros((horizon.past, horizon.outputs + horizon.inputs))
        self.disturbance = np.zeros(self._effect.shape[1])

    def start(self, rows: Array) -> None:
        """Take the disturbance from these rows. Too few for that are taken to be at rest."""
        past, outputs = self._horizon.past, self._horizon.outputs
        self.history = np.pad(rows, ((max(past - len(rows), 0), 0), (0, 0)), "edge")[-past:].copy()
        self.disturbance = self._at_rest @ np.append(rows.mean(axis=0), 1.0)
        if len(rows) > past:
            predicted = windows(rows[:-1], past) @ self._model[:, :-1].T + self._model[:, -1]
            weights = (1 - self._gain) ** np.arange(len(predicted))[::-1]
            error = np.average(rows[past:, :outputs] - predicted, axis=0, weights=weights)
            self.disturbance = self._effect.T @ error

    @property
    def last_input(self) -> Array:
        """A view, so that it can be corrected."""
        return self.history[-1, self._horizon.outputs :]

    def expected(self) -> Array:
        """y(k), as predicted from the samples before it."""
        predicted: Array = self._model @ np.append(self.history, 1.0)
        return predicted + self._effect @ self.disturbance

    def measure(self, y: Array, reference: Array) -> Array:
        """Take in y(k), and give the known vector of this step's problem."""
        before = self.disturbance
        if self._gain:
            self.disturbance = before + self._gain * (y - self.expected())
        d = self.disturbance if self._latest_output else before
        return np.concatenate([self.history.ravel(), y, [1.0], reference.ravel(), d])

    def advance(self, y: Array, u: Array) -> None:
        self.history[:-1] = self.history[1:]
        self.history[-1, : len(y)], self.history[-1, len(y) :] = y, u

    def matrices(self) -> Matrices:
        horizon, inputs, outputs = self._horizon, self._horizon.inputs, self._horizon.outputs
        sizes = np.array([horizon.history, len(self.disturbance), outputs, outputs, 1, inputs])
        history, d, y, r, one, u = np.split(np.eye(sizes.sum()), np.cumsum(sizes)[:-1])
        expected = self._model @ np.vstack([history, one]) + self._effect @ d
        after = d + self._gain * self._effect.T @ (y - expected)
        known = [history, y, one, *[r] * horizon.future, after if self._latest_output else d]
        held = np.tile(np.eye(outputs + inputs, outputs + inputs + 1), (horizon.past, 1))
        return Matrices(
            expected=expected @ np.vstack([history, d, one]).T,
            known=np.vstack(known)[:, :-inputs],
            update=np.vstack([history[outputs + inputs :], y, u, after]),
            rest=np.vstack([held, self._at_rest]),
        )
