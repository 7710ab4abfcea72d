"""How well the predictors, and the controller's own model, predict the held-out part of a log."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from framework._components.capabilities import supports
from framework._components.disturbances import takes_disturbances, usable_by
from framework._components.protocols import Controller, Predictor
from framework._data.recording import Recording, disturbances_apart
from framework._errors import Error
from framework._experiment.experiment import fresh_copy
from framework._experiment.log_study import LogStudy
from framework._registry.option_checks import option_fields
from framework._tasks.design.hold_out import Split
from framework.identification import ScreenedLog
from framework.identification._models.comparison import runs_away
from framework.identification._models.held_out import validate_model
from framework.identification._models.result import HoldsIdentification
from framework.identification._validation import Validation, validate

T = TypeVar("T", Controller, Predictor)


def fitted(component: T, recordings: Sequence[Recording]) -> T:
    copy = fresh_copy(component)
    copy.fit(recordings[0] if len(recordings) == 1 else list(recordings))
    return copy


@dataclass(frozen=True)
class Predictions:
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
        log = found.backlash.removed_from(log) if found.backlash else log
        with contextlib.suppress(Error):
            return validate_model(
                found.model, "the controller's model", log, sum(map(len, training)), like
            )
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
        return validate(
            self.learned(predictor, training), judged, sum(map(len, training)), self.horizon
        )

    def _with_horizon(self, predictor: Any) -> Any:
        has_future = "future" in option_fields(type(predictor))
        return dataclasses.replace(predictor, future=self.horizon) if has_future else predictor


def mean_fit(validation: Validation) -> float:
    return float(np.nan_to_num(validation.fit, neginf=-1e9).mean())
