"""Excite, fit, close the loop and score, for one seed or several."""

import dataclasses
import functools
import warnings
from dataclasses import dataclass

import numpy as np

from ddc_plugins.studies._no_control import NoControl
from ddc_plugins.studies._simulate.offset import missed_set_point
from ddc_plugins.studies._simulate.spread import mean_and_spread
from ddc_plugins.studies._simulate.summary import summarise
from framework import Controller, Experiment, Recording, Report, Run
from framework.contracts import ReportsFit, supports
from framework.identification import prediction_fit
from framework.plotting import draw_response
from framework.reporting import label_of, progress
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
        report = Report(
            metrics=metrics,
            summary=summarise(experiment, len(recording), run, metrics, baseline, first.design),
            tables={**first.design.tables, **tables},
            figures={**first.design.figures, "response": response},
            texts=first.design.texts,
            signals=signals,
            controller=controlled,
        )
        report.run = run
        return report


def _trial(experiment: Experiment) -> _Trial:
    recording = experiment.record()
    controller, fit_seconds = experiment.fit(recording)
    run = experiment.run(controller, fit_seconds)
    design = controller.fit_report() if supports(controller, ReportsFit) else Report(metrics={})
    scores = {**experiment.measure(run), **design.metrics}
    if experiment.predictor is not None:
        fits = prediction_fit(experiment.predictor, recording, experiment.record(validation=True))
        named = zip(recording.outputs, fits.tolist(), strict=True)
        scores |= {f"fit/{channel.name}": fit for channel, fit in named if not np.isnan(fit)}
    if isinstance(controller, NoControl):
        return _Trial(recording, controller, design, run, scores, None, {})
    uncontrolled = experiment.run(NoControl().fit(recording))
    # Only its standard scores are shown, and a chosen metric may make no sense without control.
    baseline = dataclasses.replace(experiment, metrics=()).measure(uncontrolled)
    return _Trial(recording, controller, design, run, scores, uncontrolled, baseline)
