"""The transient predictor of Moffat, Dörfler and Chiuso (CDC 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from ddc_plugins.predictive._data import HankelData, hankel_data
from ddc_plugins.predictive._prediction import LinearPrediction
from framework.arrays import Array, as_signal
from framework.options import Component, Count


@dataclass(kw_only=True)
class TransientPredictor(Component):
    """A causal multi-step predictor, with an ARX model of its own for each future step.

    Step j is the least-squares fit of y(k+j) on the ``past + j`` samples of y and u before it. All
    steps are fitted on the same Hankel matrix. Where the data leave coefficients undetermined, as
    noise-free data do, the smallest are taken.
    """

    past: Count = 10
    """Samples of history that a prediction starts from. At least the order of the plant."""
    future: Count = 20
    """Samples predicted."""
    affine: bool = True
    """Fit a constant term, so the operating point may lie anywhere. Otherwise it is zero."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._prediction: LinearPrediction | None = None

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        recordings = framework.as_recordings(recording)
        self._prediction = fit_transient(recordings, self.past, self.future, self.affine)
        return self

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Array:
        """y(k), ..., y(k + future - 1), shaped (future, outputs).

        ``u_past`` and ``y_past`` have ``past`` rows that end at k-1. ``u_future`` has ``future``
        rows that start at k.
        """
        if self._prediction is None:
            raise framework.Error("Call the predictor's fit before its predict.")
        inputs, outputs = len(self._prediction.u_op), len(self._prediction.y_op)
        return self._prediction(
            _window(u_past, "u_past", self.past, inputs),
            _window(y_past, "y_past", self.past, outputs),
            _window(u_future, "u_future", self.future, inputs),
        )


def fit_transient(
    recordings: Sequence[framework.Recording], past: int, future: int, affine: bool
) -> LinearPrediction:
    """[H_p, H_u] = (I - Phi_y)^-1 [Phi_p, Phi_u], with the rows of Phi from each step's fit."""
    from scipy.linalg import solve_triangular

    data = hankel_data(recordings, past + future, affine)
    outputs = data.outputs
    position = np.arange(len(data.factor)).reshape(past + future, -1)
    history = position[:past].ravel()
    future_y, future_u = position[past:, :outputs].ravel(), position[past:, outputs:].ravel()

    phi = _regress_on_earlier(data, position[past:, 0])
    offset = data.means[future_y] - phi @ data.means
    chained = solve_triangular(
        np.eye(len(future_y)) - phi[:, future_y],
        np.column_stack([phi, offset]),
        lower=True,
        unit_diagonal=True,
    )
    scale = np.tile(data.scale, past + future)
    chained = scale[future_y, np.newaxis] * chained / np.append(scale, 1.0)
    return LinearPrediction(
        from_past=np.ascontiguousarray(chained[:, history]),
        from_inputs=np.ascontiguousarray(chained[:, future_u]),
        constant=chained[:, -1].copy(),
        u_op=data.centre[outputs:],
        y_op=data.centre[:outputs],
    )


def _regress_on_earlier(data: HankelData, starts: Sequence[int] | np.ndarray) -> Array:
    """Fit the outputs at each of the columns ``starts`` on all the columns before them."""
    from scipy.linalg import lstsq, solve_triangular

    factor, outputs = data.factor, data.outputs
    # No leading block is worse conditioned than the largest one.
    full_rank = np.linalg.cond(factor[: starts[-1], : starts[-1]]) * data.rounding < 1
    phi = np.zeros((len(starts), outputs, len(factor)))
    for step, start in enumerate(starts):
        earlier, target = factor[:start, :start], factor[:start, start : start + outputs]
        if full_rank:
            weights = solve_triangular(earlier, target)
        else:
            # Back-substitution would divide by rounding error and return huge gains in silence.
            weights = lstsq(earlier, target, cond=data.rounding, lapack_driver="gelsy")[0]
        phi[step, :, :start] = weights.T
    return phi.reshape(-1, len(factor))


def _window(value: ArrayLike, name: str, samples: int, channels: int) -> Array:
    signal = as_signal(value, name)
    if signal.shape != (samples, channels):
        hint = " Is it transposed?" if signal.shape == (channels, samples) else ""
        raise framework.Error(
            f"{name} must have shape {(samples, channels)}, which is (samples, channels), "
            f"but has shape {np.shape(value)}.{hint}"
        )
    return signal
