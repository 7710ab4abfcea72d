"""The base of all predictive controllers."""

import dataclasses
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from framework._components.protocols import Plant
from framework._data.recording import Recording, as_recordings
from framework._errors import Error
from framework.arrays import Array
from framework.deployment import ExplicitLaw, Wiring, as_history
from framework.lti import LinearModel
from framework.mpc._formulation import Formulation
from framework.mpc._loop import MPCLoop
from framework.mpc._options import Options, Spreads

_log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class PredictiveController(Options, ABC):
    """Base of a model predictive controller that learns from data.

    At every sample it plans the inputs over ``future`` samples and applies the first. The plan
    minimises the sum of q ((y - reference) / y_scale)^2 + r ((u - u_op) / u_scale)^2, plus the
    method's own terms, within the constraints.

    A subclass writes ``formulate`` and ``restore``. Constraints, solvers, offset-free tracking,
    feedforward, lost measurements, saving and export follow. For a method whose cost is quadratic,
    ``DirectController`` is shorter.

    Example:
        >>> import framework
        >>> from framework.mpc import PredictorFormulation
        >>> @dataclass(kw_only=True)
        ... class WithARX(PredictiveController):
        ...     def formulate(self, recordings):
        ...         arx = framework.create("predictor", "arx", past=self.past, future=self.future)
        ...         return PredictorFormulation(arx.fit(recordings).matrices())
        ...
        ...     def restore(self, state):
        ...         return PredictorFormulation(framework.LinearPrediction.from_arrays(state))
        >>> u = np.random.default_rng(0).normal(size=200)
        >>> controller = WithARX(past=1, r=0, u_max=1).fit(Recording(u[1:], 2 * u[:-1]))
        >>> [round(controller.step(0.0, reference).item(), 6) for reference in (1.0, 5.0)]
        [0.5, 1.0]
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._loop: MPCLoop | None = None
        self.solver_failures = 0
        self.missing_measurements = 0

    @abstractmethod
    def formulate(self, recordings: Sequence[Recording]) -> Formulation:
        """Learn from the recordings, whose inputs end with any measured disturbances."""

    @abstractmethod
    def restore(self, state: Mapping[str, Array]) -> Formulation:
        """Rebuild what ``formulate`` returned from the entries of its ``state``."""

    @property
    def preview(self) -> int:
        """The number of rows of reference, and of forecast, that ``step`` can use."""
        return (self.future or 0) if self._loop is None else self._loop.layout.future

    @property
    def takes_disturbances(self) -> bool:
        """Whether ``step`` accepts a disturbance. It does not after a fit to data without one."""
        return self._loop is None or not self.feedforward or self._loop.layout.disturbances > 0

    def check(self, plant: Plant) -> None:
        """Refuse a plant whose numbers of channels do not fit the options."""
        self._check_channels(len(plant.inputs), len(plant.outputs))

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        """Learn from one recording or a list of them, and set up the quadratic program."""
        recordings = as_recordings(recording)
        if not self.feedforward:
            recordings = [each.replace(d=None) for each in recordings]
        first = recordings[0]
        self._check_channels(len(first.inputs), len(first.outputs))
        as_inputs = [each.disturbances_as_inputs() for each in recordings]
        self._begin(self.formulate(as_inputs), self._spreads_in(as_inputs))
        self._wiring: Wiring | None = Wiring.of(first)
        self._disturbances = tuple(each.label for each in first.disturbances)
        return self

    def reset(self) -> None:
        """Start again as if the plant had rested at the operating point."""
        self._running().reset()
        self.solver_failures = self.missing_measurements = 0

    def start(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None = None) -> None:
        """Take over a plant without a bump, from recent rows that end at k-1.

        Give more than ``past`` rows if the plant is moving. One is enough if it is at rest. Without
        ``d_past``, a measured disturbance is taken to have been at the first value that ``step``
        gets.
        """
        loop = self._running()
        d_past = d_past if self.feedforward else None
        disturbances = 0 if d_past is None else loop.require_disturbances()
        rows = as_history(u_past, y_past, len(loop.u_op), len(loop.y_op), d_past, disturbances)
        self.reset()
        self._running().start(rows)

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        """Return u(k), which is always within the input and rate bounds.

        If the solve fails, the last plan goes on and ``solver_failures`` rises.

        Args:
            y: The measurement y(k). A value that is not finite is replaced by its prediction, and
                ``missing_measurements`` rises.
            reference: A set point, or rows r(k), r(k+1), ... whose last is held. None stands for
                the operating point.
            disturbance: For a controller that was fitted with measured disturbances, d(k), which is
                held over the horizon, or rows d(k), d(k+1), ... whose last is held. If d(k) is None
                or not finite, the last value holds and ``missing_measurements`` rises.
        """
        loop = self._loop or self._running()
        if loop.observe(y, reference, disturbance if self.feedforward else None):
            self.missing_measurements += 1
        u, failure = loop.move()
        if failure is not None:
            if not self.solver_failures:
                _log.warning("A solve failed (%s). The last plan goes on.", failure)
            self.solver_failures += 1
        return u

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        self._running().applied(u)

    def recent_samples(self) -> tuple[Array, Array]:
        """Return the last ``past`` rows [y, u, d], and the y that is expected at the next step.

        Both are deviations from the operating point. An adaptive method learns from them.
        """
        observer = self._running().observer
        return observer.history.copy(), observer.expected()

    def replace_formulation(self, formulation: Formulation) -> None:
        """Go on with another formulation of the same size and operating point, without a bump.

        If that raises, the controller stays as it was.
        """
        present, loop = self._running(), self._new_loop(formulation, self._spreads)
        loop.take_over(present)
        self._loop = loop

    def explicit_law(self) -> ExplicitLaw:
        """Return the unconstrained optimum, saturated, as ``solver="unconstrained"`` finds it."""
        law = self._running().explicit_law()
        return dataclasses.replace(law, wiring=self._wiring, disturbances=self._disturbances)

    def linearise(self) -> LinearModel:
        """Return the law from y to u while no bound is active. The history leads its state."""
        law = self.explicit_law()
        states, inputs, outputs = len(law.update), len(law.u_op), len(law.y_op)
        closed = law.update[:, :-inputs] + law.update[:, -inputs:] @ law.output
        a, b, _ = np.split(closed, [states, states + outputs], axis=1)
        c, d, _ = np.split(law.output, [states, states + outputs], axis=1)
        return LinearModel(a, b, c, d)

    def get_state(self) -> dict[str, Array]:
        """Return what was learned and the running state, for ``framework.save``."""
        loop = self._running()
        state = {
            **(self._wiring.as_arrays() if self._wiring else {}),
            "u_spread": self._spreads.u.copy(),
            "y_spread": self._spreads.y.copy(),
            "history": loop.observer.history.copy(),
            # This is the saved name of the bias. It is not a measured disturbance.
            "disturbance": loop.observer.bias.copy(),
            "plan": loop.plan.reshape(loop.layout.future, -1).copy(),
        }
        if loop.layout.disturbances:
            state["d_spread"] = self._spreads.d.copy()
            state["d_labels"] = np.array(self._disturbances)
            state["d_earlier"] = loop.observer.earlier.copy()
            state["d_unseen"] = loop.observer.unseen.astype(np.float64)
        learned = loop.formulation.state()
        if taken := sorted(learned.keys() & state.keys()):
            raise Error(f"A formulation's state cannot use the controller's own names {taken}.")
        return learned | state

    def set_state(self, state: Mapping[str, Array]) -> None:
        """Go on from the result of ``get_state``."""
        nothing = np.zeros(0)
        spreads = Spreads(state["u_spread"], state["y_spread"], state.get("d_spread", nothing))
        loop = self._begin(self.restore(state), spreads)
        self._wiring = Wiring.from_arrays(state)
        self._disturbances = tuple(map(str, state.get("d_labels", nothing)))
        loop.observer.history[:], loop.plan[:] = state["history"], state["plan"].ravel()
        if loop.layout.disturbances:
            loop.observer.earlier[:], loop.observer.unseen[:] = (
                state["d_earlier"],
                state["d_unseen"],
            )
        if self.offset_free:
            loop.observer.bias[:] = state["disturbance"]

    def _begin(self, formulation: Formulation, spreads: Spreads) -> MPCLoop:
        self._loop = None
        loop = self._new_loop(formulation, spreads)
        self._loop, self._spreads = loop, spreads
        self.solver_failures = self.missing_measurements = 0
        return loop

    def _new_loop(self, formulation: Formulation, spreads: Spreads) -> MPCLoop:
        limits = self._limits(spreads)
        spec = self._cost_spec(formulation.past, formulation.future, spreads, limits)
        return MPCLoop(
            formulation,
            spec,
            limits,
            self._solver,
            polish=self.polish,
            bias_samples=self.offset_samples,
        )

    def _running(self) -> MPCLoop:
        if self._loop is None:
            raise Error("The controller has learned nothing yet. Call its fit first.")
        return self._loop
