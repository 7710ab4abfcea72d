"""What the linear predictors share: their options, their use, and chaining one-step models."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.predictive._data import HankelData, require_small
from ddc_plugins.predictive._order import best_order
from framework.arrays import Array, as_signal
from framework.options import Component

LONGEST_HORIZON = 1000
Samples: TypeAlias = Annotated[int, Field(ge=1, le=LONGEST_HORIZON)]
Past: TypeAlias = Samples | Literal["auto"]


@dataclass(kw_only=True)
class LinearPredictor(Component, ABC):
    """Learns y_future = H_p z_past + H_u u_future + constant."""

    past: Past = 10
    """Samples of history that a prediction starts from: the plant's order or more, or `auto`."""
    future: Samples = 20
    """Samples predicted."""
    affine: bool = True
    """Fit a constant term, so the operating point may lie anywhere. Otherwise it is zero."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._prediction: framework.LinearPrediction | None = None

    @abstractmethod
    def _learn(self, recordings: Sequence[framework.Recording]) -> framework.LinearPrediction: ...

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        recordings = framework.as_recordings(recording)
        require_fits(self.past, self.future, len(recordings[0].inputs + recordings[0].outputs))
        self._prediction = self._learn(recordings)
        return self

    def matrices(self) -> framework.LinearPrediction:
        """H_p, H_u, the constant and the operating point."""
        if self._prediction is None:
            raise framework.Error("Call the predictor's fit before its predict or matrices.")
        return self._prediction

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Array:
        """y(k), ..., y(k + future - 1), shaped (future, outputs).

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


def require_fits(past: Past, future: int, channels: int) -> None:
    """Refuse horizons that would take too much memory."""
    require_small((1 if past == "auto" else past) + future, channels)


def chosen(past: Past, future: int, affine: bool, recordings: Sequence[framework.Recording]) -> int:
    return best_order(recordings, affine, future) if past == "auto" else past


def chained(data: HankelData, past: int, phi: Array, offset: Array) -> framework.LinearPrediction:
    """[H_p, H_u] = (I - Phi_y)^-1 [Phi_p, Phi_u], in the user's units.

    ``phi`` has a row for each future output and a column for each entry of a normalised window.
    No output may depend on itself or on a later output.
    """
    from scipy.linalg import solve_triangular

    outputs = data.outputs
    position = np.arange(phi.shape[1]).reshape(-1, len(data.scale))
    history = position[:past].ravel()
    future_y, future_u = position[past:, :outputs].ravel(), position[past:, outputs:].ravel()
    solved = solve_triangular(
        np.eye(len(future_y)) - phi[:, future_y],
        np.column_stack([phi, offset]),
        lower=True,
        unit_diagonal=True,
    )
    scale = np.tile(data.scale, len(position))
    solved = scale[future_y, np.newaxis] * solved / np.append(scale, 1.0)
    return framework.LinearPrediction(
        from_past=solved[:, history],
        from_inputs=solved[:, future_u],
        constant=solved[:, -1],
        u_op=data.centre[outputs:],
        y_op=data.centre[:outputs],
    )


def _window(
    value: ArrayLike, name: str, samples: int, channels: int, or_more: bool = False
) -> Array:
    signal = as_signal(value, name)[-samples if or_more else 0 :]
    if signal.shape != (samples, channels):
        hint = " Is it transposed?" if signal.shape == (channels, samples) else ""
        raise framework.Error(
            f"{name} must have shape {(samples, channels)}, which is (samples, channels), "
            f"but has shape {np.shape(value)}.{hint}"
        )
    return signal
