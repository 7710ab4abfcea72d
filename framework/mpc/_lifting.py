"""Lifting: a prediction that is linear in nonlinear features of the recent samples.

No planned input enters a feature, so the problem of a step stays a quadratic program.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from framework._data.recording import Recording
from framework._errors import Error
from framework.arrays import Array, as_signal
from framework.hankel import windows
from framework.identification.regression import least_squares
from framework.mpc._observer import Observer
from framework.supervision import bounded

USE_LIFTING = "Define features_of to lift the past into features. The plan must enter linearly."


@dataclass(frozen=True, eq=False)
class Lifting:
    """Features of delay coordinates, less their linear part, and their effect on a prediction.

    A formulation holds one as ``lifting``, and its problem finds the features in ``known.state``.
    """

    function: Callable[[Array], Array]
    """A controller's ``features_of``."""
    mixing: Array
    """The features are [function(coordinates), coordinates, 1] @ mixing."""
    effect: Array
    """What each feature adds to the predicted outputs, shaped (future * outputs, features)."""

    @staticmethod
    def coordinates(recording: Recording, past: int) -> Array:
        """Return a row for each run of ``past`` samples [y, u], without its last inputs."""
        return windows(np.hstack([recording.y, recording.u]), past)[:, : -len(recording.inputs)]

    @classmethod
    def of(
        cls, function: Callable[[Array], Array], data: Sequence[Recording], past: int, affine: bool
    ) -> Self:
        """Scale the features and remove their linear part in the data. They have no effect yet."""
        rows = np.vstack([cls.coordinates(each, past) for each in data])
        raw = as_signal(function(rows.copy()), "The result of features_of")
        if len(raw) != len(rows):
            raise Error(f"features_of must return {len(rows)} rows here, but gave {len(raw)}.")
        linear = np.column_stack([rows, np.full(len(rows), float(affine))])
        parts = np.transpose([least_squares(linear, each)[0] for each in raw.T])
        size = np.where(np.ptp(raw, axis=0) > 0, raw.std(axis=0), 1.0)
        return cls(function, np.vstack([np.eye(len(size)), -parts]) / size, raw[:0])

    def __call__(self, rows: Array) -> Array:
        """Return the features. One that is not finite is zero, which leaves the linear model."""
        with np.errstate(all="ignore"):
            raw = np.column_stack([self.function(rows.copy()), rows, np.ones(len(rows))])
            features = raw @ self.mixing
        return bounded(np.where(np.isfinite(features), features, 0.0))


class LiftingObserver(Observer):
    """Adds the features to the parameters. With a steady ``target``, they count from its own."""

    def __init__(self, *arguments: Any) -> None:
        *plain, self._lifting, self._origin, self._target = arguments
        super().__init__(*plain)
        self._arguments = arguments

    def reset(self) -> None:
        super().reset()
        self.change = np.zeros(self._layout.outputs + self._layout.inputs)
        """How far the limits moved that target at the last step."""

    def __getstate__(self) -> tuple[object, ...]:
        return *super().__getstate__(), self.change

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state)
        self.change[:] = state[-1]

    def predicted(self) -> Array:
        first: Array = self._lifting.effect[: self._layout.outputs]
        return self.expected() + first @ self._features(self._stacked, self.bias)

    def update(self, y: Array, y_op: Array) -> bool:
        lost, parts = super().update(y, y_op), self._parts
        window = np.append(self._stacked, parts.latest)
        start = self._layout.channels * self._latest_output
        parts.state[:] = self._features(window[start:], parts.bias)
        return lost

    def matrices(self) -> Any:
        raise Error(
            "The controller lifts its measurements into features, so it has no linear law to "
            "export or to analyse. Run it from Python, with framework.save and framework.load."
        )

    def _features(self, window: Array, bias: Array) -> Array:
        rows, d = [window[: len(self._origin)]], self.forecast[0]
        if self._layout.offset_free:
            at_rest = self._target @ np.concatenate([self._reference[1], bias, d, [1.0]])
            rows.append(np.resize(np.append(at_rest + self.change, d), len(self._origin)))
        features = self._lifting(self._origin + rows)
        return np.asarray(features[0] - features[1:].sum(axis=0))
