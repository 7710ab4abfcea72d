"""The base of a predictive controller that plans with a state-space model."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from framework._data.recording import Recording, pooled
from framework._laws import ScheduledLaw
from framework._schedule import Schedule
from framework.arrays import Array
from framework.identification._models.static_gain import is_significant
from framework.lti import DelayedModel
from framework.mpc._cost import CostSpec
from framework.mpc._options import Spreads
from framework.mpc._receding_horizon import RecedingHorizon
from framework.mpc._state_space.design import StateSpaceDesign, Tuning
from framework.mpc._state_space.loop import StateSpaceLoop
from framework.mpc._state_space.scheduled_loop import ScheduledLoop, ScheduledTuning


@dataclass(kw_only=True)
class StateSpaceController(RecedingHorizon[StateSpaceLoop], ABC):
    """Base of a model predictive controller with a state-space model and a Kalman filter.

    The model may have dead times of thousands of samples. Offset-free tracking estimates a load at
    the inputs, which suits slow and integrating processes. The options, the methods and the export
    are those of ``PredictiveController``. A subclass writes ``tune``.

    Example:
        >>> @dataclass(kw_only=True)
        ... class Identified(StateSpaceController):
        ...     def tune(self, recordings):
        ...         model = DelayedModel([[0.5]], [[1.0]], [[1.0]], sources=[0], delays=[3])
        ...         design = self.design_with(model, future=30, moves=5, offset_free=True)
        ...         return design, Tuning((1.0,), (0.0,), filter_samples=2, offset_samples=9)
        >>> controller = Identified().fit(Recording(u=[-1, 1, 1, -1], y=[2, -2, -2, 2]))
        >>> controller.start(3.0, 6.0)
        >>> round(controller.step(6.0, reference=6.0).item(), 6)
        3.0
    """

    clip_set_point: bool = field(default=True, metadata={"if_missing": False, "since": 3})
    """With offset-free tracking, move a set point beyond `y_min` or `y_max` onto that bound, unless
    the bound is soft with a `y_penalty` below 10. A loop that presses against a bound may cycle."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._scheduled: ScheduledLaw | None = None

    @abstractmethod
    def tune(
        self, recordings: Sequence[Recording]
    ) -> tuple[StateSpaceDesign, Tuning] | ScheduledTuning:
        """Learn from the recordings, whose inputs end with any measured disturbances."""

    @property
    def tuned(self) -> tuple[StateSpaceDesign, Tuning]:
        """What ``tune`` returned. Of a schedule, it is the region of the operating point."""
        return self._running().design, self._running().tuning

    def design_with(
        self, model: DelayedModel, future: int, moves: int, offset_free: bool
    ) -> StateSpaceDesign:
        """Return the design for this model, with the controller's q, scales and latest_output."""
        return StateSpaceDesign(
            model, self._spec_of_data().with_offset_free(offset_free), future, moves
        )

    def has_static_gain(self, models: Sequence[DelayedModel], samples: int) -> bool:
        """Return whether the static gain is significant, as offset-free tracking needs it to be.

        The first model's step response must last for so many samples, and nearly all the others
        must agree on its direction.
        """
        spec = self._spec_of_data()
        return is_significant(models, samples, spec.u_typical, spec.y_typical, spec.q > 0)

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        """Learn from one recording or a list of them, and set up the quadratic program."""
        recordings = self._accepted(recording)
        self._sizes = self._spreads_in(recordings)
        self._start_with(self.tune(recordings), pooled(recordings).mean(axis=0) * self.affine)
        self._supervise_with(recordings)
        return self

    def scheduled_law(self) -> ScheduledLaw | None:
        """Return the schedule and the law of each region, or None if ``tune`` gave no schedule."""
        if isinstance(loop := self._running(), ScheduledLoop) and self._scheduled is None:
            law = loop.scheduled_law(self.explicit_law().caveat)
            self._scheduled = dataclasses.replace(
                law, disturbances=self._disturbances, d_op=loop.d_op
            )
        return self._scheduled

    def adjust(self) -> None:
        """Go on within the limits as the options now give them."""
        super().adjust()
        self._scheduled = None

    def get_state(self) -> dict[str, Array]:
        """Return what was learned and the running state, for ``framework.save``."""
        loop = self._running()
        running, state = loop.running, self._state_of_data()
        designs = {"": loop}
        if isinstance(loop, ScheduledLoop):
            designs = {f"region{i}.": each for i, each in enumerate(loop.loops)}
            state |= {**loop.schedule.as_arrays(), "region": np.array(float(loop.region))}
        for prefix, each in designs.items():
            design, tuning = each.design, each.tuning._asdict()
            state |= design.model.as_arrays(f"{prefix}model.")
            state |= {f"{prefix}tuning.{name}": np.array(value) for name, value in tuning.items()}
        return state | {
            "design": np.array([design.future, design.moves, design.offset_free], dtype=np.float64),
            "operating_point": np.concatenate([loop.u_op, loop.d_op, loop.y_op]),
            "observer": running.observer.state.copy(),
            "d_unseen": running.observer.unseen.astype(np.float64),
            "plan": running.plan.copy(),
            "target.override": running.override.copy(),
        }

    def set_state(self, state: Mapping[str, Array]) -> None:
        """Go on from the result of ``get_state``."""
        self._sizes = self._restored_spreads(state)
        future, moves, offset_free = state["design"].astype(int).tolist()

        def tuned(prefix: str) -> tuple[StateSpaceDesign, Tuning]:
            model = DelayedModel.from_arrays(state, f"{prefix}model.")
            names = "r", "r_move", "filter_samples", "offset_samples", "r_feedforward"
            r, r_move, *rest = (state[f"{prefix}tuning.{name}"].tolist() for name in names)
            rest.append(tuple(map(float, state.get(f"{prefix}tuning.load_covariance", ()))))
            design = self.design_with(model, future, moves, bool(offset_free))
            return design, Tuning(tuple(r), tuple(r_move), *rest)

        if schedule := Schedule.from_arrays(state):
            regions = [tuned(f"region{i}.") for i in range(len(schedule.points))]
        whole = ScheduledTuning(schedule, regions) if schedule else tuned("")
        loop = self._start_with(whole, state["operating_point"])
        running = loop.enter(int(state["region"])) if isinstance(loop, ScheduledLoop) else loop
        running.observer.state[:], running.observer.unseen[:] = state["observer"], state["d_unseen"]
        running.plan[:] = state["plan"]
        running.override[:] = state.get("target.override", running.override)
        self.supervisor.restore(state)

    def _spec_of_data(self) -> CostSpec:
        """A zone closes a loop only at its edge, so it is tuned as if it were a set point."""
        spec = self._cost_spec(0, 1, self._sizes)
        limits = self._limits(spec.layout.inputs, spec.layout.outputs)
        is_zone = (spec.q == 0) & np.isfinite([limits.y_low, limits.y_high]).any(axis=0)
        is_zone = (is_zone & self.constrained_target) | (not spec.q.any())
        return dataclasses.replace(spec, q=np.where(is_zone, spec.q.max() or 1.0, spec.q))

    def _start_with(
        self, tuned: tuple[StateSpaceDesign, Tuning] | ScheduledTuning, point: Array
    ) -> StateSpaceLoop:
        self._loop = self._scheduled = None
        sizes: Spreads = self._sizes
        regions = list(tuned.regions) if isinstance(tuned, ScheduledTuning) else [tuned]
        for i, (design, tuning) in enumerate([] if np.all(self.q) else regions):
            spec = self._cost_spec(0, 1, sizes).with_offset_free(design.offset_free)
            regions[i] = StateSpaceDesign(design.model, spec, design.future, design.moves), tuning
        limits = self._limits(len(sizes.u), len(sizes.y))
        clips = self.clip_set_point and regions[0][0].offset_free
        rest = dataclasses.replace(limits, clips_set_point=clips), self._solver, self.polish, point
        if isinstance(tuned, ScheduledTuning):
            return self._begin(ScheduledLoop(tuned._replace(regions=regions), *rest), sizes)
        return self._begin(StateSpaceLoop(regions[0][0], regions[0][1], *rest), sizes)
