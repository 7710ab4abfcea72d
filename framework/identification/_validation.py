"""How well a model predicts the samples that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from framework._components.protocols import Predictor
from framework._data.recording import Recording, moved_inputs
from framework._errors import Error
from framework._messages import Message, Setting
from framework._registry.components import label_of
from framework.arrays import Array
from framework.identification._scoring import fit_percent, forecasts, window_of
from framework.identification.regression import thinned

_FEWEST, _MOST = 5, 10_000
_AUTOREGRESSIVE_PAST = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """Each sample is predicted from the inputs, and the outputs up to ``steps`` samples before."""

    label: str
    """What predicted."""
    past: int
    samples: NDArray[np.intp]
    """The numbers of the predicted samples, counted through all the recordings."""
    measured: Array
    predicted: Array
    by_step: Array
    """The fit in % at 1, 2, ... steps ahead, shaped (steps, outputs)."""
    without_inputs: Array
    """The fit at the last step of a model that ignores the inputs which can be moved."""

    @property
    def steps(self) -> int:
        return len(self.by_step)

    @property
    def fit(self) -> Array:
        last: Array = self.by_step[-1]
        return last


def validate(
    predictor: Predictor, recordings: Sequence[Recording], training: int, steps: int
) -> Validation:
    """Score a predictor that was fitted to the first ``training`` samples on those after them."""
    past, steps = window_of(predictor, steps)
    lengths = [len(each) for each in recordings]
    owner = np.repeat(np.arange(len(recordings)), lengths)
    age = np.concatenate([np.arange(each) for each in lengths])
    reachable = np.flatnonzero(age >= past + steps - 1)
    seen, samples = (
        thinned(each, _MOST) for each in np.split(reachable, [np.searchsorted(reachable, training)])
    )
    if len(samples) < _FEWEST:
        raise Error(
            f"Judging a prediction takes {past + steps} samples without a gap, and only "
            f"{len(samples)} such runs end in the last 30 % of the log. Record for longer, or "
            + Message(
                "shorten ", Setting("predictor", "past"), " or ", Setting("task", "horizon"), "."
            )
        )
    with np.errstate(all="ignore"):
        predicted = np.concatenate(
            [
                forecasts(
                    predictor,
                    recordings[i],
                    age[samples[owner[samples] == i]] - steps + 1,
                    past,
                    steps,
                )
                for i in np.unique(owner[samples])
            ]
        )
    y = np.vstack([each.y for each in recordings])
    measured = y[samples[:, np.newaxis] + np.arange(1 - steps, 1)]
    d = np.vstack([each.u[:, moved_inputs(each) :] for each in recordings])
    autoregressive = _autoregressive_prediction(
        y, d, seen, samples, steps, min(past, _AUTOREGRESSIVE_PAST)
    )
    return Validation(
        label=label_of("predictor", predictor),
        past=past,
        samples=samples,
        measured=y[samples],
        predicted=predicted[:, -1],
        by_step=fit_percent(measured, predicted),
        without_inputs=fit_percent(y[samples], autoregressive),
    )


def _autoregressive_prediction(
    y: Array, d: Array, seen: NDArray[np.intp], samples: NDArray[np.intp], steps: int, past: int
) -> Array:
    """Predict from the earlier outputs and from the measured disturbances d, but not from u.

    Without d here, its effect would pass for evidence that the inputs act.
    """
    if not len(seen):
        return y[samples - steps]
    centre, spread = y[seen].mean(axis=0), np.ptp(y, axis=0) + 1e-300
    d = (d - d[seen].mean(axis=0)) / (np.ptp(d, axis=0) + 1e-300)

    def earlier(at: NDArray[np.intp]) -> Array:
        rows = (y[at[:, np.newaxis] - steps - np.arange(past)] - centre) / spread
        lags = d[at[:, np.newaxis] - np.arange(1, steps + past)]
        return np.column_stack(
            [np.ones(len(at)), rows.reshape(len(at), -1), lags.reshape(len(at), -1)]
        )

    weights = np.linalg.lstsq(earlier(seen), y[seen] - centre, rcond=1e-10)[0]
    predicted: Array = centre + earlier(samples) @ weights
    return predicted
