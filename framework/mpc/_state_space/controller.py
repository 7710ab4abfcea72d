"""The base of a predictive controller that plans with a state-space model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from framework._components.protocols import Solver
from framework._data.recording import Recording, pooled
from framework.arrays import Array
from framework.identification._models.static_gain import is_significant
from framework.identification._order import LONGEST_HORIZON
from framework.lti import DelayedModel
from framework.mpc._cost import CostSpec
from framework.mpc._limits import Limits
from framework.mpc._loop import Loop
from framework.mpc._options import Spreads
from framework.mpc._problem import Problem
from framework.mpc._receding_horizon import RecedingHorizon
from framework.mpc._state_space.design import StateSpaceDesign, Tuning
from framework.mpc._state_space.kalman_observer import KalmanObserver


class StateSpaceLoop(Loop):
    observer: KalmanObserver

    def __init__(
        self,
        design: StateSpaceDesign,
        tuning: Tuning,
        limits: Limits,
        solver: Solver,
        polish: bool,
        operating_point: Array,
    ) -> None:
        """The operating point is [u; d; y]."""
        self.design, self.tuning = design, tuning
        self.observer = KalmanObserver(design, tuning)
        self.preview, self.forecast = (
            min(design.future, LONGEST_HORIZON),
            len(design.places.forecast),
        )
        u_op, y_op = np.split(operating_point, [design.model.inputs])
        super().__init__(design.spec(tuning), limits, solver, polish, u_op, y_op)

    def _problem(self, bound_outputs: bool) -> Problem:
        return self.design.problem(self.tuning)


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

    @abstractmethod
    def tune(self, recordings: Sequence[Recording]) -> tuple[StateSpaceDesign, Tuning]:
        """Learn from the recordings, whose inputs end with any measured disturbances."""

    @property
    def tuned(self) -> tuple[StateSpaceDesign, Tuning]:
        """What ``tune`` returned."""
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
        design, tuning = self.tune(recordings)
        self._start_with(design, tuning, pooled(recordings).mean(axis=0) * self.affine)
        self._supervise_with(recordings)
        return self

    def get_state(self) -> dict[str, Array]:
        """Return what was learned and the running state, for ``framework.save``."""
        loop = self._running()
        design = loop.design
        return {
            **self._state_of_data(),
            **design.model.as_arrays("model."),
            **{f"tuning.{name}": np.array(value) for name, value in loop.tuning._asdict().items()},
            "design": np.array([design.future, design.moves, design.offset_free], dtype=np.float64),
            "operating_point": np.concatenate([loop.u_op, loop.d_op, loop.y_op]),
            "observer": loop.observer.state.copy(),
            "d_unseen": loop.observer.unseen.astype(np.float64),
            "plan": loop.plan.copy(),
        }

    def set_state(self, state: Mapping[str, Array]) -> None:
        """Go on from the result of ``get_state``."""
        self._sizes = self._restored_spreads(state)
        future, moves, offset_free = state["design"].astype(int).tolist()
        model = DelayedModel.from_arrays(state, "model.")
        r, r_move, *numbers = (state[f"tuning.{name}"].tolist() for name in Tuning._fields)
        design = self.design_with(model, future, moves, bool(offset_free))
        loop = self._start_with(
            design, Tuning(tuple(r), tuple(r_move), *numbers), state["operating_point"]
        )
        loop.observer.state[:], loop.observer.unseen[:] = state["observer"], state["d_unseen"]
        loop.plan[:] = state["plan"]
        self.supervisor.restore(state)

    def _spec_of_data(self) -> CostSpec:
        sizes: Spreads = self._sizes
        return self._cost_spec(0, 1, sizes, self._limits(sizes))

    def _start_with(self, design: StateSpaceDesign, tuning: Tuning, point: Array) -> StateSpaceLoop:
        self._loop = None
        loop = StateSpaceLoop(
            design, tuning, self._limits(self._sizes), self._solver, self.polish, point
        )
        return self._begin(loop, self._sizes)
