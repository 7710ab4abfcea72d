"""The lengths of the horizons, and choosing the model order by cross-validation."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from framework._data.recording import Recording
from framework.arrays import Array
from framework.identification._hankel_data import (
    LARGEST_WINDOW,
    count_windows,
    hankel_data,
    normalised,
    require_small,
)
from framework.identification._shrinkage import shrunk_regression
from framework.identification.regression import thinned

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40)
_FOLDS, _STEPS = 5, 20
# Bounds on the work. More rows or starts than these no longer change the ranking.
_MOST_COEFFICIENTS, _MOST_ROWS, _MOST_STARTS = 400, 20_000, 400
# An order whose error is 3.5 % above the best has half its weight. Chosen on simulated logs.
_SHARPNESS, _LEAST_WEIGHT = 20, 0.02
# An error below this, in standard deviations, is rounding.
_EXACT = 1e-8
# On a simpler input, such as one sinusoid, any plant looks as if it were of first order.
_LEAST_DEPTH = 3

LONGEST_HORIZON = 1000
HorizonLength: TypeAlias = Annotated[int, Field(ge=1, le=LONGEST_HORIZON)]
Past: TypeAlias = HorizonLength | Literal["auto"]
"""The type of the option ``past``: a model order in samples, or "auto"."""


def require_fits(past: Past, future: int, channels: int) -> None:
    """Refuse horizons that would take too much memory."""
    require_small((1 if past == "auto" else past) + future, channels)


def resolve_past(past: Past, recordings: Sequence[Recording], affine: bool, future: int) -> int:
    """Return ``past`` if it is a number, and for "auto" the ARX order that predicts best.

    Only orders that leave enough windows of ``past + future`` samples are considered.
    """
    if past != "auto":
        return past
    weights = order_weights(recordings, affine, future)
    return max(weights, key=weights.__getitem__)


def order_weights(
    recordings: Sequence[Recording], affine: bool, future: int = 1
) -> dict[int, float]:
    """Return the ARX orders that predict well, with weights that add up to one.

    Orders up to 40 are compared by five-fold cross-validation of predictions 1 to 20 steps ahead.

    Args:
        recordings: The data.
        affine: Whether the models have a constant term.
        future: How many samples follow the past in the windows that the caller will need.
    """
    orders, z, age, targets = _candidates(recordings, affine, future)
    outputs = len(recordings[0].outputs)
    if len(orders) == 1:
        return {orders[0]: 1.0}

    folds = np.array_split(targets, _FOLDS)
    factors = [_factor(z, fold, orders[-1], outputs, affine) for fold in folds]
    logarithms = []
    for i, fold in enumerate(folds):
        others = np.linalg.qr(np.vstack(factors[:i] + factors[i + 1 :]), mode="r")
        windows = len(targets) - len(fold)
        models = (_model(np.asarray(others), n, z.shape[1], outputs, windows) for n in orders)
        errors = [_error(model, z, age, fold) for model in models]
        logarithms.append(np.log(np.clip(errors, _EXACT, 1e100)).mean(axis=1))
    error = np.exp(np.mean(logarithms, axis=0))
    if (exact := error < 2 * _EXACT).any():
        return {orders[np.argmax(exact)]: 1.0}
    weights = (error.min() / error) ** _SHARPNESS
    weights[weights < _LEAST_WEIGHT] = 0.0
    return {n: float(each / weights.sum()) for n, each in zip(orders, weights, strict=True) if each}


def longest_order(recordings: Sequence[Recording], affine: bool, future: int) -> int:
    """Return the highest ARX order that these data support, for a horizon of ``future``."""
    channels = len(recordings[0].inputs + recordings[0].outputs)
    return min(_candidates(recordings, affine, 1)[0][-1], LARGEST_WINDOW // channels - future)


def _candidates(
    recordings: Sequence[Recording], affine: bool, future: int
) -> tuple[list[int], Array, NDArray[np.intp], NDArray[np.intp]]:
    """The orders to try, the normalised rows, their places in a recording, and those to fit."""
    # Data that suit no order are refused here, with the cause.
    hankel_data(recordings, _LEAST_DEPTH, affine, one_step=True)
    signals, outputs = normalised(recordings, affine).signals, len(recordings[0].outputs)
    z = np.vstack(signals)
    age = np.concatenate([np.arange(len(each)) for each in signals])
    orders = _affordable(recordings, future)
    targets = thinned(np.flatnonzero(age >= orders[-1]), _MOST_ROWS)
    return _excited(orders, _lags(z[:, outputs:], targets + 1, orders[-1] + 1)), z, age, targets


def _affordable(recordings: Sequence[Recording], future: int) -> list[int]:
    """The orders with two windows for each coefficient, and that gaps leave most windows to."""
    channels = len(recordings[0].inputs) + len(recordings[0].outputs)

    def affordable(order: int) -> bool:
        coefficients = (order + future - 1) * channels
        return (
            order * channels <= _MOST_COEFFICIENTS
            and (order + future) * channels <= LARGEST_WINDOW
            and count_windows(recordings, order + future) >= 2 * coefficients
            and 2 * count_windows(recordings, order + _STEPS)
            >= count_windows(recordings, 1 + _STEPS)
        )

    return list(filter(affordable, _ORDERS)) or [1]


def _excited(orders: list[int], inputs: Array) -> list[int]:
    """The orders that the inputs excite persistently, by a stricter test than a fit makes."""
    factor = np.asarray(np.linalg.qr(inputs - inputs.mean(axis=0), mode="r"))
    channels = inputs.shape[1] // (orders[-1] + 1)

    def excited(order: int) -> bool:
        size = (order + 1) * channels
        return bool(np.linalg.matrix_rank(factor[:, :size], rtol=1e-6) == size)

    return list(filter(excited, orders)) or [1]


def _lags(z: Array, positions: NDArray[np.intp], order: int) -> Array:
    """The samples before each position, newest first, so that a lower order is a leading part."""
    lags: Array = z[positions[:, np.newaxis] - np.arange(1, order + 1)]
    return lags.reshape(len(positions), -1)


def _factor(z: Array, targets: NDArray[np.intp], order: int, outputs: int, affine: bool) -> Array:
    columns = [np.full(len(targets), float(affine)), _lags(z, targets, order), z[targets, :outputs]]
    return np.asarray(np.linalg.qr(np.column_stack(columns), mode="r"))


def _model(factor: Array, order: int, channels: int, outputs: int, windows: int) -> Array:
    is_input = np.append(False, np.arange(order * channels) % channels >= outputs)
    regressors, targets = factor[:, : len(is_input)], factor[:, -outputs:]
    return shrunk_regression(regressors, targets, is_input, windows, rounding=1e-11)


def _error(model: Array, z: Array, age: NDArray[np.intp], fold: NDArray[np.intp]) -> Array:
    """Each output's RMS error over all the steps of predictions that start within the fold."""
    channels, outputs = z.shape[1], model.shape[1]
    now = thinned(fold, _MOST_STARTS)
    lags = _lags(z, now, (len(model) - 1) // channels)
    errors = []
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_STEPS):
            y = model[0] + lags @ model[1:]
            errors.append(y - z[now, :outputs])
            # A prediction ends with its fold, or with its recording.
            goes_on = now < fold[-1]
            goes_on[goes_on] = age[now[goes_on] + 1] > 0
            lags = np.hstack([y, z[now, outputs:], lags[:, :-channels]])[goes_on]
            now = now[goes_on] + 1
        rms = np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0))
    return np.where(np.isnan(rms), np.inf, rms)
