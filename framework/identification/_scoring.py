"""Scoring a predictor on recorded data."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from framework._components.capabilities import supports
from framework._components.description import fresh_copy
from framework._components.extras import HasPastHorizon, HasPredictionHorizon, MatrixPredictor
from framework._components.protocols import Predictor
from framework._data.recording import Recording
from framework._errors import Error
from framework.arrays import Array


def window_of(predictor: object, future: int = 20) -> tuple[int, int]:
    """Return the rows of past and of future that a fitted predictor takes."""
    past = predictor.matrices().past if supports(predictor, MatrixPredictor) else 0
    past = past or (predictor.past if supports(predictor, HasPastHorizon) else 10)
    return past, predictor.future if supports(predictor, HasPredictionHorizon) else future


def forecasts(
    predictor: Any, data: Recording, starts: Iterable[int], past: int, future: int
) -> Array:
    """y(k), y(k+1), ... for each start k, from the true inputs: (starts, future, outputs)."""
    predicted = [
        predictor.predict(data.u[k - past : k], data.y[k - past : k], data.u[k : k + future])
        for k in starts
    ]
    return np.reshape(predicted, (len(predicted), future, len(data.outputs)))


def fit_percent(y: Array, predicted: Array) -> Array:
    """Return the fit 100 (1 - |y - predicted| / |y - mean y|), with norms over the first axis.

    It is 100 for a perfect prediction, 0 for one as good as the mean, and NaN where y is constant.
    """
    with np.errstate(all="ignore"):
        error = np.linalg.norm(y - predicted, axis=0)
        fit = 100 * (1 - error / np.linalg.norm(y - y.mean(axis=0), axis=0))
    return np.where(np.ptp(y, axis=0) == 0, np.nan, np.where(np.isnan(fit), -np.inf, fit))


def prediction_fit(predictor: Predictor, training: Recording, validation: Recording) -> Array:
    """Fit a copy of a predictor, and return each output's ``fit_percent`` at its horizon's end."""
    fitted, data = fresh_copy(predictor), validation.disturbances_as_inputs()
    fitted.fit(training.disturbances_as_inputs())
    past, future = window_of(fitted)
    starts = range(past, len(data) - future + 1)
    if len(starts) < 2:
        raise Error(f"Scoring the predictor needs more than {past + future} samples.")
    predicted = forecasts(fitted, data, starts, past, future)[:, -1]
    return fit_percent(data.y[past + future - 1 :], predicted)
