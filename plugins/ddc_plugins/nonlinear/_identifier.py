"""The identifier of nonlinear process models."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from ddc_plugins.nonlinear._backlash import backlash_in
from ddc_plugins.nonlinear._data import OutputData, scales_of
from ddc_plugins.nonlinear._description import in_words, local_paths
from ddc_plugins.nonlinear._dynamics import Dynamics
from ddc_plugins.nonlinear._fit import SLOW_ENOUGH, Fit
from ddc_plugins.nonlinear._linearity import seems_nonlinear
from ddc_plugins.nonlinear._model import NonlinearModel
from ddc_plugins.nonlinear._points import features_of, places_of
from ddc_plugins.nonlinear._search import fit_for_simulation, rival_fits, with_all_doubts
from framework.arrays import Array
from framework.identification import Backlash, Estimate, Identification, Path, ScreenedLog
from framework.models import OperatingPoint, nearest_to_mean
from framework.options import Component
from framework.reporting import progress

_MOST_PATHS, _FEWEST_ROWS, _DRAWS_FOR_ERRORS = 24, 60, 40
# The second search doubles the time, which for a larger plant is a minute.
_MOST_PATHS_SEARCHED_TWICE = 9
# A plant counts as linear while its gain, lag and dead time vary by less than this factor, which
# the margins of any usual tuning cover.
_LEAST_VARIATION = 1.25
# A nonlinear model must beat the linear ones by this much, as chance and small flaws do not.
_PENALTY = 20.0
# A profile's coefficient is held by its prior, so it costs less than a free parameter does.
_PER_COEFFICIENT = 5.0
# A model that cuts the variance of the slow error by this factor gets this weight for it.
_CONFIRMING, _SLOW_WEIGHT = 12.0, 40.0
_SHARE_BESIDE = 0.3
# Among the curves of many inputs some always help a little, so they must cut it by this factor.
_MANY_INPUTS, _WITH_MANY_INPUTS = 3, 3.0


@dataclass(kw_only=True)
class NonlinearIdentifier(Component):
    """Process models with curves, and with a gain, lag and dead time that vary over the range.

    There may be a curve on each input and on the output. Gain, lag and dead time may follow an
    input, the output or a measured disturbance. The data choose among these, and a plant that
    passes a test of linearity keeps its linear process model.
    """

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return the linear process models, from which ``refine`` starts."""
        return list(framework.create("identifier", "process").identify(log))

    def refine(self, linear: Identification) -> list[Estimate]:
        """Return the best nonlinear model and its rivals, or none if the plant is linear."""
        model, log = linear.model, linear.log
        is_unstable = np.log(np.abs(model.poles).max() + 1e-100) > 3 / log.samples
        if is_unstable or model.inputs * model.outputs > _MOST_PATHS:
            return []
        outputs = [OutputData.of(linear, i) for i in range(model.outputs)]
        if min(each.count for each in outputs) < _FEWEST_ROWS * model.inputs:
            return []
        if not any(seems_nonlinear(model, i, each) for i, each in enumerate(outputs)):
            return []
        fits = [
            rival_fits(linear, i, outputs[i])
            for i in progress(range(model.outputs), "Fitting nonlinear models", "outputs")
        ]
        rivals = [
            _Rival(log, [each[rank % len(each)] for each in fits])
            for rank in range(max(map(len, fits)))
        ]
        is_small = model.inputs * model.outputs <= _MOST_PATHS_SEARCHED_TWICE
        slow = [fit_for_simulation(linear, i, each[0]) for i, each in enumerate(fits) if is_small]
        if any(slow):
            chosen = [other or each[0] for other, each in zip(slow, fits, strict=True)]
            rivals = [_Rival(log, chosen, beside=rivals[0])]
        if rivals[0].variation() < _LEAST_VARIATION:
            return []
        if log.moved_inputs >= _MANY_INPUTS and rivals[0].slow_gain() < _WITH_MANY_INPUTS:
            return []
        return [each.estimate() for each in rivals if each.variation() >= _LEAST_VARIATION]


def _slow_gain(fit: Fit) -> float:
    return (fit.data.slow_variance_of_linear + SLOW_ENOUGH**2) / fit.slow_variance


class _Rival:
    """One fit for each output."""

    def __init__(
        self, log: ScreenedLog, fits: Sequence[Fit], beside: "_Rival | None" = None
    ) -> None:
        """A share of the plausible models comes from the rival ``beside`` it."""
        self._log, self._chosen, self._scales, self._beside = log, fits, scales_of(log), beside

    def variation(self) -> float:
        """Return the largest factor by which a gain, a lag or a dead time varies over the log."""
        outputs = self._model(self._chosen, [each.values for each in self._chosen]).outputs
        places = places_of(outputs, self._log, *self._scales)
        features = features_of(outputs, *places, self._log.moved_inputs)
        if np.any(features[0].min(axis=0) * features[0].max(axis=0) < 0):
            return np.inf
        return float(np.exp(np.ptp(np.log(np.abs(features) + 1e-100), axis=1).max()))

    def slow_gain(self) -> float:
        """Return the largest factor by which it cuts the variance of an output's slow error."""
        return max(map(_slow_gain, self._chosen))

    def estimate(self) -> Estimate:
        best = self._model(self._fits, [each.values for each in self._fits])
        middle = nearest_to_mean(best.points(), self._log.recordings)
        return Estimate(
            label=in_words([each.structure for each in self._chosen], self._log.recordings[0]),
            model=best.local(middle),
            parameters=round(sum(each.parameters for each in self._chosen)),
            penalty=self._penalty(),
            paths=functools.partial(self._paths, best, middle),
            plant_model=best,
            draw_plant_model=self._draw,
            backlash=self._backlash,
        )

    def _backlash(self) -> Backlash:
        inputs = range(self._log.moved_inputs)
        plays = (backlash_in(fit, j) for fit in self._chosen for j in inputs)
        play = max(plays, key=lambda each: each.improvement)
        return play._replace(half_width=play.half_width * float(self._scales[0].half[play.input]))

    def _penalty(self) -> float:
        """The comparison charges for every parameter alike, and hardly counts the slow error."""
        penalty = _PENALTY
        for fit in self._chosen:
            of_profiles = max(
                fit.parameters - np.count_nonzero(fit.prior.widths[: fit.structure.basics]), 0
            )
            penalty -= of_profiles * max(math.log(fit.data.count) - _PER_COEFFICIENT, 0.0)
            if not fit.structure.integrates and (ratio := _slow_gain(fit)) > _CONFIRMING:
                penalty -= max(fit.data.slow_weight, _SLOW_WEIGHT) * math.log(ratio)
        return penalty

    @functools.cached_property
    def _fits(self) -> list[Fit]:
        return list(map(with_all_doubts, self._chosen))

    def _draw(self, random: np.random.Generator) -> NonlinearModel:
        if self._beside and random.random() < _SHARE_BESIDE:
            return self._beside._draw(random)
        return self._own_draw(random)

    def _own_draw(self, random: np.random.Generator) -> NonlinearModel:
        return self._model(self._fits, [each.draw(random) for each in self._fits])

    def _paths(self, best: NonlinearModel, middle: OperatingPoint) -> list[Path]:
        random = np.random.default_rng(0)
        return list(
            local_paths(best, [self._own_draw(random) for _ in range(_DRAWS_FOR_ERRORS)], middle)
        )

    def _model(self, fits: Sequence[Fit], values: Sequence[Array]) -> NonlinearModel:
        outputs = [
            Dynamics(fit.structure, each[np.newaxis], fit.data.errors.factor)
            for fit, each in zip(fits, values, strict=True)
        ]
        return NonlinearModel(outputs, self._log, *self._scales)
