"""What a running predictive controller knows of the plant. All signals are deviations."""

import math
from typing import Any, NamedTuple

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
        self._arguments = horizon, expected, samples, latest_output
        self._horizon, self._model, self._latest_output = horizon, expected, latest_output
        self._gain = 0.0 if samples is None else -math.expm1(-1 / samples)
        self._effect = np.eye(horizon.outputs, 0 if samples is None else horizon.outputs)
        self._at_rest = self._effect.T @ imbalance(expected, horizon)
        self._by_history, self._constant = expected[:, :-1].copy(), expected[:, -1].copy()

        # A step copies nothing but the newest values, because all of these are views.
        self.known = np.zeros(horizon.known + self._effect.shape[1])
        ends = np.cumsum([horizon.history, horizon.outputs, 1, horizon.future * horizon.outputs])
        self._stacked, self.latest, one, reference, self._used = np.split(self.known, ends)
        one[:] = 1.0
        self.history = self._stacked.reshape(horizon.past, -1)
        self.reference = reference.reshape(horizon.future, -1)
        self.last_input = self.history[-1, horizon.outputs :]
        # y(k) lies right behind the history, so one move shifts it in too.
        self._older = self.known[: horizon.history - horizon.inputs]
        self._newer = self.known[horizon.outputs + horizon.inputs : ends[1]]
        self.reset()

    def reset(self) -> None:
        self.history[:] = 0.0
        self.disturbance = np.zeros(self._effect.shape[1])

    def start(self, rows: Array) -> None:
        """Take the disturbance from these rows. Too few for that are taken to be at rest."""
        past, outputs = self._horizon.past, self._horizon.outputs
        self.history[:] = np.pad(rows, ((max(past - len(rows), 0), 0), (0, 0)), "edge")[-past:]
        self.disturbance = self._at_rest @ np.append(rows.mean(axis=0), 1.0)
        if len(rows) > past:
            predicted = windows(rows[:-1], past) @ self._model[:, :-1].T + self._model[:, -1]
            weights = (1 - self._gain) ** np.arange(len(predicted))[::-1]
            error = np.average(rows[past:, :outputs] - predicted, axis=0, weights=weights)
            self.disturbance = self._effect.T @ error

    def take_over(self, other: "Observer") -> None:
        """From the observer of another model. At rest, this moves nothing."""
        self.history[:] = other.history
        level = np.append(self.history.mean(axis=0), 1.0)
        self.disturbance = other.disturbance + (self._at_rest - other._at_rest) @ level

    def expected(self) -> Array:
        """y(k), as predicted from the samples before it."""
        predicted: Array = self._by_history.dot(self._stacked) + self._constant
        return predicted + self.disturbance if self._gain else predicted

    def measure(self) -> None:
        """Complete ``known``, once y(k) is in ``latest``."""
        if self._gain:
            before = self.disturbance
            self.disturbance = before + self._gain * (self.latest - self.expected())
            self._used[:] = self.disturbance if self._latest_output else before

    def advance(self, u: Array) -> None:
        self._older[:] = self._newer
        self.last_input[:] = u

    def __getstate__(self) -> tuple[object, ...]:
        """A copy or a pickle would make arrays of their own of the views."""
        return self._arguments, self.known, self.disturbance

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        Observer.__init__(self, *state[0])
        self.known[:], self.disturbance = state[1:]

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
