"""What speaks against a log or its model, and what would help. docs/design.md lists the rules."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from framework._data.logs.log import Log
from framework._data.logs.shift import Link
from framework._data.recording import DisturbanceInput, Recording, moved_inputs, pooled
from framework._experiment.log_study import LogStudy, worded
from framework._experiment.loop import keeps_growing
from framework.identification import Identification
from framework.identification._excitation import InputActivity
from framework.identification._feedback import share_of_feedback

_FEW_MOVES = 5
# The shares of feedback in the input from which a closed loop counts as hardly or not excited.
_MOSTLY_FEEDBACK, _ONLY_FEEDBACK = 0.4, 0.8
# By how much the inputs must lower a model's deviance for a design, and for one without a doubt.
_NO_EVIDENCE, _WEAK_EVIDENCE = 8.0, 16.0
_USELESS_FIT, _POOR_FIT = 10.0, 50.0
_RICHER = "Record many steps up and down, of different lengths, or a PRBS."


class Finding(NamedTuple):
    text: str
    fatal: bool = False
    """Whether the data cannot support a design. Otherwise it is a doubt."""


def worded_for(study: LogStudy, found: Sequence[Finding]) -> list[Finding]:
    return [each._replace(text=worded(study, each.text)) for each in found]


def about_a_runaway(log: Log) -> Iterator[Finding]:
    if any(map(_runs_away, log.recordings)):
        yield Finding(
            "The experiment diverges: an output grows exponentially, which drowns the effect of "
            "the inputs. Hold the plant with any controller that stabilises it, add a test signal "
            "to the input or the reference, and record that.",
            fatal=True,
        )


def about_the_log(log: Log) -> Iterator[Finding]:
    """The log's recordings hold any measured disturbances as their last inputs."""
    if runaway := list(about_a_runaway(log)):
        yield from runaway
        return
    first = log.recordings[0]
    yield from _about_feedback(log)
    # The spikes of an output are left out of the model, which those of an input cannot be.
    for channel, values in zip(first.inputs, pooled(log.recordings).T, strict=False):
        low, high = np.quantile(values, [0.01, 0.99])
        worst = values[np.argmax(np.abs(values - (low + high) / 2))]
        if 0 < 10 * (high - low) < abs(worst - (low + high) / 2):
            yield Finding(
                f"'{channel.name}' reaches {worst:.6g}, far from its usual {low:.6g} to "
                f"{high:.6g}. If that marks a fault of the logger, empty those cells."
            )


def _about_feedback(log: Log) -> Iterator[Finding]:
    recordings, unclear = log.recordings, log.link is Link.UNCLEAR
    known = (signal for each in recordings for signal in (each.r, each.excitation))
    is_excited = any(each is not None and np.ptp(each, axis=0).any() for each in known)
    # A shift has moved the y from which a controller would have computed u into the next row.
    share = (
        0.0 if is_excited else share_of_feedback(recordings, moved_inputs(recordings[0]), unclear)
    )
    if share > _MOSTLY_FEEDBACK:
        how = "nothing" if share > _ONLY_FEEDBACK else "little"
        otherwise = "If the loop was open, set data.shift=true." if unclear else ""
        yield Finding(
            f"The log seems to be of a closed loop that {how} excites: the input follows from the "
            "output, so a model may be only the inverse of the controller. Record set point steps, "
            "or steps of the input in manual. If the set point did move, name it with "
            f"data.reference=COLUMN. {otherwise}".strip(),
            fatal=share > _ONLY_FEEDBACK,
        )
    elif unclear:
        yield Finding(
            "u and y of one row follow from each other, and the data do not show which is the "
            "cause. If a controller made u, the model is only that controller's inverse: set "
            "data.shift=false, and record again with a larger test signal if the fit is then poor."
        )


def _runs_away(recording: Recording) -> bool:
    y = recording.y
    return keeps_growing(y - y[0], np.zeros_like(y[:1]))


def about_the_inputs(
    recordings: Sequence[Recording], excitations: Sequence[InputActivity]
) -> Iterator[Finding]:
    inputs = recordings[0].inputs
    for channel, each in zip(inputs, excitations, strict=True):
        name = f"The input '{channel.name}'"
        if isinstance(channel, DisturbanceInput):
            if each.moves < _FEW_MOVES:
                yield Finding(
                    f"The measured disturbance '{channel.name}' moves only {each.moves} time(s), "
                    "so its effect is poorly known. Record for longer, or leave it out."
                )
            elif each.is_one_frequency:
                yield Finding(
                    f"The measured disturbance '{channel.name}' is one sinusoid, so feedforward "
                    "may be wrong when it changes in any other way. Record while it does."
                )
        elif not each.moves:
            yield Finding(f"{name} does not move. {_RICHER}", fatal=True)
        elif each.is_pure_sinusoid and each.moves > 2 and len(recordings) == 1:
            yield Finding(
                f"{name} is one sinusoid or one slow sweep, which shows the plant at a single "
                f"frequency. {_RICHER}",
                fatal=True,
            )
    if len(inputs) > 1 and all(each.moves for each in excitations):
        correlation = np.abs(np.triu(np.corrcoef(np.vstack([each.u for each in recordings]).T), 1))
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


def notes_on_the_inputs(
    first: Recording, excitations: Sequence[InputActivity], found: Identification
) -> Iterator[str]:
    for channel, each in zip(first.inputs[: moved_inputs(first)], excitations, strict=False):
        if each.moves == 1:
            yield (
                f"'{channel.name}' makes a single step. That cannot show backlash, whether the "
                "plant acts alike in the other direction or at another level, or a load that "
                "changed at the same time. A step back would."
            )
    yield from found.notes


def about_the_model(found: Identification) -> Iterator[Finding]:
    """A fault of one output is a doubt. It is fatal if every output has one that is."""
    first = found.log.recordings[0]
    # A model that explains next to nothing of an output needs more to be believed.
    strength = found.evidence / np.where(found.simulation.fit < _USELESS_FIT, 10, 1)
    fatal = bool(np.all(strength < _NO_EVIDENCE))
    for channel, evidence, fit in zip(first.outputs, strength, found.simulation.fit, strict=True):
        if evidence < _WEAK_EVIDENCE:
            yield Finding(
                f"The effect of the inputs on '{channel.name}' can hardly be told from noise and "
                "drift. Check the choice of inputs, and move them further and more often.",
                fatal,
            )
        elif fit < _POOR_FIT:
            yield Finding(
                f"The model's simulation fits '{channel.name}' to only {fit:.0f} %, so something "
                "else moves it much, or the plant is far from linear. Move the inputs further, or "
                "name what else acts on it with data.disturbances=COLUMN."
            )
    if play := found.backlash:
        yield Finding(
            f"'{first.inputs[play.input].name}' has backlash: it takes a change of about "
            f"{2 * play.half_width:.2g} to reverse the actuator. The model is that of the plant "
            "behind it. The loop may hunt around its set point, and small moves are lost. Have "
            "the actuator serviced, or give it a positioner."
        )
