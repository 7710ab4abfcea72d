"""The check of a loop whose actuators are stronger or weaker than the model says."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from framework import Finding, Message, Report, Setting
from framework.arrays import Array
from framework.lti import FeedbackLoop
from framework.options import Component
from framework.reporting import listed
from framework.verdict import Evidence

# Up to so many inputs every corner is tried, which takes a sixth of the plausible models' time.
_MOST_FOR_ALL_CORNERS = 4
# The loop collapses if Ms passes what the verdict allows on plausible models, and has risen by a
# larger factor than a single loop's does.
_HIGHEST_PEAK, _USUAL_RISE = 3.5, 1.5


@dataclass(kw_only=True)
class InputGains(Component):
    """A loop that collapses when the gain of each input is off, each in its own way."""

    error: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """By what share the gain of each input may be higher or lower than the model's."""

    def findings(self, evidence: Evidence) -> Iterator[Finding | Report]:
        heading = f"With the gain of each input off by {100 * self.error:g} %"
        margins = [each.robustness for each in evidence.loops if each.robustness]
        loops = dict.fromkeys(each for each in margins if each.best)
        if not margins:
            reason = "The loop was not judged on that, as it has no margins."
            yield Report(metrics={}, summary=[heading, *listed([reason])])
        if not loops or any(math.isinf(each.peak) for each in loops):
            return
        cases = ((*worst_gains(each.best, self.error), each.peak) for each in loops if each.best)
        peak, gains, nominal = max(cases, key=lambda each: each[0])
        where = _in_words(gains, evidence)
        how = "the loop is UNSTABLE" if math.isinf(peak) else f"Ms is {peak:.3g}"
        text = f"At worst, {where}, {how}. Without those errors, Ms is {nominal:.3g}."
        metrics = {"loop/ms_with_gain_errors": peak}
        yield Report(metrics=metrics, summary=[heading, *listed([text])])
        # With one input, `low_margin` says it.
        if peak > max(_HIGHEST_PEAK, _USUAL_RISE * nominal) and np.count_nonzero(gains - 1) > 1:
            text = (
                f"The loop relies on the exact gains of its inputs: {where}, {how}, where the best "
                f"model gives an Ms of {nominal:.3g}."
            )
            yield Finding("sensitive_to_input_gains", text, remedies=_remedies(evidence))


def worst_gains(loop: FeedbackLoop, error: float) -> tuple[float, Array]:
    """Return the largest Ms that is found with such errors, and each input's factor for it.

    With many inputs, the search climbs from a few corners, and may miss the very worst.
    """
    used = np.flatnonzero(np.abs(loop.controller.values).any(axis=(0, 2)))
    peaks: dict[tuple[int, ...], float] = {}

    def factors(signs: tuple[int, ...]) -> Array:
        return 1 + error * np.bincount(used, signs, loop.plant.values.shape[-1])

    def peak(signs: tuple[int, ...]) -> float:
        if signs not in peaks:
            plant = loop.plant._replace(values=loop.plant.values * factors(signs))
            peaks[signs] = float(FeedbackLoop(plant, loop.controller, loop.z).max_sensitivity)
        return peaks[signs]

    if len(used) <= _MOST_FOR_ALL_CORNERS:
        worst = max(itertools.product((1, -1), repeat=len(used)), key=peak)
        return peak(worst), factors(worst)
    leading = np.where(_most_felt(loop)[used] < 0, -1, 1)
    starts = (tuple(side * each) for each in (leading, leading**2) for side in (1, -1))
    worst = max(starts, key=peak)
    for j in range(len(used)):
        worst = max(worst, (*worst[:j], -worst[j], *worst[j + 1 :]), key=peak)
    return peak(worst), factors(worst)


def _most_felt(loop: FeedbackLoop) -> Array:
    """The small errors e that change the sensitivity most. It changes by S G diag(e) K S."""
    left, right = loop.load_to_output, loop.noise_to_input
    squares = (left.conj().swapaxes(1, 2) @ left) * (right.conj() @ right.swapaxes(1, 2))
    sizes, directions = np.linalg.eigh(squares.real)
    return np.asarray(directions[sizes[:, -1].argmax(), :, -1])


def _in_words(gains: Array, evidence: Evidence) -> str:
    parts = []
    for word, chosen in (("stronger", gains > 1), ("weaker", gains < 1)):
        names = ", ".join(f"'{evidence.inputs[j].name}'" for j in np.flatnonzero(chosen))
        names = "all" if chosen.all() and len(gains) > 1 else names
        parts += [f"{names} {100 * np.abs(gains - 1).max():g} % {word}"] * bool(names)
    return f"with {' and '.join(parts) or 'any gains'}"


def _remedies(evidence: Evidence) -> list[str]:
    separate = Setting("controller", value="multiloop_pid")
    remedies = ["Calibrate the actuators, or give each a flow or position loop of its own."]
    if len(evidence.inputs) >= len(evidence.outputs) and not hasattr(
        evidence.controller, "pid_loops"
    ):
        remedies.append(Message("Separate loops, from ", separate, ", are slower but bear more."))
    return remedies
