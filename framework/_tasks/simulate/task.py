"""Excite, fit, close the loop and score, for one seed or several."""

import dataclasses
import functools
import warnings
from dataclasses import dataclass

import numpy as np

from framework._components.protocols import Controller, Predictor
from framework._data.recording import Recording
from framework._errors import Error
from framework._experiment.cautions import missed_set_point
from framework._experiment.experiment import Experiment, fresh_copy
from framework._experiment.report import Report, fit_report_of
from framework._experiment.run import Run
from framework._experiment.statistics import mean_and_spread
from framework._registry.components import label_of
from framework._tasks.simulate.no_control import NoControl
from framework._tasks.simulate.summary import summarise
from framework.identification._scoring import fit_percent, forecasts, window_of
from framework.plotting import draw_response
from framework.reporting import progress
from framework.tables import columns, recording_table, run_table


@dataclass(frozen=True)
class _Trial:
    recording: Recording
    controller: Controller
    design: Report
    run: Run
    scores: dict[str, float]
    uncontrolled: Run | None
    uncontrolled_scores: dict[str, float]


@dataclass
class Simulate:
    """Excite the plant, learn a controller from that data, and run it beside the open loop."""

    def run(self, experiment: Experiment) -> Report:
        seeds = range(experiment.seed, experiment.seed + experiment.repeats)
        scores, uncontrolled_scores = [], []
        for seed in progress(seeds, "Repeats", "runs"):
            trial = _trial(dataclasses.replace(experiment, seed=seed))
            scores.append(trial.scores)
            uncontrolled_scores.append(trial.uncontrolled_scores)
            if seed == experiment.seed:
                first = trial

        run, recording = first.run, first.recording
        if message := missed_set_point(run):
            warnings.warn(message, stacklevel=1)
        metrics = mean_and_spread(scores)
        tables = {"trajectory": run_table(run), "recording": recording_table([recording])}
        if experiment.repeats > 1:
            per_seed = {name: [each.get(name, np.nan) for each in scores] for name in scores[0]}
            tables["repeats"] = {"seed": list(seeds), **per_seed}
        controlled = first.controller
        # The saved controller should start afresh, not from the end of this run.
        controlled.reset()
        baseline = mean_and_spread(uncontrolled_scores)
        label, plant = label_of("controller", controlled), label_of("plant", experiment.plant)
        title = f"{label} on {plant}"
        if first.uncontrolled is None:
            label, title = "uncontrolled", f"{plant} without control"
        response = functools.partial(draw_response, run, first.uncontrolled, label, title)
        signals = columns(run.inputs, run.u) | columns(run.outputs, run.y)
        signals |= {} if run.d is None else columns(run.disturbances, run.d)
        return Report(
            metrics=metrics,
            summary=summarise(experiment, len(recording), run, metrics, baseline, first.design),
            tables={**first.design.tables, **tables},
            figures={**first.design.figures, "response": response},
            texts=first.design.texts,
            signals=signals,
            controller=controlled,
            _run=run,
        )


def _trial(experiment: Experiment) -> _Trial:
    recording = experiment.record()
    controller, fit_seconds = experiment.fit(recording)
    run = experiment.run(controller, fit_seconds)
    design = fit_report_of(controller)
    scores = {**experiment.measure(run), **design.metrics}
    if experiment.predictor is not None:
        predictor = fresh_copy(experiment.predictor)
        predictor.fit(recording.disturbances_as_inputs())
        fresh = experiment.record(validation=True).disturbances_as_inputs()
        scores |= _prediction_fit(predictor, fresh)
    if isinstance(controller, NoControl):
        return _Trial(recording, controller, design, run, scores, None, {})
    uncontrolled = experiment.run(NoControl().fit(recording))
    # Only its standard scores are shown, and a chosen metric may make no sense without control.
    baseline = dataclasses.replace(experiment, metrics=()).measure(uncontrolled)
    return _Trial(recording, controller, design, run, scores, uncontrolled, baseline)


def _prediction_fit(predictor: Predictor, data: Recording) -> dict[str, float]:
    """At the end of the horizon, for each output."""
    past, future = window_of(predictor)
    starts = range(past, len(data) - future + 1)
    if len(starts) < 2:
        raise Error(f"Scoring the predictor needs more than {past + future} samples.")
    predicted = forecasts(predictor, data, starts, past, future)[:, -1]
    fits = zip(data.outputs, fit_percent(data.y[past + future - 1 :], predicted), strict=True)
    return {f"fit/{channel.name}": float(fit) for channel, fit in fits if not np.isnan(fit)}
