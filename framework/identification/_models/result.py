"""What is known of a plant after its log has been identified."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from framework._components.capabilities import installed_with
from framework._data.recording import Recording, pooled
from framework._data.response import MeasuredResponse
from framework.arrays import Array
from framework.identification._fitting.backlash import Backlash
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.noise import NoisyRegression, colour
from framework.identification._fitting.rigid_body import RigidBody
from framework.identification._fitting.screened_log import Excerpt, ScreenedLog
from framework.identification._fitting.sensor_faults import resolution
from framework.identification._models.actuator import Bend, FitsSmallModels
from framework.identification._models.comparison import Comparison, Scored, runs_away
from framework.identification._models.first_order import FirstOrder
from framework.identification._models.misfit import Misfit, deviations, misfit_of
from framework.identification._models.python_control import as_python_control
from framework.identification._models.residuals import ResidualTests, residual_tests
from framework.identification._models.simulation import NOTABLE, Simulation, simulation_of
from framework.identification._models.static_gain import is_significant
from framework.identification._models.time_scales import TimeScales
from framework.models import (
    DesignBasis,
    LinearPlantModel,
    OperatingPoint,
    PlantModel,
    mean_point,
    nearest_to_mean,
)

if TYPE_CHECKING:
    from framework.lti import DelayedModel, FrequencyResponse
    from framework.lti._frequency import Complex

# A rival whose score is this much worse is e times less plausible. The criterion itself says 2,
# which holds only if the true plant is among the candidates.
_TEMPERATURE, _LEAST_WEIGHT = 6.0, 0.02
_ATTEMPTS, _LONGEST_STEP, _EXCERPT = 5, 30_000, 4000


class Candidate(NamedTuple):
    """One of the estimates that were compared."""

    estimate: Estimate
    score: float
    """The Bayesian information criterion, less that of the best."""
    weight: float
    """Its share of the plausible models. It is zero for one that the data rule out."""


@dataclass(frozen=True, eq=False)
class Identification:
    """The best model of a plant, its alternatives, and how far the data leave them uncertain.

    ``identify`` makes one. All models work at the log's sample time and in its units, in deviations
    from an operating point. Their inputs end with any measured disturbances.
    """

    log: ScreenedLog
    """The data, with the inputs as they act: after any backlash, and between slow renewals."""
    _comparison: Comparison
    _scored: Sequence[Scored]
    backlash: Backlash | None = None
    bend: Bend | None = None
    """How a linear model's gain would have to change over the input's range, if at all."""
    slow_inputs: Mapping[int, int] = field(default_factory=dict)
    """By their positions, the inputs that are logged every so many rows but move in between."""
    _origin: tuple[Sequence[Recording], str] | None = field(default=None, repr=False)
    """The recordings and the identifiers that it was made from."""
    _local_to: tuple[Identification, OperatingPoint] | None = field(default=None, repr=False)

    @property
    def model(self) -> DelayedModel:
        """The best model."""
        return self._scored[0].estimate.model

    @property
    def label(self) -> str:
        """The structure of the best model, in words."""
        return self._scored[0].estimate.label

    @property
    def rigid_body(self) -> RigidBody | None:
        """The inertia and the friction, if the best model is that of an axis that moves freely."""
        return self._scored[0].estimate.rigid_body

    @property
    def response(self) -> MeasuredResponse | None:
        """The frequency response that the log shows without a model, if the log is rich enough."""
        return self.log.response

    @property
    def fits_response(self) -> bool:
        """Whether the models were fitted to that response, and not to the signals in time."""
        return False

    @functools.cached_property
    def misfit(self) -> Misfit | None:
        """Where the best model is furthest from that response, if the plant is linear."""
        if self.response is None or self._deviations is None:
            return None
        return misfit_of(self.response, self._deviations, self.log.spreads[0])

    def measured_at(self, z: Complex) -> FrequencyResponse:
        """Return the best model's response at the points z, corrected by the measured one.

        Where a linear model lies clearly outside the confidence band, it is moved towards it.
        """
        modelled = self.model.response(z)
        if self.response is None or self._deviations is None:
            return modelled
        hertz = np.abs(np.angle(z)) / (2 * np.pi * self.log.dt)
        lacking = self.response.interpolated(self._deviations, hertz)
        return modelled._replace(values=modelled.values + lacking)

    @functools.cached_property
    def _deviations(self) -> Complex | None:
        if not self.is_linear or self._local_to or self.response is None:
            return None
        return deviations(self.model, self.response, self.log.dt)

    @functools.cached_property
    def plant_model(self) -> PlantModel:
        """The best model over the whole range. A linear one has one point, the mean of the log."""
        if (own := self._scored[0].estimate.plant_model) is not None:
            return own
        return LinearPlantModel(self.model, mean_point(self.log.recordings), self.log.dt)

    @property
    def is_linear(self) -> bool:
        """Whether the best model is the same over the whole range."""
        return self._scored[0].estimate.plant_model is None

    @functools.cached_property
    def middle(self) -> OperatingPoint:
        """Of the points of ``plant_model``, the one nearest to the mean of the log."""
        return nearest_to_mean(self.plant_model.points(), self.log.recordings)

    def errors_of(self, output: int) -> tuple[Excerpt, NoisyRegression]:
        """Return the data on which the models were compared, with the best one's error."""
        return self._comparison.excerpt, self._comparison.in_motion(self._scored[0], output)

    def at(self, point: OperatingPoint) -> Identification:
        """Return the same with the models that are local to this point. Linear ones stay."""
        if not any(each.weight and each.estimate.plant_model for each in self.candidates):
            return self
        scored = [replace(each, estimate=each.estimate.at(point)) for each in self._scored]
        whole = self._local_to[0] if self._local_to else self
        return replace(self, _scored=scored, _origin=None, _local_to=(whole, point))

    def has_static_gain(self, outputs: ArrayLike = True) -> bool:
        """Return whether the inputs can hold the outputs at another level, as a PI needs them to.

        The best model's step response must last, nearly all plausible models must agree on its
        direction, and a log that is mostly resonance must show it.

        Args:
            outputs: True for each output that counts. Unset: all do.
        """
        samples = min(int(8 * self.time_scales.duration.max()) + 20, _LONGEST_STEP)
        u_scale, y_scale = self.log.spreads[0][: self.log.moved_inputs], self.log.spreads[1]
        counted = np.broadcast_to(np.asarray(outputs, dtype=bool), y_scale.shape)
        models = [self.model, *self.plausible_models(30)[::3]]
        is_shown = is_significant(models, samples, u_scale, y_scale, counted)
        methods = installed_with("identifier", CorrectsModels)
        return is_shown and not any(x.doubts_static_gain(self.model, self.log) for x in methods)

    @functools.cached_property
    def candidates(self) -> list[Candidate]:
        """All estimates, the best first."""
        scores = np.array([each.score for each in self._scored]) - self._scored[0].score
        redundancy = np.mean([each.redundancy for each in self.residuals])
        weights = np.exp(-scores / (_TEMPERATURE * redundancy))
        weights[weights < _LEAST_WEIGHT] = 0.0
        estimates = (each.estimate for each in self._scored)
        return list(map(Candidate, estimates, scores.tolist(), (weights / weights.sum()).tolist()))

    def plausible_models(self, count: int = 100, seed: int = 0) -> list[DelayedModel]:
        """Return models drawn from the uncertainty of the best estimate and of its rivals."""
        whole, point = self._local_to or (self, self.middle)
        return [each.local(point) for each in whole.plausible_plant_models(count, seed)]

    def plausible_plant_models(self, count: int = 100, seed: int = 0) -> list[PlantModel]:
        """Return the same models as ``plausible_models``, each over the whole range."""
        draws = (self._local_to[0] if self._local_to else self)._draws
        if (count, seed) not in draws:
            draws[count, seed] = self._drawn_models(count, seed)
        return list(draws[count, seed])

    @functools.cached_property
    def _draws(self) -> dict[tuple[int, int], list[PlantModel]]:
        return {}

    def _drawn_models(self, count: int, seed: int) -> list[PlantModel]:
        random = np.random.default_rng(seed)
        ends = np.cumsum([each.weight for each in self.candidates])
        models = []
        for i in np.searchsorted(ends, (np.arange(count) + 0.5) / count):
            if own := (estimate := self.candidates[i].estimate).plant_model:
                draw = estimate.draw_plant_model
                models.append(draw(random) if draw else own)
                continue
            model = self._drawn(estimate, random)
            if self.bend:
                gains = np.ones(model.inputs)
                gains[self.bend.input] = 1 + self.bend.change * random.uniform(-1, 1)
                model = model.scaled(gains, np.ones(model.outputs))
            models.append(LinearPlantModel(model, self.middle, self.log.dt))
        return models

    @functools.cached_property
    def time_scales(self) -> TimeScales:
        """How fast the best model responds to the inputs that can be moved."""
        moved = self.log.moved_inputs
        return TimeScales.of(
            self.model.first_inputs(moved), self.log.spreads[0][:moved], self._longest
        )

    @functools.cached_property
    def sensor_noise(self) -> Array:
        """The standard deviation of the white noise that would shake a controller as much."""
        excerpt, noise = self._comparison.excerpt, []
        for i, error in enumerate(self._scored[0].errors):
            # Noise that is coloured over a few samples is the sensor's. Slower noise is a load, and
            # so is any that is nearly as slow as the plant.
            samples = self.residual_dt / self.log.dt
            is_fast = math.exp(error.noise[1]) * samples < min(
                10, self.time_scales.response_time / 3
            )
            samples *= colour(error.noise) if is_fast else 1.0
            readings = excerpt.source.recordings[0].y[excerpt.source.trusted[0][:, i], i]
            # A sensor that shows only a few values may have been at rest on each.
            rounding = resolution(readings) / math.sqrt(12) * (len(np.unique(readings)) > 4)
            noise.append(max(excerpt.y_scale[i] * math.sqrt(error.variance * samples), rounding))
        return np.array(noise)

    @functools.cached_property
    def evidence(self) -> Array:
        """For each output, by how much the inputs that can be moved lower the model's deviance.

        What the model's parameters would gain by chance is taken off. A good test gives hundreds.
        """
        gained = self._comparison.evidence(self._scored[0], self.log.moved_inputs)
        by_chance = 2 * self._scored[0].estimate.parameters / self.model.outputs
        return np.asarray(gained / [each.redundancy for each in self.residuals] - by_chance)

    @functools.cached_property
    def simulation(self) -> Simulation:
        """The best model's response to the inputs of the whole log, and its fit."""
        # An excerpt says nothing of the start or the drift of the rest.
        is_whole = self._comparison.excerpt.source.samples == self.log.samples
        at_rest = [is_whole and each.rows.at_rest for each in self._scored[0].errors]
        return simulation_of(self._scored[0].estimate, self.log, at_rest)

    @functools.cached_property
    def residuals(self) -> list[ResidualTests]:
        """For each output, the tests of the best model's prediction errors."""
        u = self._comparison.excerpt.u
        return [residual_tests(each, u) for each in self._scored[0].errors]

    @property
    def residual_dt(self) -> float:
        """The time in seconds from one lag of those tests to the next."""
        return self.log.dt * max(self._comparison.excerpt.factor, self.log.renewal)

    @property
    def notes(self) -> list[str]:
        """Sentences that name the flaws of the log which the models allow for."""
        if self.log.recordings[0].response:
            return []
        return [*self.log.notes, *self._notes_on_trends(), *self._notes_on_bend()]

    def unexcited_error(self, z: Complex) -> Array:
        """Return how wrong the best model's response may be for all that the test excited there.

        A model of low order claims a response at every frequency. This counts only what the inputs
        did around each point z, against the noise. It is at most the response itself, and is shaped
        (points, outputs, inputs that can be moved).
        """
        excerpt, moved = self._comparison.excerpt, self.log.moved_inputs
        size = np.abs(self.model.first_inputs(moved).response(z).values)
        for i, error in enumerate(self._scored[0].errors):
            angles = np.abs(np.angle(z)) * self.residual_dt / self.log.dt
            scatter = error.scatter_of_gain(excerpt.u[:moved], angles)
            size[:, i] = np.minimum(
                size[:, i], scatter * excerpt.y_scale[i] / excerpt.u_scale[:moved]
            )
        return size

    def first_order(self, model: DelayedModel | None = None) -> FirstOrder | None:
        """Return the first-order model with dead time that is nearest to the best, or to this one.

        It is None unless there is one input that can be moved and one output, and the step response
        is somewhat like that of a lag or of an integrator.
        """
        method = next(installed_with("identifier", FitsSmallModels), None)
        if method is None or (self.log.moved_inputs, self.model.outputs) != (1, 1):
            return None
        return method.nearest_lag((model or self.model).first_inputs(1), self.log.dt, self._longest)

    def to_control(self, pade: int | None = None) -> Any:
        """Return the best model for python-control, with the channels' names.

        Args:
            pade: Unset, the result is the exact discrete ``StateSpace``. Otherwise it is a
                continuous ``TransferFunction`` whose dead times are Padé approximations of this
                order. Only a process model has that form.
        """
        return as_python_control(self._scored[0].estimate, self.log.recordings[0], pade)

    def _design_basis(self) -> DesignBasis:
        first, rows = self.log.recordings[0], pooled(self.log.recordings)
        points, unknown = self.plant_model.points(), math.inf if first.response else 0.0
        return DesignBasis(
            names=[each.name for each in first.inputs + first.outputs],
            low=rows.min(axis=0) - unknown,
            high=rows.max(axis=0) + unknown,
            points=points,
            models=[self.plant_model.local(each) for each in points],
            noise=self.sensor_noise,
            response_time=self.time_scales.response_time,
            excerpt=pooled([max(self.log.most_excited(_EXCERPT).recordings, key=len)]),
        )

    def _drawn(self, estimate: Estimate, random: np.random.Generator) -> DelayedModel:
        # A Gaussian may put a pole outside the unit circle where the data show no growth at all.
        may_run_away = runs_away(estimate.model, self._longest)
        draws = (estimate.draw(random) for _ in range(_ATTEMPTS) if estimate.draw)
        return next(
            (each for each in draws if may_run_away or not runs_away(each, self._longest)),
            estimate.model,
        )

    @property
    def _longest(self) -> int:
        return max(map(len, self.log.recordings))

    def _notes_on_trends(self) -> Iterator[str]:
        if runs_away(self.model, self._longest):
            return
        simulation = self.simulation
        for i, channel in enumerate(self.log.recordings[0].outputs):
            notable = max(NOTABLE * simulation.response_range[i], 5 * self.sensor_noise[i])
            # An integrator ramps whenever its input is off balance, which is no flaw.
            integrates = self.time_scales.duration.max() > self._longest / 3
            if abs(drift := simulation.drift[i]) > notable and not integrates:
                yield (
                    f"'{channel.name}' drifts by {drift:+.3g} over the log, whatever the inputs "
                    "do. The drift was removed for the model."
                )
            if simulation.initial_motion[i] > notable and not integrates:
                yield f"'{channel.name}' does not start at rest. The model allows for that."

    def _notes_on_bend(self) -> Iterator[str]:
        if self.bend and self.is_linear:
            name = self.log.recordings[0].inputs[self.bend.input].name
            yield f"The gain seems to vary with '{name}'. The plausible models allow for that."


class HoldsIdentification(Protocol):
    """A controller that identifies its plant, whose model ``task=design`` then scores."""

    @property
    def identification(self) -> Identification:
        """What ``fit`` identified."""


class RefinesModels(Protocol):
    """An identifier of nonlinear models, which starts from the linear ones. `auto` runs it too."""

    def refine(self, linear: Identification, /) -> Sequence[Estimate]:
        """Return estimates with a ``plant_model``, or none if the plant is linear over the log."""


class CorrectsModels(Protocol):
    """An identifier that is shown every linear estimate of a log before they are compared."""

    def corrected(self, estimate: Estimate, log: ScreenedLog, /) -> Estimate:
        """Return the estimate without what the log cannot show, or else as it is."""

    def doubts_static_gain(self, model: DelayedModel, log: ScreenedLog, /) -> bool:
        """Return whether the best model's static gain may be an artefact of the fit."""


class ReusesModels(Protocol):
    """A controller that identifies its plant, and can be spared that if it has been done."""

    def reuse_models(self, known: Sequence[Identification], /) -> None:
        """Keep these for the next ``fit``, which passes them to ``identify`` as ``known``."""
