"""The closed loop, simulated on models of the log."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from framework._components.protocols import Controller
from framework._data.reference import Reference
from framework._experiment.loop import run_loop, run_samples
from framework._experiment.run import Run
from framework._tasks.design.damping import Damping, damping_by
from framework._tasks.design.stand_ins import ModelPlant, StandIn
from framework.arrays import Array
from framework.identification import Identification
from framework.lti import DelayedModel
from framework.tuning._robustness import Robustness

# A predictor's step response is followed for this long, or until it is this many deviations.
_PROBE_SAMPLES, _RUNAWAY = 400, 1e3
_SHORTEST, _LONGEST, _EARLY = 300, 60_000, 20
# The runs on other models take about so many samples together. Without margins, more are needed.
_SPREAD_SAMPLES, _FEWEST_RUNS, _MOST_RUNS, _RUNS_WITHOUT_MARGINS = 6000, 2, 8, 20
_SETTLED = 0.05


class StepResponse(NamedTuple):
    """The worst of the outputs whose reference makes a step."""

    overshoot: float
    """In % of the step."""
    settling_time: float
    """The seconds until the output stays within 5 % of the step from its reference."""


@dataclass(frozen=True, eq=False)
class Preview:
    run: Run
    reference: Reference
    setpoints: Array
    model: str
    """What stood in for the plant."""
    spread: Sequence[Run] = ()
    """The same test on other plausible models."""
    damping: Damping | None = None
    """Set if the design only damps. The set point then stays where it is."""

    def step_response(self, run: Run) -> StepResponse | None:
        """Return None unless the reference makes a step before anything else happens."""
        changes = np.flatnonzero(np.diff(self.run.reference, axis=0).any(axis=1)) + 1
        if self.reference.shape != "step" or self.run.diverged or not len(changes):
            return None
        samples, start = len(self.run.y), changes[0]
        end = 3 * samples // 10 if run.disturbances else samples // 2
        if start >= end:
            return None
        if run.diverged:
            return StepResponse(math.inf, math.inf)
        step = run.reference[start] - run.reference[start - 1]
        large = np.abs(step) > 0.1 * np.abs(run.y - run.y[0]).max(axis=0)
        error = (run.y - run.reference)[start:end, large] / step[large]
        if not error.size:
            return None
        outside = np.flatnonzero(np.abs(error).max(axis=1) > _SETTLED).max(initial=-1) + 1
        settling_time = outside * run.dt if outside < len(error) else math.inf
        return StepResponse(100 * max(float(error.max()), 0.0), float(settling_time))


@dataclass(frozen=True)
class PreviewTest:
    """A step of the reference, a pulse of any measured disturbances, and then a load.

    The step goes where the inputs can take the outputs, also if there are fewer of them. The user's
    options replace what is chosen here.
    """

    controller: Controller
    reference: Mapping[str, Any]
    duration: float | None

    def on_predictor(self, plant: StandIn, label: str) -> Preview:
        response = [(plant.reset(0) - plant.y_op) / plant.y_spread]
        while len(response) < _PROBE_SAMPLES and np.abs(response[-1]).max() < _RUNAWAY:
            response.append(
                (plant.step(plant.u_op + plant.u_spread / 2) - plant.y_op) / plant.y_spread
            )
        steps = np.array(response)
        unsettled = np.abs(steps - steps[-1]).max(axis=1) > _SETTLED * np.abs(steps).max()
        return self._preview(plant, steps, 6 * int(np.flatnonzero(unsettled).max(initial=0)), label)

    def on_model(
        self, plant: ModelPlant, found: Identification, robustness: Robustness | None
    ) -> Preview:
        times = found.time_scales
        steps = plant.model.first_inputs(len(plant.u_op)).step_response(
            int(4 * times.response_time) + 5
        )
        # The plant sets the length, so that controllers can be compared. A slow loop extends it.
        settling = np.clip(80 * times.dead_time, 2 * times.response_time, 6 * times.response_time)
        closed_loop = (robustness and robustness.closed_loop_time) or 0.0
        half = 5 * times.dead_time + max(settling, 10 * closed_loop)
        samples = min(int(half * (3 if plant.disturbances else 2)), _LONGEST)
        damping, steps = damping_by(self.controller, found), steps @ plant.u_spread / 2
        is_held = damping and not self.reference
        test = dataclasses.replace(self, reference={"shape": "none"}) if is_held else self
        preview = test._preview(plant, steps / plant.y_spread, samples, found.label)
        return dataclasses.replace(preview, damping=damping)

    def with_spread(
        self,
        preview: Preview,
        plant: ModelPlant,
        plausible: Sequence[DelayedModel],
        robustness: Robustness | None,
    ) -> Preview:
        """Repeat the plant's preview on plausible models, from the least Ms to the largest."""
        setpoints = preview.setpoints
        count = int(np.clip(_SPREAD_SAMPLES // len(setpoints), _FEWEST_RUNS, _MOST_RUNS))
        order = np.argsort(robustness.peaks) if robustness else np.arange(len(plausible))
        spread = []
        for place in np.linspace(0, len(order) - 1, count if robustness else _RUNS_WITHOUT_MARGINS):
            plant.model = plausible[order[round(place)]]
            spread.append(self._run(plant, setpoints))
        return dataclasses.replace(preview, spread=spread)

    def _preview(self, plant: StandIn, steps: Array, samples: int, label: str) -> Preview:
        """``steps`` is the response to half a standard deviation of the inputs, in those of y."""
        size = np.abs(steps).max(axis=1)
        samples = run_samples(self.duration, plant.dt, max(samples, _SHORTEST))
        amplitude = plant.y_spread * steps[-1] / max(size[-1], 1.0)
        wanted = Reference(**{"shape": "step", "amplitude": amplitude.tolist(), **self.reference})
        plant.add_load(-plant.u_spread / 4 / max(size[:_EARLY].max(), 1.0), samples // 2)
        plant.add_pulse(range(3 * samples // 10, 4 * samples // 10))
        setpoints = wanted.generate(samples, len(plant.outputs), plant.dt)
        return Preview(self._run(plant, setpoints), wanted, setpoints, label)

    def _run(self, plant: StandIn, setpoints: Array) -> Run:
        rest = plant.u_op[np.newaxis], plant.y_op[np.newaxis]
        # An operator's step of the set point is not known beforehand, as a wave is.
        is_step = isinstance(plant, ModelPlant) and self.reference.get("shape", "step") == "step"
        look_ahead = Reference(**self.reference).preview and not is_step
        run = run_loop(plant, self.controller, setpoints, 0, "Simulation", rest, look_ahead)
        self.controller.reset()
        return run
