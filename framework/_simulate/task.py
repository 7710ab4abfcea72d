"""Excite, fit, close the loop and score, for one seed or several."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from framework._contracts import Controller, Predictor
from framework._errors import Error
from framework._experiment import Experiment, fresh_copy
from framework._recording import Recording
from framework._registry import label_of
from framework._report import Report
from framework._run import Run
from framework._simulate.figure import draw_response
from framework._simulate.no_control import NoControl
from framework._simulate.summary import summarise
from framework._statistics import mean_and_spread
from framework.arrays import Array
from framework.channels import Channel
from framework.reporting import progress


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
        metrics = mean_and_spread(scores)
        names = label_of("controller", experiment.controller), label_of("plant", experiment.plant)
        signals = _columns(run.inputs, run.u) | _columns(run.outputs, run.y)
        tables: dict[str, dict[str, ArrayLike]] = {
            "trajectory": {
                **_time_column(run, len(run.y)),
                **signals,
                **_columns(run.outputs, run.reference, prefix="reference/"),
            },
            "recording": {
                **_time_column(run, len(recording)),
                **_columns(recording.inputs, recording.u),
                **_columns(recording.outputs, recording.y),
                **_closed_loop_columns(recording),
            },
        }
        if experiment.repeats > 1:
            per_seed = {name: [each.get(name, np.nan) for each in scores] for name in scores[0]}
            tables["repeats"] = {"seed": list(seeds), **per_seed}
        controlled = first.controller
        # The saved controller should start afresh, not from the end of this run.
        controlled.reset()
        baseline = mean_and_spread(uncontrolled_scores)
        response = functools.partial(draw_response, run, first.uncontrolled, *names)
        return Report(
            metrics=metrics,
            summary=summarise(experiment, len(recording), run, metrics, baseline, first.design),
            tables={**first.design.tables, **tables},
            figures={**first.design.figures, "response": response},
            signals=signals,
            controller=controlled,
        )


def _trial(experiment: Experiment) -> _Trial:
    recording = experiment.record()
    controller, fit_seconds = experiment.fit(recording)
    run = experiment.run(controller, fit_seconds)
    design = controller.fit_report() if hasattr(controller, "fit_report") else Report(metrics={})
    scores = {**experiment.measure(run), **design.metrics}
    if experiment.predictor is not None:
        predictor = fresh_copy(experiment.predictor)
        predictor.fit(recording)
        scores |= _prediction_fit(predictor, experiment.record(validation=True))
    if isinstance(controller, NoControl):
        return _Trial(recording, controller, design, run, scores, None, {})
    uncontrolled = experiment.run(NoControl().fit(recording))
    # Only its standard scores are shown, and a chosen metric may make no sense without control.
    baseline = dataclasses.replace(experiment, metrics=()).measure(uncontrolled)
    return _Trial(recording, controller, design, run, scores, uncontrolled, baseline)


def _prediction_fit(predictor: Predictor, data: Recording) -> dict[str, float]:
    """100 (1 - |y - prediction| / |y - mean y|) at the end of the horizon, for each output."""
    past, future = getattr(predictor, "past", 10), getattr(predictor, "future", 20)
    starts = range(past, len(data) - future + 1)
    if len(starts) < 2:
        raise Error(f"Scoring the predictor needs more than {past + future} samples.")
    predicted = [
        predictor.predict(data.u[k - past : k], data.y[k - past : k], data.u[k : k + future])[-1]
        for k in starts
    ]
    y = data.y[past + future - 1 :]
    error = np.linalg.norm(y - np.reshape(predicted, y.shape), axis=0)
    variation = np.linalg.norm(y - y.mean(axis=0), axis=0)
    return {
        f"fit/{channel.name}": float(100 * (1 - error[i] / variation[i]))
        for i, channel in enumerate(data.outputs)
        if variation[i] > 0
    }


def _columns(channels: Sequence[Channel], signal: Array, prefix: str = "") -> dict[str, Array]:
    return {prefix + each.name: column for each, column in zip(channels, signal.T, strict=True)}


def _closed_loop_columns(recording: Recording) -> dict[str, Array]:
    if recording.r is None:
        return {}
    columns = _columns(recording.outputs, recording.r, prefix="reference/")
    if recording.excitation is None:
        return columns
    return columns | _columns(recording.inputs, recording.excitation, prefix="excitation/")


def _time_column(run: Run, samples: int) -> dict[str, list[float]]:
    taken = any(channel.name == "time" for channel in run.inputs + run.outputs)
    # Rounded, so that 3 * 0.1 is written as 0.3.
    return {"time/s" if taken else "time": [float(f"{k * run.dt:.15g}") for k in range(samples)]}
