"""From a log to a controller, and the evidence to trust it or not."""

import contextlib
import dataclasses
import functools
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from framework._components.disturbances import takes_disturbances, unused_disturbances, usable_by
from framework._components.protocols import Controller, Predictor
from framework._data.logs.log import Log, first_samples, training_samples
from framework._data.logs.options import Data
from framework._data.recording import Recording, disturbances_apart, pooled
from framework._deploy.export import c_source
from framework._errors import Error
from framework._experiment.experiment import fresh_copy
from framework._experiment.log_study import LogStudy, log_of
from framework._experiment.report import Report, fit_report_of
from framework._experiment.tables import columns, recording_table, run_table, time_column
from framework._registry.components import label_of
from framework._registry.option_checks import option_fields
from framework._tasks.design import findings
from framework._tasks.design.evidence import UNSUPPORTED, Evidence
from framework._tasks.design.figures import draw_data, draw_fit
from framework._tasks.design.findings import Finding
from framework._tasks.design.preview import preview
from framework._tasks.design.summary import bullets, metrics_of, summarise
from framework.identification._excitation import InputActivity, activity_of
from framework.identification._validation import Validation, validate
from framework.options import Component
from framework.plotting import draw_response

T = TypeVar("T", Controller, Predictor)

# A longer log is not copied into the run folder.
_LONGEST_COPY = 100_000
# The squares of more than this would overflow.
_HUGE = 1e100


@dataclass(kw_only=True)
class Design(Component):
    """Learn a controller from a log, with the evidence to trust it or not."""

    horizon: Annotated[int, Field(ge=1, le=1000)] = 20
    """How many samples ahead the fit is judged."""
    refit: bool = False
    """Fit the controller to the whole log. Otherwise it never sees the 30 % that judge it."""

    def run_on(self, study: LogStudy) -> Report:
        read = log_of(study)
        # Models, findings and figures see measured disturbances as further inputs.
        as_inputs = [each.disturbances_as_inputs() for each in read.recordings]
        unused = unused_disturbances(study.controller, read.recordings[0])
        notes = [*read.notes, unused] if unused else read.notes
        log = dataclasses.replace(read, recordings=as_inputs, notes=notes)
        training = first_samples(log.recordings, training_samples(log.recordings))
        found = list(findings.about_the_log(log))
        try:
            if not training or np.abs(pooled(log.recordings)).max() > _HUGE:
                raise Error("It is too short, or its values are too large to compute with.")
            excitations = [activity_of(training, i) for i in range(len(training[0].inputs))]
            found += findings.about_the_inputs(training, excitations)
            evidence = self._evidence(study, log, training, excitations, found)
        except Error as error:
            heading = UNSUPPORTED if any(each.fatal for each in found) else "No design was made."
            reasons = [*found, Finding(str(error), fatal=True), *map(Finding, log.notes)]
            raise Error("\n".join([heading, *bullets(reasons)])) from error
        return _report(evidence, study.data)

    def _evidence(
        self,
        study: LogStudy,
        log: Log,
        training: list[Recording],
        excitations: list[InputActivity],
        found: list[Finding],
    ) -> Evidence:
        learned_from = log.recordings if self.refit else training
        usable = usable_by(study.controller, list(map(disturbances_apart, learned_from)))
        started = time.perf_counter()
        with _warnings_as_doubts() as doubts:
            controller = _fitted(study.controller, usable)
        fit_seconds = time.perf_counter() - started

        with warnings.catch_warnings():
            # The controller has said whatever its predictor has to say.
            warnings.simplefilter("ignore", UserWarning)
            validations = self._validations(study, log.recordings, training)
            best = max(validations, key=lambda each: np.nan_to_num(each.fit, neginf=-1e9).mean())
            model = _fitted(best.predictor, self._seen_by(best.predictor, study, log.recordings))
        modelled = self._seen_by(best.predictor, study, learned_from)
        loop = preview(controller, model, modelled, study.reference, study.duration)
        return Evidence(
            log=log,
            training=training,
            learned_from=learned_from,
            excitations=excitations,
            controller=controller,
            validations=validations,
            best=best,
            preview=dataclasses.replace(
                loop, run=dataclasses.replace(loop.run, fit_seconds=fit_seconds)
            ),
            findings=[
                *found,
                *findings.about_the_fit(training[0], validations[0], loop.unstable_model),
                *doubts,
                *findings.about_the_preview(loop),
            ],
        )

    def _validations(
        self, study: LogStudy, recordings: Sequence[Recording], training: Sequence[Recording]
    ) -> list[Validation]:
        own, baseline = (
            self._with_horizon(each) for each in (study.predictor, study.baseline_predictor)
        )

        def scored(predictor: Predictor) -> Validation:
            seen = sum(map(len, training))
            fitted = _fitted(predictor, self._seen_by(predictor, study, training))
            return validate(fitted, self._seen_by(predictor, study, recordings), seen, self.horizon)

        validations = [scored(own)]
        if own != baseline:
            # Data that suit the chosen predictor need not suit this one.
            with contextlib.suppress(Error):
                validations.append(scored(baseline))
        return validations

    def _seen_by(
        self, predictor: Predictor, study: LogStudy, recordings: Sequence[Recording]
    ) -> Sequence[Recording]:
        """The model of a controller that ignores measured disturbances ignores them too."""
        is_baseline = predictor == self._with_horizon(study.baseline_predictor)
        if is_baseline or takes_disturbances(study.controller):
            return recordings
        return usable_by(study.controller, list(map(disturbances_apart, recordings)))

    def _with_horizon(self, predictor: Any) -> Any:
        has_future = "future" in option_fields(type(predictor))
        return dataclasses.replace(predictor, future=self.horizon) if has_future else predictor


def _fitted(component: T, recordings: Sequence[Recording]) -> T:
    copy = fresh_copy(component)
    copy.fit(recordings[0] if len(recordings) == 1 else list(recordings))
    return copy


@contextlib.contextmanager
def _warnings_as_doubts() -> Iterator[list[Finding]]:
    doubts: list[Finding] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield doubts
    texts = (str(each.message) for each in caught if each.category is UserWarning)
    doubts += map(Finding, dict.fromkeys(texts))


def _report(evidence: Evidence, data: Data) -> Report:
    controller, first, run = evidence.controller, evidence.first_recording, evidence.preview.run
    own = fit_report_of(controller)
    metrics = {**metrics_of(evidence), **own.metrics}
    summary = summarise(evidence, data, metrics, own.summary)
    texts = dict(own.texts)
    try:
        remarks = [evidence.verdict, *(each.text for each in evidence.findings)]
        texts["controller.c"] = c_source(controller, remarks=remarks)
    except Error as error:
        summary.insert(1, f"There is no C file. {error}")
    texts["report.txt"] = "\n".join([*summary, ""])

    validation = evidence.validations[0]
    tables = {
        "fit": {
            **time_column(first, validation.samples),
            **columns(first.outputs, validation.measured),
            **columns(first.outputs, validation.predicted, "predicted/"),
        },
        "preview": run_table(run),
    }
    if metrics["data/samples"] <= _LONGEST_COPY:
        tables["recording"] = recording_table(
            list(map(disturbances_apart, evidence.log.recordings))
        )
    label = label_of("controller", controller)
    title = f"Prediction, not a measurement: {label} on a model learned from the log"
    figures = {
        "data": functools.partial(draw_data, evidence),
        "fit": functools.partial(draw_fit, evidence),
        "preview": functools.partial(draw_response, run, None, label, title),
    }
    return Report(
        metrics=metrics,
        summary=summary,
        tables={**own.tables, **tables},
        figures={**own.figures, **figures},
        texts=texts,
        controller=controller,
    )
