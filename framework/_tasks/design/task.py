"""From a log to a controller, and the evidence to trust it or not."""

import dataclasses
import functools
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from framework._components.capabilities import supports
from framework._components.description import uses_predictor
from framework._components.disturbances import unused_disturbances
from framework._components.extras import MatrixPredictor
from framework._components.protocols import Controller, Predictor
from framework._data.logs.description import about_the_sample_time, size_of
from framework._data.logs.log import Log
from framework._data.recording import disturbances_apart, pooled
from framework._deploy.c.tables import RealName
from framework._errors import Error
from framework._experiment.log_study import LogStudy, log_of, rivals_in, worded
from framework._experiment.report import Report, fit_report_of
from framework._experiment.tables import columns, recording_table, run_table, time_column
from framework._registry.components import create, label_of
from framework._tasks.design.c_files import c_files
from framework._tasks.design.evidence import UNSUPPORTED, Evidence
from framework._tasks.design.figures import draw_data, draw_fit
from framework._tasks.design.hold_out import split_of
from framework._tasks.design.judged import Judge, fit_with_doubts
from framework._tasks.design.loop_findings import about_the_loop
from framework._tasks.design.page import layout_of
from framework._tasks.design.predictions import Predictions, mean_fit
from framework._tasks.design.preview import Preview, PreviewTest
from framework._tasks.design.rivals import rivals_of
from framework._tasks.design.stand_ins import ModelPlant, PredictorPlant
from framework._tasks.design.summary import metrics_of, summarise
from framework._tasks.identify.figures import draw_simulation
from framework._tasks.log_report import findings
from framework._tasks.log_report.findings import Finding
from framework._tasks.log_report.lines import (
    bullets,
    notes_on_reading,
)
from framework.identification import Identification, identify
from framework.identification._excitation import activity_of
from framework.identification._models.memory import ModelMemory
from framework.identification._validation import Validation
from framework.options import Component
from framework.plotting import draw_response
from framework.tuning._performance import StepTests
from framework.tuning._robustness import Robustness

# A longer log is not copied into the run folder.
_LONGEST_COPY = 100_000
# The squares of more than this would overflow.
_HUGE = 1e100
_HORIZON = 20
# The verdict draws so many models, and from another seed than a controller that tunes itself.
_MODELS, _SEED = 100, 1


@dataclass(kw_only=True)
class Design(Component):
    """Learn a controller from a log, with the evidence to trust it or not."""

    horizon: Annotated[int, Field(ge=1, le=1000)] = _HORIZON
    """The prediction horizon, in samples, at which the fit is validated."""
    refit: bool = False
    """Fit the controller to the whole log. Otherwise the last 30 % are kept for validation."""
    preview_on: Literal["auto", "predictor"] = field(
        default="auto", metadata={"if_missing": "predictor"}
    )
    """The model on which the closed loop is simulated. `auto` is the best identified model, or a
    nonlinear predictor that fits better than ARX. `predictor` is whichever predictor has the better
    fit."""
    slider: bool = field(default=True, metadata={"if_missing": True})
    """Also tune more robust and faster designs for the slider of report.html. That takes a few
    seconds."""
    real: RealName = field(default="double", metadata={"if_missing": "double"})
    """The floating-point type of the C files. An Arduino Uno needs `float`."""

    def run_on(self, study: LogStudy) -> Report:
        read = log_of(study)
        # Models, findings and figures see measured disturbances as further inputs.
        as_inputs = [each.disturbances_as_inputs() for each in read.recordings]
        unused = unused_disturbances(study.controller, read.recordings[0])
        notes = [*read.notes, unused] if unused else read.notes
        log = dataclasses.replace(read, recordings=as_inputs, notes=notes)
        found: list[Finding] = []
        try:
            evidence = self._evidence(study, log, found)
        except Error as error:
            heading = UNSUPPORTED if any(each.fatal for each in found) else "No design was made."
            reasons = [*found, Finding(str(error), fatal=True), *map(Finding, log.notes)]
            reasons = findings.worded_for(study, reasons)
            raise Error("\n".join([heading, *bullets(reasons)])) from error
        return _report(evidence, study, self.slider, self.real)

    def _evidence(self, study: LogStudy, log: Log, found: list[Finding]) -> Evidence:
        """The findings on the data are added to ``found`` first, to explain any later error."""
        if np.abs(pooled(log.recordings)).max() > _HUGE:
            found += findings.about_a_runaway(log)
            raise Error("Its values are too large to compute with.")
        found += findings.about_the_log(log)
        split, first = split_of(log.recordings, self.refit), log.recordings[0]
        if not split.training:
            raise Error("It is too short.")
        excitations = [activity_of(split.learned_from, i) for i in range(len(first.inputs))]
        found += findings.about_the_inputs(split.learned_from, excitations)
        notes = [*notes_on_reading(log, study.data), *split.notes]

        predictions = Predictions(study, split, self.horizon)
        memory, started = ModelMemory(), time.perf_counter()
        controller, doubts = fit_with_doubts(study.controller, split.learned_from, memory)
        fit_seconds = time.perf_counter() - started
        try:
            scored = predictions.of_predictors()
        except Error as error:
            # The verdict does not rest on this fit, so it is required only if it was asked for.
            if self.horizon != _HORIZON or self.preview_on == "predictor":
                raise
            scored = []
            notes.append(f"No fit on validation data is given. {error}")
        validations = [each for _, each in scored]
        own_model = predictions.of_model(controller, validations[0]) if validations else None

        with memory.in_use():
            models = _identified(study, log)
        tests = StepTests(models, models.plausible_models(_MODELS, _SEED))
        judge = Judge(split.learned_from, memory, tests)
        own = judge.judged(controller, doubts)
        preview = self._preview(controller, own.robustness, log, tests, predictions, scored)
        found += [*findings.about_the_model(models), *map(Finding, doubts)]
        found += about_the_loop(controller, models, preview, own.robustness)
        whole = [
            activity_of(log.recordings, i) if each.moves == 1 else each
            for i, each in enumerate(excitations)
        ]
        notes += findings.notes_on_the_inputs(first, whole, models)
        return Evidence(
            log=log,
            split=split,
            excitations=excitations,
            own=own,
            rivals=rivals_of(controller, rivals_in(study), judge),
            judge=judge,
            validations=validations,
            own_model=own_model,
            models=models,
            shows_fit=uses_predictor(controller, study.predictor) or _is_asked_for(study),
            preview=dataclasses.replace(
                preview, run=dataclasses.replace(preview.run, fit_seconds=fit_seconds)
            ),
            notes=[worded(study, each) for each in notes],
            findings=findings.worded_for(study, found),
        )

    def _preview(
        self,
        controller: Controller,
        robustness: Robustness | None,
        log: Log,
        tests: StepTests,
        predictions: Predictions,
        scored: Sequence[tuple[Predictor, Validation]],
    ) -> Preview:
        study, data = predictions.study, predictions.split.learned_from
        test = PreviewTest(controller, study.reference, study.duration)
        if scored:
            best, validation = max(scored, key=lambda each: mean_fit(each[1]))
            if self.preview_on == "predictor" or not supports(best, MatrixPredictor):
                model = predictions.learned(best, log.recordings)
                stand_in = PredictorPlant(model, predictions.seen_by(best, data), controller)
                return test.on_predictor(stand_in, validation.label)
        plant = ModelPlant(tests.found.model, data, controller)
        preview = test.on_model(plant, tests.found, robustness)
        return test.with_spread(preview, plant, tests.plausible, robustness)


def _is_asked_for(study: LogStudy) -> bool:
    """Whether the user chose a predictor of another kind than the baseline, to see its fit."""
    return type(study.predictor) is not type(study.baseline_predictor)


def _identified(study: LogStudy, log: Log) -> Identification:
    """The models of the whole log, by the default identifiers and by any that the user chose."""
    usual = create("identifier", "auto")
    return identify(
        log.recordings,
        usual,
        *([study.identifier] if study.identifier not in (None, usual) else []),
    )


def _report(evidence: Evidence, study: LogStudy, with_slider: bool, real: RealName) -> Report:
    controller, first, preview = evidence.controller, evidence.first_recording, evidence.preview
    own = fit_report_of(controller)
    metrics = {**metrics_of(evidence), **own.metrics}
    summary = summarise(evidence, metrics, own.summary, functools.partial(worded, study))
    remarks = [evidence.verdict, *(each.text for each in evidence.findings)]
    clock = [*about_the_sample_time(evidence.log, study.data), *evidence.log.doubts]
    remarks.append(" ".join([size_of(evidence.log), *(worded(study, each) for each in clock)]))
    sources, summary[1:1] = c_files(controller, remarks, real)
    texts = {**own.texts, **sources}
    texts["report.txt"] = "\n".join([*summary, ""])

    label = label_of("controller", controller)
    title = f"Prediction, not a measurement: {label} on models learned from the log"
    tables = {"preview": run_table(preview.run)}
    figures = {
        "data": functools.partial(draw_data, evidence),
        "simulation": functools.partial(draw_simulation, evidence.log, evidence.models),
        "preview": functools.partial(
            draw_response, preview.run, None, label, title, preview.spread
        ),
    }
    for validation in evidence.validations[:1]:
        figures["fit"] = functools.partial(draw_fit, evidence)
        tables["fit"] = {
            **time_column(first, validation.samples),
            **columns(first.outputs, validation.measured),
            **columns(first.outputs, validation.predicted, "predicted/"),
        }
    if metrics["data/samples"] <= _LONGEST_COPY:
        tables["recording"] = recording_table(
            list(map(disturbances_apart, evidence.log.recordings))
        )
    return Report(
        metrics=metrics,
        summary=summary,
        tables={**own.tables, **tables},
        figures={**own.figures, **figures},
        texts=texts,
        controller=controller,
        identification=evidence.models,
        _layout=functools.partial(layout_of, evidence, metrics, own, with_slider),
        _run=preview.run,
    )
