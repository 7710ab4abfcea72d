"""How well the predictors, and the controller's own model, predict the held-out part of a log."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from framework._components.capabilities import supports
from framework._components.description import uses_predictor
from framework._components.disturbances import takes_disturbances, usable_by
from framework._components.extras import MatrixPredictor
from framework._components.protocols import Controller, Predictor
from framework._data.recording import Recording, disturbances_apart
from framework._errors import Error
from framework._experiment.log_study import LogStudy
from framework._messages import Message
from framework._registry.option_checks import option_fields
from framework.identification import ScreenedLog
from framework.identification._models.comparison import runs_away
from framework.identification._models.held_out import validate_model
from framework.identification._models.result import HoldsIdentification
from framework.identification._validation import Validation
from framework.identification._validation import validate as validate_predictor
from framework.verdict._fitting import fitted
from framework.verdict._hold_out import Split
from framework.verdict._stand_ins import PredictorModel


@dataclass(frozen=True)
class Fits:
    """The scores on the held-out part of a log, from ``validate``."""

    validations: Sequence[Validation] = ()
    """Of the predictors, the controller's own first. There is none if the log is too short."""
    own_model: Validation | None = None
    """Of the model that the controller identified, if it did."""
    is_shown: bool = False
    """Whether the controller uses the predictor, or the user asked for its fit."""
    stand_in: PredictorModel | None = None
    """The predictor that the closed loop is to be simulated on, if any."""
    notes: Sequence[str] = ()


def validate(
    study: LogStudy,
    split: Split,
    controller: Controller,
    horizon: int = 20,
    is_required: bool = False,
    on_predictor: bool = False,
) -> Fits:
    """Score the predictors, and the controller's own model, on the held-out part of a log.

    Args:
        study: Has the predictors.
        split: The result of ``split_log``.
        controller: The fitted controller.
        horizon: How many samples ahead to predict.
        is_required: Whether a log that is too short for that is an error, or only gets a note.
        on_predictor: Whether the better predictor stands in for the plant even if it is linear.

    Returns:
        The scores, and as ``stand_in`` any predictor that the loop should be simulated on.
    """
    if split.whole[0].response:  # Its signals are no measurements, and none of them is held out.
        return Fits()
    predictions = _Predictions(study, split, horizon)
    try:
        scored = predictions.of_predictors()
    except Error as error:
        if is_required:
            raise
        found = controller.identification if supports(controller, HoldsIdentification) else None
        if found and found.fits_response:  # A sweep suits its model, though not a predictor.
            return Fits()
        return Fits(notes=[Message("No fit on validation data is given. ", error)])
    best, validation = max(scored, key=lambda each: _mean_fit(each[1]))
    stand_in, is_nonlinear = None, not supports(best, MatrixPredictor)
    if on_predictor or is_nonlinear:
        model, seen = (
            predictions.learned(best, split.whole),
            predictions.seen_by(best, split.learned_from),
        )
        stand_in = PredictorModel(model, seen, validation.label, is_nonlinear)
    is_asked_for = type(study.predictor) is not type(study.baseline_predictor)
    return Fits(
        [each for _, each in scored],
        predictions.of_model(controller, scored[0][1]),
        uses_predictor(controller, study.predictor) or is_asked_for,
        stand_in,
    )


@dataclass(frozen=True)
class _Predictions:
    study: LogStudy
    split: Split
    horizon: int

    def of_predictors(self) -> list[tuple[Predictor, Validation]]:
        """Return the controller's predictor and then any other baseline, each with its score."""
        own, baseline = map(
            self._with_horizon, (self.study.predictor, self.study.baseline_predictor)
        )
        scored = [(own, self._scored(own))]
        if own != baseline:
            # Data that suit the chosen predictor need not suit this one.
            with contextlib.suppress(Error):
                scored.append((baseline, self._scored(baseline)))
        return scored

    def of_model(self, controller: Controller, like: Validation) -> Validation | None:
        """Return the score of the model that the controller identified, if it has not seen them."""
        found = controller.identification if supports(controller, HoldsIdentification) else None
        judged, training = self.split.judged, self.split.training
        if found is None or self.split.learned_from is not training:
            return None
        if runs_away(found.model, max(map(len, judged))):
            return None
        log = ScreenedLog.of(
            [
                each
                if found.model.inputs == len(each.inputs)
                else disturbances_apart(each).replace(d=None)
                for each in judged
            ]
        )
        # The model of one loop of a larger plant has other channels.
        own, given = found.log.recordings[0], log.recordings[0]
        if (own.inputs, own.outputs) != (given.inputs, given.outputs):
            return None
        log = found.backlash.removed_from(log) if found.backlash else log
        with contextlib.suppress(Error):
            best, label = found.candidates[0].estimate, "the controller's model"
            return validate_model(best, label, log, sum(map(len, training)), like)
        return None

    def learned(self, predictor: Predictor, recordings: Sequence[Recording]) -> Predictor:
        with warnings.catch_warnings():
            # The controller has said whatever its predictor has to say.
            warnings.simplefilter("ignore", UserWarning)
            return fitted(predictor, self.seen_by(predictor, recordings))

    def seen_by(self, predictor: Predictor, recordings: Sequence[Recording]) -> Sequence[Recording]:
        """The model of a controller that ignores measured disturbances ignores them too."""
        is_baseline = predictor == self._with_horizon(self.study.baseline_predictor)
        if is_baseline or takes_disturbances(self.study.controller):
            return recordings
        return usable_by(self.study.controller, list(map(disturbances_apart, recordings)))

    def _scored(self, predictor: Predictor) -> Validation:
        training, judged = self.split.training, self.seen_by(predictor, self.split.judged)
        return validate_predictor(
            self.learned(predictor, training), judged, sum(map(len, training)), self.horizon
        )

    def _with_horizon(self, predictor: Any) -> Any:
        has_future = "future" in option_fields(type(predictor))
        return dataclasses.replace(predictor, future=self.horizon) if has_future else predictor


def _mean_fit(validation: Validation) -> float:
    return float(np.nan_to_num(validation.fit, neginf=-1e9).mean())
