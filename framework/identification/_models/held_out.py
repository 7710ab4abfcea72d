"""How well an identified model predicts samples that it has not seen."""

import numpy as np
from numpy.typing import NDArray

from framework._errors import Error
from framework.arrays import Array
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.screened_log import ScreenedLog
from framework.identification._models.comparison import response_to
from framework.identification._scoring import fit_percent
from framework.identification._validation import Validation
from framework.identification.regression import thinned

_FEWEST_ROWS, _MOST_ROWS = 30, 20_000


def validate_model(
    model: Estimate, label: str, log: ScreenedLog, training: int, like: Validation
) -> Validation:
    """Score a stable or integrating model on the same samples as another validation.

    A prediction is the model's simulation plus a forecast of its error, which stands in for an
    observer. That forecast is a regression on the earlier errors and responses, over the first
    ``training`` samples.
    """
    y = np.vstack([each.y for each in log.recordings])
    responses = np.vstack([response_to(model, each) for each in log.recordings])
    errors, steps = y - responses, np.arange(1 - like.steps, 1)
    age = np.concatenate([np.arange(len(each)) for each in log.recordings])
    seen = thinned(np.flatnonzero(age[:training] >= like.past + like.steps - 1), _MOST_ROWS)
    if len(seen) < _FEWEST_ROWS:
        raise Error("There are too few samples to learn the model's error from.")
    predicted = responses[like.samples[:, np.newaxis] + steps]
    spans = [each for each in 2 ** np.arange(6) if each <= like.past]
    for i in range(y.shape[1]):

        def known(ends: NDArray[np.intp], i: int = i) -> Array:
            """The means of the error and of the response over the last 1, 2, 4, ... samples."""
            rows = ends[:, np.newaxis] - like.steps - np.arange(spans[-1])
            means = [
                each[rows[:, :span], i].mean(axis=1)
                for span in spans
                for each in (errors, responses)
            ]
            return np.column_stack([np.ones(len(ends)), *means])

        weights = np.linalg.lstsq(known(seen), errors[seen[:, np.newaxis] + steps, i], rcond=1e-10)[
            0
        ]
        predicted[:, :, i] += known(like.samples) @ weights
    rows = like.samples[:, np.newaxis] + steps
    return Validation(
        label=label,
        past=like.past,
        samples=like.samples,
        measured=y[like.samples],
        predicted=predicted[:, -1],
        by_step=fit_percent(y[rows], predicted),
        without_inputs=like.without_inputs,
    )
