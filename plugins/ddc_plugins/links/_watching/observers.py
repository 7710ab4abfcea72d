"""Comparing a plant's signals with its local models, whether or not those are stable."""

import math

import numpy as np

from ddc_plugins.links._watching.design import scales_of
from framework.arrays import Array
from framework.deployment import DesignBasis
from framework.lti import DelayedModel

# A mode that shows this much less than the others in the outputs is taken to be unobservable.
_UNOBSERVABLE = 1e-11


class Observers:
    """An observer for each local model, in increments, so that no constant load or offset shows.

    With the model in the coprime factors G = N / M, an observer's innovation is M y - N u. The two
    terms are kept apart: M y is what the outputs did, and N u is what the inputs should have made
    them do. Both filters are stable, and their ratio is that of the true gain to the model's. For
    a well-damped plant, M only takes off a moving average over the response time.
    """

    def __init__(self, basis: DesignBasis, response_time: float) -> None:
        first = basis.models[0]
        self._inputs, outputs = first.inputs, first.outputs
        self._y_scale = scales_of(basis)[-outputs:]
        count, states = len(basis.models), outputs + max(len(each.a) for each in basis.models)
        taps = max(len(each.delays) for each in basis.models)
        self._transition = np.zeros((count, states, states))
        self._by_inputs = np.zeros((count, states, taps))
        self._by_outputs = np.zeros((count, states, outputs))
        delays, sources = np.zeros((2, count, taps, 1), dtype=np.intp)
        for i, model in enumerate(basis.models):
            a, b, c = _in_increments(model.scaled(np.ones(model.inputs), 1 / self._y_scale))
            gain = a @ _least_gain(a, c, math.exp(-0.5 / response_time))
            self._transition[i, : len(a), : len(a)] = a - gain @ c
            self._by_inputs[i, : len(a), : b.shape[1]] = b
            self._by_outputs[i, : len(a)] = gain
            delays[i, : b.shape[1], 0], sources[i, : b.shape[1], 0] = model.delays, model.sources
        self._taps = sources - self._inputs * delays
        self._moves = np.zeros((delays.max() + 1) * self._inputs)
        self._state = np.zeros((count, states, 2))
        self.start(np.zeros(self._inputs), np.zeros(outputs))

    def start(self, u: Array, y: Array) -> None:
        """Take the plant to rest here."""
        self._u, self._y_start, self._newest = u, y, 0
        self._state[:], self._moves[:] = 0.0, 0.0

    def step(self, u: Array, y: Array, is_lost: bool = False) -> tuple[Array, Array]:
        """Return M y and N u in logged ranges, each shaped (models, outputs).

        If ``is_lost``, y may hold NaN, for which each model's own prediction stands in.
        """
        from_y, from_u = self._state[:, : len(y), 0], self._state[:, : len(y), 1]
        y = ((y - self._y_start) / self._y_scale)[np.newaxis]
        if is_lost:
            y = np.where(np.isnan(y), from_y + from_u, y)
        self._newest = newest = (self._newest + self._inputs) % len(self._moves)
        self._moves[newest : newest + self._inputs], self._u = u - self._u, u
        self._state = state = self._transition @ self._state
        state[:, :, :1] += self._by_outputs @ y[:, :, np.newaxis]
        state[:, :, 1:] += self._by_inputs @ self._moves[self._taps + newest]
        return y - from_y, from_u


def _in_increments(model: DelayedModel) -> tuple[Array, Array, Array]:
    """The state is y and the change of x, and the input is the change of u."""
    outputs, states = model.c.shape
    a = np.block([[np.eye(outputs), model.c @ model.a], [np.zeros((states, outputs)), model.a]])
    return a, np.vstack([model.c @ model.b, model.b]), np.eye(outputs, len(a))


def _least_gain(a: Array, c: Array, radius: float) -> Array:
    """The observer gain that mirrors the poles beyond the radius in it, and leaves the others.

    It is the Kalman gain for a / radius without process noise, from the information form.
    """
    from scipy.linalg import schur, solve_discrete_lyapunov

    form, vectors, slow = schur(a, sort=lambda real, imag: math.hypot(real, imag) > radius)
    back, seen = radius * np.linalg.inv(form[:slow, :slow]), c @ vectors[:, :slow]
    information = solve_discrete_lyapunov(back.T, seen.T @ seen, method="bilinear")
    scale = 1 / np.sqrt(np.maximum(information.diagonal(), _UNOBSERVABLE**2))
    inverse = np.linalg.pinv(information * np.outer(scale, scale), _UNOBSERVABLE, hermitian=True)
    return np.asarray(vectors[:, :slow] @ (inverse * np.outer(scale, scale)) @ seen.T)
