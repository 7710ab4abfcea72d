"""What speaks against a design, and what would help. docs/design.md lists the rules."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from framework._data.logs.log import Log
from framework._data.logs.shift import Link
from framework._data.recording import DisturbanceInput, Recording, pooled
from framework._experiment.loop import keeps_growing
from framework._tasks.design.preview import Preview
from framework.identification._excitation import InputActivity
from framework.identification._validation import Validation

_USELESS_FIT, _POOR_FIT = 20.0, 50.0
_FEW_MOVES = 5
_RICHER = "Record many steps up and down, of different lengths, or a PRBS."


class Finding(NamedTuple):
    text: str
    fatal: bool = False
    """Whether the data cannot support a design. Otherwise it is a doubt."""


def about_the_log(log: Log) -> Iterator[Finding]:
    first = log.recordings[0]
    if any(map(_runs_away, log.recordings)):
        yield Finding(
            "The experiment diverges: an output grows exponentially, which drowns the effect of "
            "the inputs. Hold the plant with any controller that stabilises it, add a test signal "
            "to the input or the reference, and record that.",
            fatal=True,
        )
        return
    if log.link is Link.UNCLEAR:
        yield Finding(
            "u and y of one row follow from each other, and the data do not show which is the "
            "cause. If a controller made u, the model is only that controller's inverse: set "
            "data.shift=false, and record again with a larger test signal if the fit is then poor."
        )
    for channel, values in zip(first.inputs + first.outputs, pooled(log.recordings).T, strict=True):
        low, high = np.quantile(values, [0.01, 0.99])
        worst = values[np.argmax(np.abs(values - (low + high) / 2))]
        if 0 < 10 * (high - low) < abs(worst - (low + high) / 2):
            yield Finding(
                f"'{channel.name}' reaches {worst:.6g}, far from its usual {low:.6g} to "
                f"{high:.6g}. If that marks a fault of the sensor, empty those cells."
            )


def _runs_away(recording: Recording) -> bool:
    y = recording.y
    return keeps_growing(y - y[0], np.zeros_like(y[:1]))


def about_the_inputs(
    training: Sequence[Recording], excitations: Sequence[InputActivity]
) -> Iterator[Finding]:
    inputs = training[0].inputs
    for channel, each in zip(inputs, excitations, strict=True):
        name = f"The input '{channel.name}'"
        if isinstance(channel, DisturbanceInput):
            if each.moves < _FEW_MOVES:
                yield Finding(
                    f"The measured disturbance '{channel.name}' moves only {each.moves} time(s) in "
                    "the first 70 % of the log, so its effect is poorly known. Record for longer, "
                    "or leave it out."
                )
            elif each.is_one_frequency:
                yield Finding(
                    f"The measured disturbance '{channel.name}' is one sinusoid, so feedforward "
                    "may be wrong when it changes in any other way. Record while it does."
                )
        elif each.moves < 2:
            what = "makes a single step" if each.moves else "does not move"
            yield Finding(
                f"{name} {what} in the first 70 % of the log, so its effect cannot be told from "
                f"drift or chance. {_RICHER}",
                fatal=True,
            )
        elif each.moves < _FEW_MOVES:
            yield Finding(f"{name} moves only {each.moves} times in the first 70 %. {_RICHER}")
        elif each.is_one_frequency and len(training) == 1:
            yield Finding(
                f"{name} is one sinusoid or one slow sweep, which shows the plant at a single "
                f"frequency. {_RICHER}",
                fatal=True,
            )
    if len(inputs) > 1 and all(each.moves for each in excitations):
        correlation = np.abs(np.triu(np.corrcoef(np.vstack([each.u for each in training]).T), 1))
        for i, j in np.argwhere(correlation > 0.95):
            kind, remedy = "inputs", "Move them independently."
            if isinstance(inputs[i], DisturbanceInput):
                kind, remedy = "measured disturbances", "Leave one of them out."
            elif isinstance(inputs[j], DisturbanceInput):
                kind, remedy = "signals", "Add a test signal to the input."
            yield Finding(
                f"The {kind} '{inputs[i].name}' and '{inputs[j].name}' move together (correlation "
                f"{correlation[i, j]:.3f}), so their effects are hard to tell apart. {remedy}"
            )


def about_the_fit(first: Recording, validation: Validation, unstable: bool) -> Iterator[Finding]:
    """A fault of one output is a doubt. It is fatal if every output has one that is."""
    findings = [
        finding
        for i, channel in enumerate(first.outputs)
        if (finding := _about_one_fit(f"'{channel.name}'", validation, i, unstable))
    ]
    fatal = sum(each.fatal for each in findings) == len(first.outputs)
    return (each._replace(fatal=fatal) for each in findings)


def _about_one_fit(name: str, validation: Validation, i: int, unstable: bool) -> Finding | None:
    fit, ar_fit, steps = (
        validation.fit[i],
        validation.without_inputs[i],
        validation.steps,
    )
    if np.isnan(fit):
        text = f"{name} is constant in the last 30 %, so nothing can be checked there. {_RICHER}"
        return Finding(text, fatal=True)
    good_steps = int(np.argmin(np.append(validation.by_step[:, i] >= _POOR_FIT, False)))
    if fit < _POOR_FIT and unstable and good_steps >= 3:
        return Finding(
            f"The model is unstable, so any noise grows in its predictions: those of {name} are "
            f"good for only {good_steps} samples. If the plant is stable, the model is wrong."
        )
    if fit >= _USELESS_FIT and 100 - fit > 0.9 * (100 - ar_fit):
        return Finding(
            f"{name} is predicted about as well from its own past ({ar_fit:.0f} %) as with the "
            f"inputs ({fit:.0f} %), so the fit does not show their effect. Check the choice of "
            "inputs, move them further and more often, or raise task.horizon if the plant is slow.",
            fatal=True,
        )
    if fit < _POOR_FIT:
        return Finding(
            f"The model predicts {name} with a fit of only {fit:.0f} %, {steps} samples ahead. "
            "Move the inputs further, also in the last 30 %, record for longer, or add an input "
            "that is missing.",
            fatal=fit < _USELESS_FIT,
        )
    return None


def about_the_preview(preview: Preview) -> Iterator[Finding]:
    run = preview.run
    if run.solver_failures:
        yield Finding(
            f"In the preview {run.solver_failures} of {len(run.u)} solves failed, and an older "
            "plan went on. Try another solver, or loosen a hard bound."
        )
    if run.diverged:
        yield Finding(
            "In the preview the loop is UNSTABLE. Do not deploy it. Make the controller more "
            "cautious, or record a faster test signal."
        )
        return
    if preview.reference.shape not in ("none", "step"):
        return
    tail = slice(-max(len(run.y) // 6, 1), None)
    error = run.y - run.reference
    size = np.abs(error).max(axis=0)
    # An output that nothing moves has only rounding error.
    moved = size > 1e-9 * np.abs(run.y).max(axis=0)
    if np.any(np.ptp(run.y[tail], axis=0)[moved] > 0.2 * size[moved]):
        yield Finding(
            "In the preview the loop does not settle. Make the controller more cautious if it "
            "oscillates, or raise duration if it is only slow."
        )
    elif moved.any() and np.all(np.abs(error[-1])[moved] > 0.5 * size[moved]):
        yield Finding(
            "In the preview the outputs stay far from their references. Check the bounds, that the "
            "controller has integral action, and that it looks further ahead than the dead time."
        )
