"""The few lines that a simulation prints."""

import math
from collections.abc import Mapping

from ddc_plugins.studies._simulate.spread import SPREAD
from framework import Experiment, Message, Report, Run, Setting
from framework.reporting import aligned, label_of

SAW_FUTURE_REFERENCE = Message(
    "The controller read the reference ahead, which a PID cannot. ",
    Setting("reference", "preview", False),
    " hides it.",
)


def summarise(
    experiment: Experiment,
    samples: int,
    run: Run,
    scores: Mapping[str, float],
    uncontrolled: Mapping[str, float],
    design: Report,
) -> list[str]:
    """``run`` and the controller's own report are the first seed's. The scores are over all."""
    shown = {"diverged", "saw_future_reference", *design.metrics}

    def show(name: str) -> str:
        shown.add(name)
        return _number(scores, name)

    table = [["output", "RMS error", "tail RMS"] + ["uncontrolled"] * bool(uncontrolled)]
    for channel in run.outputs:
        rms = f"rms/{channel.name}"
        baseline = [_number(uncontrolled, rms)] if uncontrolled else []
        table.append([channel.label, show(rms), show(f"tail_{rms}"), *baseline])
    efforts = (f"{each.name} {show(f'effort/{each.name}')}" for each in run.inputs)
    lines = [
        *_heading(experiment, samples, run),
        *(["", *design.summary] if design.summary else []),
        "",
        *aligned(table),
        "",
        f"RMS input: {', '.join(efforts)}",
        f"Fit {show('fit_ms')} ms. Step {show('step_ms/median')} ms (99 %: {show('step_ms/p99')})."
        f" Solver failures: {show('solver_failures')}.",
    ]
    lines += [SAW_FUTURE_REFERENCE] * run.saw_future_reference
    others = [name for name in scores if name not in shown and not name.startswith(SPREAD)]
    if experiment.predictor is not None:
        predictor = label_of("predictor", experiment.predictor)
        lines.append(f"fit/<output> is the predictor {predictor} by itself, in % on fresh data.")
    lines += [f"{name}: {_number(scores, name)}" for name in others]
    if experiment.repeats == 1 and run.diverged:
        lines.append(f"DIVERGED: {run.divergence}.")
    elif diverged := round(scores.get("diverged", 0) * experiment.repeats):
        lines.append(f"DIVERGED in {diverged} of {experiment.repeats} runs; see repeats.csv.")
    return lines


def _heading(experiment: Experiment, samples: int, run: Run) -> list[str]:
    controller = experiment.controller_label
    events = "".join(f", {what} at {when:g} s" for when, what in run.events.items())
    seeds = f"seed {experiment.seed}"
    if experiment.repeats > 1:
        last = experiment.seed + experiment.repeats - 1
        seeds = f"seeds {experiment.seed} to {last} (mean +- standard deviation)"
    data = f"{samples} samples of {label_of('excitation', experiment.excitation)}"
    if experiment.initial_controller is not None:
        initial = label_of("controller", experiment.initial_controller)
        data += f" on the {experiment.excite}, in closed loop under {initial}"
    return [
        f"Controller {controller} on {label_of('plant', experiment.plant)}{events}",
        f"Data: {data}, {seeds}",
    ]


def _number(scores: Mapping[str, float], name: str) -> str:
    if name not in scores:
        return "-"
    if scores[name] == math.inf:
        return "diverged"
    text = f"{scores[name]:.0f}" if 100 <= abs(scores[name]) < 1e6 else f"{scores[name]:.3g}"
    return f"{text} +- {scores[SPREAD + name]:.2g}" if SPREAD + name in scores else text
