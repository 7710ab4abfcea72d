"""From the models of a log to its loops: the pairing, the derivatives and the set point weights."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.robust._multiloop._closed_loop import ClosedLoop
from ddc_plugins.robust._multiloop._paired import PairedPlant
from ddc_plugins.robust._multiloop._pairing import Pairing
from ddc_plugins.robust._multiloop._pids import Complex, Pids
from ddc_plugins.robust._multiloop._search import Options, Search
from ddc_plugins.robust._multiloop._start import first_tuning, with_derivatives
from ddc_plugins.robust._pid_search import _WORTH_A_DERIVATIVE, PIDSearch, SeenPlant
from ddc_plugins.robust._range import Range
from ddc_plugins.robust._requirements import Assessment, Targets
from framework.deployment import PidLoop
from framework.lti import FrequencyResponse

# A pairing that stays stable with any loop in manual may have so many times the error of one that
# does not.
_WORTH_INTEGRITY = 3.0
# A pairing must have so many times less error to displace one that the relative gains prefer.
_WORTH_ANOTHER_PAIRING = 1.1
# Under a diagonal controller, the sensitivity at the inputs is that at the outputs in other units,
# and either one bounds the errors that each channel may have. So the peak at the inputs may rise to
# this power of the target, but stays clear of what a verdict doubts.
_POWER_AT_INPUTS, _MOST_AT_INPUTS = 1.45, 2.3
# That must leave at most this share of the error.
_WORTH_A_HIGHER_PEAK = 0.8
# A derivative time below this many samples only rescales the proportional term's first move.
_LEAST_TD = 0.5


class Structure(NamedTuple):
    derivative: bool = False
    series: bool = False


class Tuning(NamedTuple):
    plant: PairedPlant
    pids: Pids
    assessment: Assessment
    integrity: NDArray[np.bool_]
    """For each loop, whether the others are stable while it is in manual."""
    saved_by_derivatives: float = 0.0
    saved_at_inputs: float = 0.0
    """The shares of the error after loads that these spare, and a higher peak at the inputs."""

    def loops(self, max_overshoot: float, b: float | None) -> list[tuple[PidLoop, list[str]]]:
        """Return each loop with its set point weight, and any sentence on its overshoot."""
        plant, found = self.plant, []
        for i, gains in enumerate(self.pids.gains(plant.scales, plant.found.log.dt)):
            search = PIDSearch(self._seen_by(i), plant.requirements)
            weighted, notes = search.weighted(gains, max_overshoot, b)
            found.append((PidLoop(weighted, plant.inputs[i], plant.outputs[i]), notes))
        return found

    def _seen_by(self, loop: int) -> SeenPlant:
        """The plant of one loop while the others are closed."""
        plant, others = self.plant, np.arange(len(self.pids.signs)) != loop

        def response(z: Complex) -> FrequencyResponse:
            g = plant.at(z)
            closed = ClosedLoop(g, self.pids.at(z) * others).return_difference
            values = np.linalg.solve(closed, g[:, :, [loop]])[:, [loop]] / plant.scales[loop]
            return FrequencyResponse(values.astype(np.complex128), np.ones_like(z))

        # The slow motions of the other loops are part of this one's response.
        return SeenPlant(response, plant.found.time_scales, plant.found.log.dt, rings=True)


def best_tuning(
    range_: Range, pairings: Sequence[Pairing], targets: Targets, structure: Structure
) -> Tuning | None:
    """Return the best loops for these pairings, or None if none stabilises the best model.

    The first pairing is the likeliest. Loads at other inputs would not compare with those at its
    own, so a pairing that moves other inputs is tried only if nothing else is found.
    """
    chosen: tuple[tuple[int, float], Search] | None = None
    for pairing in pairings:
        if chosen and set(pairing.values()) != set(chosen[1].plant.inputs):
            continue
        plant = PairedPlant(range_, pairing, targets)
        start = first_tuning(plant, derivative=False)
        if start := start or (first_tuning(plant, True) if structure.derivative else None):
            search = Search(plant, start, Options(structure.series))
            cost = search.cost + math.log(_WORTH_INTEGRITY) * (
                not plant.integrity(search.pids).all()
            )
            rank = plant.lost_models(search.pids), cost
            if chosen is None or (rank[0], cost + math.log(_WORTH_ANOTHER_PAIRING)) < chosen[0]:
                chosen = rank, search
    if chosen is None:
        return None
    search, saved = chosen[1], 0.0
    if structure.derivative and not search.pids.has_derivative.any():
        search, saved = _with_derivatives(search)
    plant, left = search.plant, 1.0
    power = min(_POWER_AT_INPUTS, math.log(_MOST_AT_INPUTS, targets.max_sensitivity))
    if len(plant.inputs) > 1 and power > 1:
        bolder = Search(plant, search.pids, search.options._replace(at_inputs=power))
        if bolder.cost < search.cost + math.log(_WORTH_A_HIGHER_PEAK):
            search, left = bolder, min(bolder.errors.sum() / search.errors.sum(), 1.0)
    pids = search.pids.rounded(plant.scales, plant.found.log.dt)
    assessment = plant.assess(pids, search.options.at_inputs)
    return Tuning(plant, pids, assessment, plant.integrity(pids), saved, 1 - left)


def _with_derivatives(pi: Search) -> tuple[Search, float]:
    """They must cut the whole error enough. A loop whose own is next to none does without."""
    plant, kept, enough = pi.plant, np.ones(len(pi.pids.signs), dtype=bool), 1 - _WORTH_A_DERIVATIVE
    while kept.any():
        tried = (Search(plant, each, pi.options) for each in with_derivatives(plant, pi.pids, kept))
        pid = min(tried, key=lambda each: each.cost, default=pi)
        if pid.cost > pi.cost + math.log(enough):
            break
        if (matters := kept & (pid.pids.x[2] > math.log(_LEAST_TD)))[kept].all():
            return pid, float(1 - pid.errors.sum() / pi.errors.sum())
        kept = matters
    return pi, 0.0
