"""Tuning the inner loop of a cascade, the outer loop on it, and a single PI to compare with."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from ddc_plugins.robust._cascade._models import inner_path, path_to, times_of
from ddc_plugins.robust._cascade._requirements import (
    OuterRequirements,
    PairResponses,
    closed_by,
)
from ddc_plugins.robust._pid_search import PENALTY, PIDSearch, SeenPlant, Tuned
from ddc_plugins.robust._range import range_of
from ddc_plugins.robust._requirements import MODELS, Complex, LocalResponses, Requirements, Targets
from framework.arrays import Array
from framework.identification import Identification
from framework.lti import FrequencyResponse, Gains, StepResponses

# At the input, the sensitivity is the product of both loops' own, and the noise is that of both
# sensors. So the inner loop alone may use only a share of each allowance. These are tried.
_INNER_SHARES = (0.85, 0.65, 0.45, 0.25)
# Two integrators of like speed get in each other's way, so the first is also tried with an integral
# time that is so many times as long.
_LONGER_INTEGRAL = 2.5
# A plant that is not linear is held to the targets at so many points across its range.
_MOST_POINTS = 5
# With this Ms, the inner output follows its set point about as fast as it can.
_TIGHT = 1.8
# The input must lower a model's deviance by this much to count as acting on an output.
_LEAST_EVIDENCE = 8.0
# A step response lasts if it keeps this share of its peak, after at most so many samples. This
# share of the plausible models may end in the other direction.
_LASTING, _LONGEST_STEP, _MOST_DISSENT = 0.05, 30_000, 0.1


class LoadErrors(NamedTuple):
    """The integrated absolute errors of the outer output after unit steps, over samples.

    The inner load adds to the input. The outer one acts like a step of the inner output, but the
    inner sensor does not show it.
    """

    inner: float
    outer: float


class Cascade(NamedTuple):
    inner: Tuned
    outer: Tuned
    """Its assessment is that of the pair."""
    errors: LoadErrors
    notes: list[str]
    search: PIDSearch
    requirements: OuterRequirements

    @property
    def cost(self) -> float:
        """A per cent of error counts alike for both loads."""
        excess = self.inner.assessment.excess + self.outer.assessment.excess
        return float(np.log(self.errors).mean()) + PENALTY * math.log1p(excess)


class CascadeTuner:
    """Tunes for the models of one input and two outputs, of which ``inner`` is the position."""

    def __init__(self, found: Identification, inner: int, target: float, noise: Array) -> None:
        range_, self._outputs = range_of(found), [inner, 1 - inner]
        places = np.linspace(0, len(range_.points) - 1, min(len(range_.points), _MOST_POINTS))
        points = [range_.points[round(each)] for each in places]
        self._sites = [PairResponses.at(range_, each, *self._outputs) for each in points]
        self._found = found = range_.at(points[len(points) // 2])
        self._targets = Targets(target, noise, steps=True)
        self._inner, self._outer = (self._seen(each) for each in self._outputs)

    def can_hold(self, output: int) -> bool:
        """Return whether the input can keep this output at another level.

        Its step response must last, and nearly all plausible models must agree on the direction.
        """
        if self._found.evidence[output] < _LEAST_EVIDENCE:
            return False
        samples = min(int(8 * times_of(self._found, output).duration.max()) + 20, _LONGEST_STEP)
        best, *others = (
            path_to(each, output).step_response(samples).ravel()
            for each in [self._found.model, *self._found.plausible_models(MODELS)]
        )
        dissent = np.mean([np.sign(each[-1]) != np.sign(best[-1]) for each in others])
        return bool(abs(best[-1]) > _LASTING * np.abs(best).max() and dissent <= _MOST_DISSENT)

    def inner_alone(self, share: float = 1.0) -> Tuned | None:
        """Return the best inner PI for this share of the allowances, if any is stable."""
        target, noise = self._targets[:2]
        targets = self._targets_for(self._outputs[0])._replace(max_input_noise=share * noise)
        sites = [each.inner for each in self._sites]
        return _search(self._inner, sites, targets).best(1 + share * (target - 1), False)

    def best(self, structure: str, series: bool) -> Cascade | None:
        """Return the pair with the least errors after both loads, or None if none is stable."""
        inners = list(filter(None, map(self.inner_alone, _INNER_SHARES)))
        for first in inners[:1]:
            gains = first.gains
            longer = float(f"{_LONGER_INTEGRAL * gains.ti:.3g}")
            inners.append(first._replace(gains=dataclasses.replace(gains, ki=gains.kp / longer)))
        distinct = {each.gains: each for each in inners}.values()
        found = filter(None, (self._around(each, structure, series) for each in distinct))
        return min(found, key=lambda each: each.cost, default=None)

    def against_single_pi(self, cascade: Cascade) -> LoadErrors | None:
        """Return its errors as shares of those under the best PI on the outer output alone."""
        if (single := self.single_pi()) is None:
            return None
        alone = self._load_errors(None, single.gains)
        return LoadErrors(*np.divide(cascade.errors, alone).tolist())

    def single_pi(self) -> Tuned | None:
        """Return the best PI from the outer output to the input, for the same targets."""
        sites, targets = [each.outer for each in self._sites], self._targets_for(self._outputs[1])
        return _search(self._outer, sites, targets).best(targets.max_sensitivity, False)

    def _around(self, inner: Tuned, structure: str, series: bool) -> Cascade | None:
        targets = self._targets_for(*self._outputs)
        requirements = OuterRequirements(self._sites, inner.gains, targets)
        seen = self._outer._replace(response=lambda z: closed_by(inner.gains, self._both(z), z))
        search = PIDSearch(seen, requirements)
        outer, notes = search.chosen(targets.max_sensitivity, structure, series)
        if outer is None:
            return None
        errors = self._load_errors(inner.gains, outer.gains)
        return Cascade(inner, outer, errors, notes, search, requirements)

    def _load_errors(self, inner: Gains | None, outer: Gains) -> LoadErrors:
        """Without an inner loop, the outer one moves the input."""
        times, loops = self._outer.times, [inner, outer] if inner else [outer]
        slowest = times.response_time + sum(abs(each.ti) / each.dt for each in loops)
        steps = StepResponses(12 * times.dead_time + 8 * slowest, points=2048)
        plant, shift = self._both(steps.z), 1 / steps.z
        to_inner, to_outer = plant.values[:, :, 0].T
        by_inner, by_outer = 1.0 + 0 * shift, outer.transfer_function().at(shift) * to_outer
        if inner:
            by_inner += inner.transfer_function().at(shift) * to_inner
            by_outer *= inner.from_set_point().at(shift)
        unseen = to_outer
        if self._tight:
            # The outer part alone is a ratio of two paths, which need not be causal or stable.
            unseen = closed_by(self._tight.gains, plant, steps.z).values[:, 0, 0]
        errors = steps.of(np.array([to_outer, unseen * by_inner]) / (by_inner + by_outer))
        return LoadErrors(*(steps.stride * np.abs(errors).sum(axis=1)).tolist())

    @functools.cached_property
    def _tight(self) -> Tuned | None:
        """An inner loop that is as fast as it can be, whatever the targets."""
        targets = Targets(_TIGHT, np.full(1, np.inf), steps=True, complementary=False)
        return _search(self._inner, [e.inner for e in self._sites], targets).best(_TIGHT, False)

    def _both(self, z: Complex) -> FrequencyResponse:
        values, characteristic = self._found.model.first_inputs(1).response(z)
        return FrequencyResponse(values[:, self._outputs], characteristic)

    def _seen(self, output: int) -> SeenPlant:
        path = path_to(self._found.model, output)
        if output == self._outputs[0]:
            path = inner_path(self._found.model, output, self._found.log.samples)
        times, rings = times_of(self._found, output), bool(np.any(path.poles.imag))
        return SeenPlant(path.response, times, self._found.log.dt, rings)

    def _targets_for(self, *outputs: int) -> Targets:
        """An unstable pole forces Mt up, so the target then holds for Ms alone."""
        poles = np.concatenate([path_to(self._found.model, each).poles for each in outputs])
        is_stable = bool(np.abs(poles).max() < 1 + 1 / self._found.log.samples)
        return self._targets._replace(complementary=is_stable)


def _search(plant: SeenPlant, sites: list[LocalResponses], targets: Targets) -> PIDSearch:
    return PIDSearch(plant, Requirements([(each, 1.0) for each in sites], targets))
