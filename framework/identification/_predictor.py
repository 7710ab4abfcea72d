"""The base of a linear multi-step predictor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from framework._data.recording import Recording, as_recordings
from framework._errors import Error
from framework.arrays import Array, as_signal
from framework.identification._order import HorizonLength, Past, require_fits
from framework.lti import LinearPrediction
from framework.options import Component


@dataclass(kw_only=True)
class LinearPredictor(Component, ABC):
    """Base of a predictor that learns y_future = H_p z_past + H_u u_future + constant.

    A subclass writes ``learn``. It then works as ``controller=predictive predictor=NAME`` too.
    """

    past: Past = 10
    """The past horizon, or model order, in samples: at least the plant's order. `auto` chooses it
    from the data."""
    future: HorizonLength = 20
    """The prediction horizon, in samples."""
    affine: bool = True
    """Fit a constant term, so the operating point may lie anywhere. Otherwise it is zero."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._prediction: LinearPrediction | None = None

    @abstractmethod
    def learn(self, recordings: Sequence[Recording]) -> LinearPrediction:
        """Return the prediction that these recordings give, for ``self.future`` samples."""

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        """Learn from one recording or a list. Measured disturbances become the last inputs."""
        recordings = [each.disturbances_as_inputs() for each in as_recordings(recording)]
        require_fits(self.past, self.future, len(recordings[0].inputs + recordings[0].outputs))
        self._prediction = self.learn(recordings)
        return self

    def matrices(self) -> LinearPrediction:
        """Return H_p, H_u, the constant and the operating point."""
        if self._prediction is None:
            raise Error("Call the predictor's fit before its predict or matrices.")
        return self._prediction

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Array:
        """Return y(k), ..., y(k + future - 1), shaped (future, outputs).

        ``u_past`` and ``y_past`` have ``past`` rows that end at k-1. ``u_future`` has ``future``
        rows that start at k. With ``past="auto"``, that is ``matrices().past`` rows or more.
        """
        prediction = self.matrices()
        inputs, outputs = len(prediction.u_op), len(prediction.y_op)
        or_more = self.past == "auto"
        return prediction(
            _window(u_past, "u_past", prediction.past, inputs, or_more),
            _window(y_past, "y_past", prediction.past, outputs, or_more),
            _window(u_future, "u_future", self.future, inputs),
        )


def _window(
    value: ArrayLike, name: str, samples: int, channels: int, or_more: bool = False
) -> Array:
    signal = as_signal(value, name)[-samples if or_more else 0 :]
    if signal.shape != (samples, channels):
        hint = " Is it transposed?" if signal.shape == (channels, samples) else ""
        raise Error(
            f"{name} must have shape {(samples, channels)}, which is (samples, channels), "
            f"but has shape {np.shape(value)}.{hint}"
        )
    return signal
