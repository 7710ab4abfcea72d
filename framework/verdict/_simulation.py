"""Simulating the closed loop on models of the log."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from framework._components.capabilities import supports
from framework._components.extras import Bumpless, output_bounds_of
from framework._components.protocols import Controller
from framework._data.recording import Recording
from framework._data.reference import Reference
from framework._experiment.loop import run_loop, run_samples
from framework._experiment.run import Run
from framework._registry.traits import traits_of
from framework.arrays import Array
from framework.identification import Identification
from framework.models import OperatingPoint
from framework.tuning._performance import StepTests
from framework.tuning._robustness import Robustness
from framework.verdict._damping import damping_by
from framework.verdict._preview import SETTLED, Preview
from framework.verdict._stand_ins import ModelPlant, PredictorModel, PredictorPlant, StandIn

# A predictor's step response is followed for this long, or until it is this many deviations.
_PROBE_SAMPLES, _RUNAWAY = 400, 1e3
_SHORTEST, _LONGEST, _EARLY = 300, 60_000, 20
# The runs on other models take about so many samples together. Without margins, more are needed.
_SPREAD_SAMPLES, _FEWEST_RUNS, _MOST_RUNS, _RUNS_WITHOUT_MARGINS = 6000, 2, 8, 20
# Away from the middle, the step and the load are this share as large, to stay near the point.
_LOCAL = 0.2
# An axis steps as far as its input moves it in so many dead times. A loop may be that fast, and
# would answer a longer step at its bounds, which is what a smooth reference is for.
_AXIS_STEP = 8
# A loop settles in so many of its response times. The integral action of an axis is slower.
_SETTLING, _AXIS_SETTLING = 10, 30
# A step goes at most this share of the way to an output bound.
_ROOM = 0.8
# The verdict draws its models from another seed than a controller that tunes itself.
SEED = 1


class Simulator:
    """A step of the reference, a pulse of any measured disturbances, and then a load.

    The step goes where the inputs can take the outputs, also if there are fewer of them. At the
    middle of the range, the user's options replace what is chosen here.
    """

    def __init__(
        self,
        controller: Controller,
        data: Sequence[Recording],
        reference: Mapping[str, Any],
        duration: float | None,
        predictor: PredictorModel | None,
    ) -> None:
        self.controller, self._data, self._predictor = controller, data, predictor
        self._reference, self._duration = reference, duration
        self.y_spread = np.maximum(np.vstack([each.y for each in data]).std(axis=0), 1e-300)
        outputs = np.arange(len(self.y_spread))
        self._has_set_point = ~np.isin(outputs, traits_of(controller).without_set_point)
        self._y_bounds = np.array(output_bounds_of(controller, len(outputs)))
        self._zones = np.where(self._has_set_point, np.nan, self._y_bounds)
        # A bound that excludes the whole log is not heeded, so that the verdict tells of it.
        y, (low, high) = np.vstack([each.y for each in data]), self._y_bounds
        low[low > y.max(axis=0)], high[high < y.min(axis=0)] = -np.inf, np.inf

    def at_the_middle(
        self, point: OperatingPoint, tests: StepTests, robustness: Robustness | None
    ) -> Preview:
        plant = self._plant(point, tests.found)
        steps, samples = self._pace(plant, tests.found, robustness)
        samples = run_samples(self._duration, plant.dt, samples)
        damping = None if self._predictor else damping_by(self.controller, tests.found)
        options = self._reference or ({"shape": "none"} if damping else {})
        reference, run_on = self._test(steps, samples, plant, options)
        label = self._predictor.label if self._predictor else tests.found.label
        preview = Preview(
            run=run_on(plant), reference=reference, model=label, damping=damping, zones=self._zones
        )
        return dataclasses.replace(
            preview, spread=self._spread(run_on, point, tests, robustness, samples)
        )

    def at(
        self,
        point: OperatingPoint,
        towards: OperatingPoint,
        tests: StepTests,
        robustness: Robustness | None,
        middle: Preview | None,
    ) -> Preview:
        """A smaller test than that at the ``middle``, whose step and load lead ``towards`` it."""
        plant = self._plant(point, tests.found)
        steps, samples = self._pace(plant, tests.found, robustness)
        damping = None if self._predictor else damping_by(self.controller, tests.found)
        inwards = 1 if steps[-1] @ ((towards.y - point.y) / self.y_spread) >= 0 else -1
        lead_in = 0 if supports(self.controller, Bumpless) else samples
        options = {"shape": "none"} if damping else {}
        reference, run_on = self._test(steps, samples, plant, options, inwards * _LOCAL, lead_in)
        # A nonlinear model has many points, and its margins tell how its plausible rivals fare.
        repeats = tests.found.is_linear or robustness is None
        return Preview(
            run=run_on(plant),
            reference=reference,
            model=self._predictor.label if self._predictor else tests.found.label,
            spread=self._spread(run_on, point, tests, robustness, samples + lead_in)
            if repeats
            else (),
            damping=damping,
            zones=self._zones,
            beside=middle.run if middle else None,
        )

    def lead_in(
        self, point: OperatingPoint, tests: StepTests, robustness: Robustness | None
    ) -> Run:
        """Return how a controller that starts from its own rest takes over a plant at the point."""
        plant = self._plant(point, tests.found)
        samples = self._pace(plant, tests.found, robustness)[1]
        return self._run(plant, np.zeros((samples, len(point.y))), look_ahead=False)

    def _plant(self, point: OperatingPoint, found: Identification) -> StandIn:
        if self._predictor:
            return PredictorPlant(self._predictor, point, self.controller)
        return ModelPlant(found.plant_model, point, self._data, self.controller)

    def _pace(
        self, plant: StandIn, found: Identification, robustness: Robustness | None
    ) -> tuple[Array, int]:
        """Return the response to half a standard deviation of the inputs, in those of the outputs,
        and the number of samples that a test takes."""
        if self._predictor:
            response = [(plant.reset(0) - plant.y_op) / self.y_spread]
            while len(response) < _PROBE_SAMPLES and np.abs(response[-1]).max() < _RUNAWAY:
                y = plant.step(plant.u_op + plant.u_spread / 2)
                response.append((y - plant.y_op) / self.y_spread)
            steps = np.array(response)
            unsettled = np.abs(steps - steps[-1]).max(axis=1) > SETTLED * np.abs(steps).max()
            return steps, max(6 * int(np.flatnonzero(unsettled).max(initial=0)), _SHORTEST)
        times, moved = found.time_scales, found.model.first_inputs(len(plant.u_op))
        span = _AXIS_STEP * (times.dead_time + 2) if found.rigid_body else 4 * times.response_time
        steps = moved.step_response(int(span) + 5) @ plant.u_spread / 2
        # The plant sets the length, so that controllers can be compared. A slow loop extends it.
        settling = np.clip(80 * times.dead_time, 2 * times.response_time, 6 * times.response_time)
        closed_loop = (robustness and robustness.closed_loop_time) or 0.0
        times_over = _AXIS_SETTLING if found.rigid_body else _SETTLING
        half = 5 * times.dead_time + max(settling, times_over * closed_loop)
        samples = min(int(half * (3 if plant.disturbances else 2)), _LONGEST)
        return steps / self.y_spread, max(samples, _SHORTEST)

    def _test(
        self,
        steps: Array,
        samples: int,
        like: StandIn,
        options: Mapping[str, Any],
        factor: float = 1.0,
        lead_in: int = 0,
    ) -> tuple[Reference, Callable[[StandIn], Run]]:
        """Return the reference, and what runs the test on a plant. The lead-in is cut off."""
        size = np.abs(steps).max(axis=1)
        amplitude = factor * self.y_spread * steps[-1] / max(size[-1], 1.0)
        load = -factor * like.u_spread / 4 / max(size[:_EARLY].max(), 1.0)
        room = self._y_bounds - like.y_op
        amplitude = _within(amplitude, room) * self._has_set_point
        reference = Reference(**{"shape": "step", "amplitude": amplitude.tolist(), **options})
        setpoints = reference.generate(samples, like.outputs, like.dt)
        if not options.keys() - {"shape"}:
            # The log may cover more than the output bounds allow.
            setpoints = np.where(self._has_set_point, np.clip(setpoints, *room), setpoints)
        pulse = range(lead_in + 3 * samples // 10, lead_in + 4 * samples // 10)
        # An operator's step of the set point is not known beforehand, as a wave is.
        look_ahead = reference.preview and bool(self._predictor or reference.shape != "step")

        def run_on(plant: StandIn) -> Run:
            plant.add_load(load, lead_in + samples // 2)
            plant.add_pulse(pulse, factor)
            run = self._run(plant, np.pad(setpoints, ((lead_in, 0), (0, 0))), look_ahead)
            return run if run.diverged or not lead_in else _after(run, lead_in)

        return reference, run_on

    def _spread(
        self,
        run_on: Callable[[StandIn], Run],
        point: OperatingPoint,
        tests: StepTests,
        robustness: Robustness | None,
        samples: int,
    ) -> list[Run]:
        """Repeat a test on plausible models, from the least Ms to the largest."""
        if self._predictor:
            return []
        count = int(np.clip(_SPREAD_SAMPLES // samples, _FEWEST_RUNS, _MOST_RUNS))
        order = np.argsort(robustness.peaks) if robustness else np.arange(len(tests.plausible))
        places = np.linspace(0, len(order) - 1, count if robustness else _RUNS_WITHOUT_MARGINS)
        models = tests.found.plausible_plant_models(len(tests.plausible), SEED)
        chosen = (models[order[round(each)]] for each in places)
        return [run_on(ModelPlant(each, point, self._data, self.controller)) for each in chosen]

    def _run(self, plant: StandIn, setpoints: Array, look_ahead: bool) -> Run:
        rest = plant.u_op[np.newaxis], plant.y_op[np.newaxis]
        run = run_loop(plant, self.controller, setpoints, 0, "Simulation", rest, look_ahead)
        return dataclasses.replace(run, controller=self.controller)


def _within(step: Array, room: Array) -> Array:
    """Shorten a step, or turn it round, so that no output that is within its bounds leaves them."""
    is_inside = (room[0] < 0) & (room[1] > 0) & (step != 0)
    shares = room[:, is_inside] / step[is_inside]
    ahead, behind = shares.max(axis=0).min(initial=np.inf), -shares.min(axis=0).max(initial=-np.inf)
    return step * float(
        min(_ROOM * ahead, 1) if ahead >= min(behind, 1) / 2 else -min(_ROOM * behind, 1)
    )


def _after(run: Run, samples: int) -> Run:
    return dataclasses.replace(
        run,
        u=run.u[samples:],
        y=run.y[samples:],
        reference=run.reference[samples:],
        step_seconds=run.step_seconds[samples:],
        d=None if run.d is None else run.d[samples:],
        events={time - samples * run.dt: what for time, what in run.events.items()},
    )
