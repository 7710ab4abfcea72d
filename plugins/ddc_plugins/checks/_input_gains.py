"""The check of a loop whose actuators are stronger or weaker than the model says."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from framework import Finding, Message, Report, Setting
from framework.arrays import Array
from framework.lti import FeedbackLoop
from framework.options import Component
from framework.reporting import listed
from framework.verdict import Evidence, Robustness

Complex = NDArray[np.complex128]

# Up to so many inputs every corner is tried, which takes a sixth of the plausible models' time.
_MOST_FOR_ALL_CORNERS = 4
# The loop collapses if Ms passes what the verdict allows on plausible models, and has risen by a
# larger factor than a single loop's does. So it does if the peak of a step rises by that factor.
_HIGHEST_PEAK, _USUAL_RISE = 3.5, 1.5
# A step response is sampled at so many times, which is about 30 in a decade.
_TIMES = 300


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
        cases = [_sensitivity(each, self.error, evidence) for each in loops]
        found = [max(cases, key=lambda each: each.worst)]
        if math.isfinite(found[0].worst):
            cases = [it for each in loops if (it := _set_points(each, self.error, evidence))]
            found += sorted(cases, key=lambda each: each.worst)[-1:]
        yield Report(
            metrics={f"loop/{each.name}_with_gain_errors": each.worst for each in found},
            summary=[heading, *listed(each.text for each in found)],
        )
        if collapses := [each.text for each in found if each.collapses]:
            text = " ".join(["The loop relies on the exact gains of its inputs.", *collapses])
            yield Finding("sensitive_to_input_gains", text, remedies=_remedies(evidence))


class _Case(NamedTuple):
    """One measure of the loop, with the errors that are worst for it."""

    name: str
    worst: float
    text: str
    collapses: bool


def _sensitivity(margins: Robustness, error: float, evidence: Evidence) -> _Case:
    assert margins.best is not None
    peak, gains = worst_gains(
        margins.best, error, lambda each: float(each.without_idle_channels().max_sensitivity)
    )
    how = "the loop is UNSTABLE" if math.isinf(peak) else f"Ms is {peak:.3g}"
    text = f"{_in_words(gains, evidence)}, {how}. Without such errors, Ms is {margins.peak:.3g}."
    # With one input, `low_margin` says it.
    collapses = peak > max(_HIGHEST_PEAK, _USUAL_RISE * margins.peak) and _are_several(gains)
    return _Case("ms", peak, text, collapses)


def _set_points(margins: Robustness, error: float, evidence: Evidence) -> _Case | None:
    """A controller may invert the plant for its set points alone, which Ms does not show."""
    if margins.best is None or (path := margins.from_set_point) is None or not path.any():
        return None
    measure = functools.partial(_step_peak, path, _step_weights(margins.best.z))
    (peak, gains), nominal = worst_gains(margins.best, error, measure), measure(margins.best)
    text = (
        f"{_in_words(gains, evidence)}, a step of one set point moves an output by up to "
        f"{100 * peak:.0f} % of the step, and without such errors by {100 * nominal:.0f} %."
    )
    if round(100 * peak) == round(100 * nominal):
        text = (
            f"A step of one set point moves an output by up to {100 * peak:.0f} % of the step, "
            "with such errors or without."
        )
    if path.any(axis=(0, 1)).sum() > 1:
        text += " Each output counts in its standard deviations."
    collapses = peak > _USUAL_RISE * max(nominal, 1.0) and _are_several(gains)
    return _Case("step_peak", peak, text, collapses)


def _step_peak(from_set_point: Complex, weights: Array, loop: FeedbackLoop) -> float:
    """The furthest that an output with a set point goes after a step of one set point."""
    followed = from_set_point.any(axis=(0, 1))
    response = (loop.load_to_output[:, followed] @ from_set_point).real
    return float(np.abs(np.tensordot(weights, response, 1)).max())


def _step_weights(z: Complex) -> Array:
    """Return what turns the real part of a response at z into a step response, at many times.

    That is 2 / pi times the integral of Re T(w) sin(w t) / w, with T constant around each point.
    """
    from scipy.special import sici

    angles = np.abs(np.angle(z))
    edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])
    times = np.unique(np.geomspace(1, 1 / angles[angles > 0].min(), _TIMES).round()) + 0.5
    return np.asarray(2 / np.pi * np.diff(sici(np.outer(times, edges))[0]))


def worst_gains(
    loop: FeedbackLoop, error: float, measure: Callable[[FeedbackLoop], float]
) -> tuple[float, Array]:
    """Return the largest measure that is found with such errors, and each input's factor for it.

    With many inputs, the search climbs from a few corners, and may miss the very worst.
    """
    used = np.flatnonzero(np.abs(loop.controller.values).any(axis=(0, 2)))

    def factors(signs: tuple[int, ...]) -> Array:
        return 1 + error * np.bincount(used, signs, loop.plant.values.shape[-1])

    @functools.cache
    def peak(signs: tuple[int, ...]) -> float:
        plant = loop.plant._replace(values=loop.plant.values * factors(signs))
        return measure(replace(loop, plant=plant))

    if len(used) <= _MOST_FOR_ALL_CORNERS:
        worst = max(itertools.product((1, -1), repeat=len(used)), key=peak)
        return peak(worst), factors(worst)
    leading = np.where(_most_felt(loop)[used] < 0, -1, 1)
    starts = (tuple(side * each) for each in (leading, leading**2) for side in (1, -1))
    worst = max(starts, key=peak)
    for j in range(len(used)):
        worst = max(worst, (*worst[:j], -worst[j], *worst[j + 1 :]), key=peak)
    return peak(worst), factors(worst)


def _are_several(gains: Array) -> bool:
    return bool(np.count_nonzero(gains - 1) > 1)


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
        names = "all inputs" if chosen.all() and len(gains) > 1 else names
        parts += [f"{names} {100 * np.abs(gains - 1).max():g} % {word}"] * bool(names)
    return f"With {' and '.join(parts) or 'any gains'}"


def _remedies(evidence: Evidence) -> list[str]:
    separate = Setting("controller", value="multiloop_pid")
    remedies = ["Calibrate the actuators, or give each a flow or position loop of its own."]
    if len(evidence.inputs) >= len(evidence.outputs) and not hasattr(
        evidence.controller, "pid_loops"
    ):
        remedies.append(Message("Separate loops, from ", separate, ", are slower but bear more."))
    return remedies
