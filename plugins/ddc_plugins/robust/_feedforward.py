"""Which measured disturbances PID loops should feed forward, where, and through which block."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from ddc_plugins.robust._feedforward_fit import (
    Case,
    DisturbanceStep,
    Terms,
    controlled,
    feedback_of,
    injection,
    with_stable_loops,
)
from ddc_plugins.robust._range import range_of
from ddc_plugins.robust._requirements import MODELS
from framework import Channel
from framework.arrays import Array
from framework.deployment import LeadLag, PidLoop
from framework.identification import Identification
from framework.models import OperatingPoint
from framework.tuning import usual_noise_limit

Scheduled: TypeAlias = Callable[[OperatingPoint], tuple[Sequence[PidLoop], float]]
"""Returns the loops as they act at a point, and the factor on what a block adds there."""

# A step of the disturbance may at first move the input so many times as far as it does in the end.
_MOST_KICK = 5.0
# Feedforward must cut the error by this share to be worth a block and a sensor that can fail.
_WORTH_A_BLOCK = 0.1
# A simpler choice does as well if it leaves this much more of the error of feedback alone.
_AS_WELL = 0.02
# An effect is significant if it is so many times its scatter over the plausible models.
_SIGNIFICANT = 3.0
# Feedforward may add to the error on this share of the plausible models.
_MOST_HARMED = 0.1
# The blocks are fitted to about so many models, at no more than so many operating points.
_FITTED_MODELS, _MOST_POINTS = 15, 5
_SIMPLEST_FIRST = (
    Terms(lead=False, lag=False, dead_time=False),
    Terms(lead=False, lag=False, dead_time=True),
    Terms(lead=False, lag=True, dead_time=False),
    Terms(lead=True, lag=True, dead_time=False),
    Terms(lead=False, lag=True, dead_time=True),
    Terms(lead=True, lag=True, dead_time=True),
)


class Feedforward:
    """The lead-lags with the least error in closed loop after a step of each disturbance.

    Args:
        loops: The tuned loops, whose channels are those of ``found``.
        found: The models, whose inputs end with the measured disturbances.
        noise_limit: For each input, the standard deviation that a disturbance's noise may give it.
        measured: The disturbances that the controller is given, if they are not those of ``found``.
        scheduled: Given if the loops vary over the range.
    """

    def __init__(
        self,
        loops: Sequence[PidLoop],
        found: Identification,
        noise_limit: Array | None = None,
        measured: Sequence[Channel] | None = None,
        scheduled: Scheduled | None = None,
    ) -> None:
        self.loops = [each._replace(feedforward=()) for each in loops]
        """The loops with their blocks."""
        self.notes: list[str] = []
        """For each disturbance, a sentence on what its blocks gain, or on why it has none."""
        self.metrics: dict[str, float] = {}
        """For each disturbance that is fed forward, the share of its error that remains."""
        self._found, moved = found, found.log.moved_inputs
        modelled = [each.name for each in found.log.recordings[0].inputs[moved:]]
        names = modelled if measured is None else [each.name for each in measured]
        if not names:
            return
        wide = np.full(moved, np.inf)
        self._limit = usual_noise_limit(found, -wide, wide) if noise_limit is None else noise_limit
        self._cases = list(_cases(found, scheduled or (lambda _: (loops, 1.0))))
        outputs = found.log.recordings[0].outputs
        held = " or ".join(f"'{outputs[loops[i].output].name}'" for i in controlled(loops))
        for position, name in enumerate(names):
            if name not in modelled:
                self._leave_out(name, "it does not move in the log")
            elif not self._cases:
                self._leave_out(name, "the loop is not stable")
            elif not self._is_significant(modelled.index(name)):
                self._leave_out(name, f"the log shows no significant effect of it on {held}")
            else:
                self._add(name, modelled.index(name), position)

    def _leave_out(self, name: str, reason: str) -> None:
        self.notes.append(f"'{name}' is not fed forward, because {reason}.")

    def _add(self, name: str, disturbance: int, position: int) -> None:
        step = DisturbanceStep(self._cases, self._found, disturbance)
        blocks = self._best(step, disturbance)
        shares = step.remaining(blocks)
        if objection := _objection(shares):
            self._leave_out(name, objection)
            return
        for place, block in blocks.items():
            both = (*self.loops[place].feedforward, block._replace(disturbance=position))
            self.loops[place] = self.loops[place]._replace(feedforward=both)
        self.metrics[f"feedforward/{name}/remaining_error"] = float(shares.mean())
        usual, least = 100 * (1 - shares.mean()), 100 * (1 - np.quantile(shares, 1 - _MOST_HARMED))
        self.notes.append(
            f"Feedforward cuts the error (IAE) after a step of '{name}' by {usual:.0f} % on "
            f"average over the plausible models, and by {least:.0f} % or more on nine in ten."
        )

    def _best(self, step: DisturbanceStep, disturbance: int) -> dict[int, LeadLag]:
        """Each input gets at most one block, so a cascade has it on one of its loops."""
        inputs = sorted({each.input for each in self.loops})
        rivals = [[i for i, e in enumerate(self.loops) if e.input == j] for j in inputs]
        choices: list[list[dict[int, LeadLag]]] = []
        for places in itertools.product(*rivals):
            # How much lead the noise allows depends on the gain, which a first fit gives.
            by_kick = {i: self._most_lead(i, disturbance, 0.0) for i in places}
            fullest = step.fitted(by_kick, _SIMPLEST_FIRST[-1])
            ratios = {i: self._most_lead(i, disturbance, fullest[i].gain) for i in places}
            if ratios != by_kick:
                fullest = step.fitted(ratios, _SIMPLEST_FIRST[-1])
            choices.append([*(step.fitted(ratios, e) for e in _SIMPLEST_FIRST[:-1]), fullest])
        simplest_first: list[dict[int, LeadLag]] = [
            each for alike in zip(*choices, strict=True) for each in alike
        ]
        costs = np.array([step.cost(each) for each in simplest_first])
        allowed = costs.min() + _AS_WELL
        blocks = simplest_first[int(np.argmax(costs <= allowed))]
        for place in list(blocks):
            others = {i: each for i, each in blocks.items() if i != place}
            if step.cost(others) <= allowed:
                blocks = others
        return blocks

    def _most_lead(self, place: int, disturbance: int, gain: float) -> float:
        """The highest lead / lag that keeps the input's kick and its noise within their limits."""
        found, loop, moved = self._found, self.loops[place], self._found.log.moved_inputs
        at_once = kick = 1.0
        if loop.inner is not None:
            # The inner PID already gives a step of its set point a kick.
            z, inner = range_of(found).z, self.loops[loop.inner]
            plant = found.model.first_inputs(moved).response(z).values
            closed = np.eye(moved) - feedback_of([inner], moved, found.model.outputs, z) @ plant
            added = injection(self.loops, place, moved, z)[:, :, np.newaxis]
            sizes = np.abs(np.linalg.solve(closed, added)[:, loop.input, 0])
            at_once, kick = sizes.max(), sizes.max() / (sizes[0] + 1e-300)
        noise = abs(gain) * at_once * _noise_of(found, moved + disturbance) + 1e-300
        return float(max(min(_MOST_KICK / kick, self._limit[loop.input] / noise), 1.0))

    def _is_significant(self, disturbance: int) -> bool:
        """Whether the plausible models agree on its effect on some controlled output."""
        found = self._found
        source = found.log.moved_inputs + disturbance
        outputs = [self.loops[i].output for i in controlled(self.loops)]
        latest = found.model.delays[found.model.sources == source].max()
        samples = int(latest + 3 * found.time_scales.response_time) + 10
        models = [found.model, *found.plausible_models(MODELS)]
        steps = np.array([each.step_response(samples)[:, outputs, source] for each in models])
        effect, scatter = np.square(steps.mean(axis=0)).sum(axis=0), steps.var(axis=0).sum(axis=0)
        return bool(np.any(effect > _SIGNIFICANT**2 * scatter))


def _objection(shares: Array) -> str | None:
    """The reason not to use blocks that leave these shares of the error on the models."""
    if shares.mean() > 1 - _WORTH_A_BLOCK:
        return (
            f"no lead-lag cuts the error after a step of it by {100 * _WORTH_A_BLOCK:.0f} %, as "
            "when it acts much sooner than the input can, or needs no lasting move of the input"
        )
    if np.mean(shares > 1) > _MOST_HARMED:
        return "that would add to the error on some of the plausible models"
    return None


def _cases(found: Identification, scheduled: Scheduled) -> Iterator[Case]:
    range_ = range_of(found)
    count = min(len(range_.points), _MOST_POINTS)
    for i in np.linspace(0, len(range_.points) - 1, count).round().astype(int):
        local = range_.at(point := range_.points[i])
        models = [local.model, *local.plausible_models(_FITTED_MODELS // count)]
        loops, factor = scheduled(point)
        case = with_stable_loops(Case(loops, models, factor), found.log.moved_inputs, range_.z)
        if case.models:
            yield case


def _noise_of(found: Identification, source: int) -> float:
    """The standard deviation of a signal's white noise, to which steps and ramps add little."""
    bends = np.concatenate([np.diff(each.u[:, source], 2) for each in found.log.recordings])
    # The median size of a normal variable is 0.6745, and a second difference has a variance of 6.
    return float(np.median(np.abs(bends)) / 0.6745 / np.sqrt(6))
