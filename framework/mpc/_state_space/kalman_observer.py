"""The Kalman filter and the delay lines of a running controller. All signals are deviations."""

import math
from typing import Any

import numpy as np

from framework.arrays import Array
from framework.mpc._observer import ObserverMatrices, Signals, fill_forecast, stacked
from framework.mpc._state_space.design import StateSpaceDesign, Tuning
from framework.supervision import bounded


class KalmanObserver:
    """Keeps the parameter vector of a ``StateSpaceDesign``, as ``Observer`` does a formulation's.

    ``state`` is what is known before y(k) is measured.
    """

    def __init__(self, design: StateSpaceDesign, tuning: Tuning) -> None:
        spec, model, places = design.spec(tuning), design.disturbances.augmented, design.places
        self._layout, self._latest_output, self._places = spec.layout, spec.latest_output, places
        self._c = model.c
        self._gain = design.disturbances.observer_gain(
            tuning.filter_samples, tuning.offset_samples, tuning.load_covariance
        )
        self._points = design.prediction.points
        self._update = _update_matrix(design, tuning)
        heads = np.array([each[0] for each in places.lines])
        self.last_input_places, self._last_d = np.split(heads, [spec.layout.inputs])
        self._rest = self._rest_matrix()
        self.parameters = np.zeros(spec.layout.size)
        self.parameters[spec.layout.slices["one"]] = 1.0
        # This holds [state after y(k); forecast; u(k)], on which the update acts.
        self._known = np.zeros(places.size + spec.layout.inputs)
        self.state = np.zeros(places.states)
        self.forecast = np.zeros(places.forecast.shape)
        self.reset()

    @property
    def last_input(self) -> Array:
        return np.asarray(self.state[self.last_input_places])

    def reset(self) -> None:
        self.state[:] = 0.0
        self.unseen = np.zeros(len(self._last_d), dtype=bool)

    def start(self, rows: Array) -> None:
        """Take the plant to have rested at the first of the rows [y, u, d], and follow the rest."""
        outputs, inputs = self._layout.outputs, self._layout.inputs
        self.unseen[:] = rows.shape[1] < self._rest.shape[1]
        rows = np.pad(rows, ((0, 0), (0, self._rest.shape[1] - rows.shape[1])))
        self.state[:] = self._rest @ rows[0]
        for row in rows[1:]:
            self.forecast[:] = row[outputs + inputs :]
            self.update(row[:outputs], np.zeros(outputs))
            self.advance(row[outputs : outputs + inputs])

    def take_over(self, other: "KalmanObserver") -> None:
        """Keep the other's distance from rest, and explain that rest by this model."""
        expected = other._c @ other.state[: len(self._gain)]
        level = np.concatenate([expected, other.last_input, other.state[self._last_d]])
        self.state[:] = other.state + (self._rest - other._rest) @ level
        self.forecast[:], self.unseen[:] = other.forecast, other.unseen

    def set_reference(self, rows: Array) -> Array:
        # A point gets the mean over the samples that it stands for, so a step arrives smoothly.
        ends = np.append(0, self._points)
        known = np.minimum(ends, len(rows) - 1)
        sums = np.cumsum(rows - rows[-1], axis=0)[known]
        at_points: Array = rows[-1] + np.diff(sums, axis=0) / np.diff(ends)[:, np.newaxis]
        self.parameters[self._layout.slices["reference"]] = at_points.ravel()
        return at_points

    def set_forecast(self, rows: Array) -> bool:
        if np.count_nonzero(first_seen := self.unseen & np.isfinite(rows[0])):
            # Otherwise the first value after a start would look like a step and move the input.
            level = np.where(first_seen, rows[0], 0.0)
            self.state += self._rest[:, -len(level) :] @ level
            self.unseen &= ~first_seen
        return fill_forecast(self.forecast, rows, self.state[self._last_d])

    def update(self, y: Array, y_op: Array) -> None:
        states, estimated, size = len(self.state), len(self._gain), self._places.size
        innovations = y - y_op - self._c.dot(self.state[:estimated])
        if not math.isfinite(sum(innovations.tolist())):
            innovations = np.where(np.isfinite(innovations), innovations, 0.0)
            # An unstable model that runs on its own predictions would overflow.
            self.state[:] = bounded(self.state)
        self._known[:states], self._known[states:size] = self.state, self.forecast.ravel()
        self._known[:estimated] += self._gain.dot(innovations)
        self.parameters[:size] = self._known[:size]
        if not self._latest_output:
            self.parameters[:estimated] = self.state[:estimated]

    def advance(self, u: Array) -> None:
        self._known[self._places.size :] = u
        self.state[:] = self._update @ self._known

    def applied(self, u: Array) -> None:
        self.state += self._update[:, self._places.size :] @ (u - self.last_input)

    def matrices(self) -> ObserverMatrices:
        layout, (c, gain) = self._layout, self._padded()
        signals = Signals.of(len(self.state), self.forecast.size, layout)
        corrected = signals.x + gain @ signals.innovation
        return ObserverMatrices(
            expected=np.pad(c.toarray(), ((0, 0), (0, 1))),
            parameters=stacked(
                corrected if self._latest_output else signals.x,
                signals.forecast,
                signals.y,
                signals.one,
                signals.reference(layout.future),
            ),
            update=self._update @ stacked(corrected, signals.forecast, signals.u),
            rest=np.pad(self._rest, ((0, 0), (0, 1))),
        )

    def _padded(self) -> tuple[Any, Any]:
        """The output matrix and the gain, as sparse matrices for the whole state."""
        from scipy import sparse

        more = 0, self._places.states - len(self._gain)
        return sparse.csr_array(np.pad(self._c, ((0, 0), more))), sparse.csr_array(
            np.pad(self._gain, (more, (0, 0)))
        )

    def _rest_matrix(self) -> Array:
        """The matrix that gives the state from [y; u; d], for a plant that has stayed there."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        places, (c, gain) = self._places, self._padded()
        by_state, by_u = self._update[:, : places.states], self._update[:, places.size :]
        held = np.tile(np.eye(len(self._last_d)), (len(places.forecast), 1))
        driven = [
            (by_state @ gain).toarray(),
            by_u.toarray(),
            self._update[:, places.states : places.size] @ held,
        ]
        change = sparse.eye_array(places.states) * (1 + 1e-15) - by_state + by_state @ gain @ c
        return np.asarray(splu(sparse.csc_array(change)).solve(np.hstack(driven)))


def _update_matrix(design: StateSpaceDesign, tuning: Tuning) -> Any:
    """The sparse matrix that gives the next state from [state after y(k); forecast; u(k)]."""
    from scipy import sparse

    places, inputs = design.places, len(tuning.r)
    identity = sparse.eye_array(places.size + inputs, format="csr")
    measured = [identity[[each]] for each in places.forecast[0]]

    def signals(present: list[Any], lines: list[Any]) -> list[Any]:
        """For each input, its values at k, k-1, ..."""
        return [
            sparse.vstack([now, identity[line]], format="csr")
            for now, line in zip(present, lines, strict=True)
        ]

    def advanced(model: Any, state: Any, recent: list[Any]) -> Any:
        taps = sparse.vstack(
            [recent[j][[delay]] for j, delay in zip(model.sources, model.delays, strict=True)]
        )
        return sparse.csr_array(model.a) @ identity[state] + sparse.csr_array(model.b) @ taps

    recent = signals([identity[[places.size + j]] for j in range(inputs)] + measured, places.lines)
    rows = [
        advanced(design.disturbances.augmented, places.estimate, recent),
        *(each[:-1] for each in recent),
    ]
    if (plan := design.feedforward(tuning)) is not None:
        first = [sparse.csr_array(np.pad(plan[[j]], ((0, 0), (0, inputs)))) for j in range(inputs)]
        shadow = signals(first, places.shadow_lines)
        rows += [
            advanced(design.model, places.shadow, shadow + recent[inputs:]),
            *(each[:-1] for each in shadow),
        ]
    return sparse.vstack(rows, format="csr")
