"""How good a design to expect: simulate the test on drawn plants, design, and close the loop."""

import copy
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import framework
from ddc_plugins.links._plan.information import bands
from ddc_plugins.links._plan.proposal import Proposal
from ddc_plugins.links._plan.rig import Rig
from framework import verdict
from framework.arrays import Array
from framework.identification import Estimate, ScreenedLog
from framework.lti import DelayedModel
from framework.models import LinearPlantModel, OperatingPoint
from framework.reporting import progress

# A good design has at most this Ms on its true plant, or this many times that of a perfect one.
_HIGHEST_PEAK, _PEAK_RATIO = 2.0, 1.25
WORST_LOAD_ERROR = 2.0
"""A good design has at most this many times the load error of a perfect one."""
# The perfect design learns from a response that is at least this many times the noise.
_CLEAR = 20.0
# A load is this share of the test's spread, which keeps the loop off its bounds. It is followed for
# so many response times.
_LOAD, _FOLLOWED = 0.1, 20
_ATTEMPTS = 20


class Outcome(NamedTuple):
    """What became of one simulated test. The defaults are those of a log that gave no design."""

    stopped: bool
    """Whether an output passed a limit, which cut the log short."""
    supported: bool = False
    stable: bool = False
    robust: bool = False
    good: bool = False
    ms: float = math.inf
    """The peak sensitivity on the true plant. It is NaN if the controller is not linear."""
    load_error: float = math.inf
    """The IAE after a load step, over that of the same method with the true model."""
    model_error: float = math.inf
    """The RMS error of the identified frequency response, relative to the true one."""
    refusal: str = ""
    """Why there is no design."""


@dataclass
class _TrueModel:
    """An identifier that knows the answer."""

    model: DelayedModel

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        return [Estimate(label="the true model", model=self.model, parameters=0)]


class _Valve(NamedTuple):
    """A curve from each input to what acts on the plant, in deviations from the start."""

    curvature: Array

    def flow(self, u: Array) -> Array:
        return np.asarray(np.expm1(self.curvature * u) / self.curvature)

    def local(self, model: DelayedModel, u: Array) -> DelayedModel:
        return model.scaled(np.exp(self.curvature * u), np.ones(model.outputs))


def forecast(proposal: Proposal, study: framework.LogStudy, logs: int) -> list[Outcome]:
    outcomes = []
    for number in progress(range(logs), "Forecasting", "logs"):
        # What a design warns of on an imagined plant is counted in its outcome.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            outcomes.append(_Trial(proposal, study, np.random.default_rng(number)).outcome())
    return outcomes


class _Trial:
    def __init__(self, proposal: Proposal, study: framework.LogStudy, random: Generator) -> None:
        self.proposal, self.study, self.random = proposal, study, random
        known, limits = proposal.known, proposal.limits
        drawn = (proposal.rig_of(known.draw(random)) for _ in range(_ATTEMPTS))
        self.rig: Rig = next(filter(None, drawn), proposal.expected)
        self.inputs, self.start = len(known.inputs), _start_of(proposal)
        self.disturbances = proposal.disturbances.scaled(*known.factor ** random.uniform(-1, 1, 2))
        # Over a range, the gain changes by up to the factor by which it is in doubt.
        change = math.log(known.factor) * random.uniform(-1, 1, self.inputs) * limits.covers_range
        self.valve = _Valve((change + 1e-12) / np.ptp(proposal.commands, axis=0))

    def outcome(self) -> Outcome:
        commands, limits, inputs = self.proposal.commands, self.proposal.limits, self.inputs
        signals = self.rig.log(self.valve.flow(commands), self.disturbances, self.random)
        if not self.proposal.is_closed_loop:
            signals[:, :inputs] = commands
        beyond = ((signals < -limits.down) | (signals > limits.up))[:, inputs:].any(axis=1)
        stopped = bool(beyond.any())
        try:
            log = self._recording(signals, commands)[: beyond.argmax() + 1 if stopped else None]
            report = framework.run(
                task=("design", {"slider": False, "rivals": False}),
                data=log,
                controller=self.study.controller,
                identifier=self.study.identifier,
            )
        except framework.Error as refused:
            return Outcome(stopped, refusal=" ".join(str(refused).split()))
        evidence: verdict.Evidence = report.evidence
        assert evidence.models
        assert evidence.controller
        point, supported = evidence.loops[0].point, bool(report.metrics["supported"])
        peak = float(np.max(list(self._peaks(evidence))))
        error = self._load_error(evidence.controller, point)
        best_peak, best_error = self._perfect(evidence)
        stable = math.isfinite(error) and not math.isinf(peak)
        ratio = error / best_error if stable else math.inf
        robust = stable and not peak > max(_HIGHEST_PEAK, _PEAK_RATIO * best_peak)
        good = supported and robust and ratio <= WORST_LOAD_ERROR
        identified = evidence.models.at(point).model
        miss = self._miss(identified, point)
        return Outcome(stopped, supported, stable, robust, good, peak, ratio, miss)

    def _recording(self, signals: Array, commands: Array) -> framework.Recording:
        known, (u, y) = self.proposal.known, np.split(self.start + signals, [self.inputs], axis=1)
        r = self.start[self.inputs :] + commands if self.proposal.is_closed_loop else None
        return framework.Recording(u, y, known.dt, r, inputs=known.inputs, outputs=known.outputs)

    @functools.cached_property
    def _spreads(self) -> list[Array]:
        """The standard deviations that the test alone gives the inputs and the outputs."""
        signals = self.rig.paths(self.proposal.commands).sum(axis=2)
        return np.split(signals.std(axis=0), [self.inputs])

    def _true_at(self, point: OperatingPoint) -> DelayedModel:
        return self.valve.local(self.rig.model, point.u - self.start[: self.inputs])

    def _peaks(self, evidence: verdict.Evidence) -> Iterator[float]:
        """Ms at each operating point of the verdict, with the true plant for the model."""
        assert evidence.models
        u_scale, y_scale = evidence.models.log.spreads
        for each in evidence.loops:
            if not (loop := each.robustness and each.robustness.best):
                yield math.nan
                continue
            plant = self._true_at(each.point).scaled(u_scale, 1 / y_scale).response(loop.z)
            yield float(dataclasses.replace(loop, plant=plant).max_sensitivity)

    def _perfect(self, evidence: verdict.Evidence) -> tuple[float, float]:
        """Return Ms and the load error of the same method, when it knows the plant.

        Its log has the sensor's noise, which limits its speed too. But it has no drift, and the
        inputs move as far as they may, whatever the outputs do.
        """
        point, commands = evidence.loops[0].point, self.proposal.commands
        rig, limits = Rig(self._true_at(point), self.rig.feedback), self.proposal.limits
        u, y = np.split(rig.paths(commands).sum(axis=2), [self.inputs], axis=1)
        room = np.maximum(limits.down, limits.up)[: self.inputs] / np.abs(u).max(axis=0)
        clear = _CLEAR * self.disturbances.noise / y.std(axis=0)
        commands = commands * max(room.min(), clear.min(), 1.0)
        signals = rig.log(commands, self.disturbances.scaled(1.0, 0.0), self.random)
        signals += np.append(point.u, point.y) - self.start - signals.mean(axis=0)
        controller: Any = copy.copy(self.study.controller)
        if hasattr(controller, "identifier"):
            controller.identifier = _TrueModel(rig.model)
        try:
            log = self._recording(signals, commands)
            controller = verdict.fit_controller(controller, [log]).controller
            models = framework.identification.identify(log, _TrueModel(rig.model))
            judged = verdict.Judge(models, [log]).judged(controller, simulate=False)
        except framework.Error:
            return math.nan, math.nan
        peak = judged.robustness.peak if judged.robustness else math.nan
        return peak, self._load_error(controller, point)

    def _load_error(self, controller: framework.Controller, point: OperatingPoint) -> float:
        """Return the IAE after a step of the load at each input, with the outputs weighed alike."""
        known, total = self.proposal.known, 0.0
        u_spread, y_spread = self._spreads
        plant = LinearPlantModel(self._true_at(point), point, known.dt)
        set_points = np.zeros((int(_FOLLOWED * known.pace.response / known.dt), len(point.y)))
        for load in np.diag(_LOAD * u_spread):
            run = framework.run_loop(
                plant.as_plant(OperatingPoint(point.u - load, point.y)),
                controller,
                set_points,
                history=(point.u[np.newaxis], point.y[np.newaxis]),
                y_nominal=point.y,
            )
            total += math.inf if run.diverged else np.sum(np.abs(run.y - point.y) / y_spread)
        return float(total)

    def _miss(self, identified: DelayedModel, point: OperatingPoint) -> float:
        """Each path counts by how much the test moves its output, over the noise."""
        z = np.exp(1j * np.geomspace(*bands(self.proposal.known), 30))
        u_spread, y_spread = self._spreads
        found, true = (
            each.scaled(u_spread, 1 / y_spread).response(z).values
            for each in (identified, self._true_at(point))
        )
        errors = np.linalg.norm(found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
        return float(np.sqrt(np.mean(errors**2)))


def _start_of(proposal: Proposal) -> Array:
    """A start that is not known is put as near to zero as leaves the test its room."""
    limits = proposal.limits
    with np.errstate(invalid="ignore"):
        clear = np.fmin(np.fmax(0.0, limits.low + 2 * limits.down), limits.high - 2 * limits.up)
        middle = (limits.low + limits.high) / 2
    return np.where(
        np.isnan(limits.start), np.where(np.isfinite(middle), middle, clear), limits.start
    )
