"""The base of all predictive controllers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

import numpy as np

from framework._data.recording import Recording
from framework._errors import Error
from framework.arrays import Array
from framework.mpc._formulation import Formulation
from framework.mpc._history_filter import FilterNoise
from framework.mpc._history_loop import HistoryLoop, needs_offset_free
from framework.mpc._options import Spreads
from framework.mpc._receding_horizon import RecedingHorizon
from framework.options import NonNegative


@dataclass(kw_only=True)
class PredictiveController(RecedingHorizon[HistoryLoop], ABC):
    """Base of a model predictive controller that learns from data.

    At every sample it plans the inputs over ``future`` samples and applies the first. The plan
    minimises the sum of q ((y - reference) / y_scale)^2 + r ((u - u_op) / u_scale)^2 +
    r_move (change of u / u_scale)^2, plus the method's own terms, within the constraints.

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

    history_filter: NonNegative | Literal["auto"] = field(default=0.0, metadata={"if_missing": 0.0})
    """With several outputs, predict from Kalman-filtered past outputs. The value is the sensor
    noise variance assumed for the outputs with a low signal-to-noise ratio, relative to that of
    their one-step prediction error, and 0 turns the filter off. `auto` takes the least, up to 8, at
    which the loop amplifies a sensor's error at most 1.5 times."""

    @abstractmethod
    def formulate(self, recordings: Sequence[Recording]) -> Formulation:
        """Learn from the recordings, whose inputs end with any measured disturbances."""

    @abstractmethod
    def restore(self, state: Mapping[str, Array]) -> Formulation:
        """Rebuild what ``formulate`` returned from the entries of its ``state``."""

    def features_of(self, coordinates: Array) -> Array:
        """Return a row of nonlinear features for each row of ``Lifting.coordinates``, or none.

        A row holds y(j - past + 1), u(j - past + 1), ..., u(j - 1), y(j), in the user's units.
        """
        return coordinates[:, :0]

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        """Learn from one recording or a list of them, and set up the quadratic program."""
        recordings = self._accepted(recording)
        formulation, spreads = self.formulate(recordings), self._spreads_in(recordings)
        self._loop = None
        loop = self._new_loop(formulation, spreads)
        list(loop.set_up(self._solver, self.polish))
        if self._lifts and not loop.lifting:
            raise Error("This method does not use features_of. koopman and a DirectController do.")
        if self.history_filter and loop.layout.outputs > 1:
            if loop.lifting:
                raise Error("history_filter needs a linear prediction, so it cannot be lifted.")
            loop.choose_filter(self.history_filter, recordings)
        self._begin(loop, spreads)
        self._supervise_with(recordings)
        return self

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
        *_, switch = self.prepare_formulation(formulation)
        assert switch is not None
        switch()

    def prepare_formulation(self, formulation: Formulation) -> Iterator[Callable[[], None] | None]:
        """Do the work of ``replace_formulation`` in stages, between which steps can be taken.

        This yields None after each stage, and last a quick function that makes the switch.
        """
        present = self._running()
        with self.as_fitted():
            offset_free = present.layout.offset_free
            loop = self._new_loop(formulation, self._spreads, offset_free, present.filter_noise)
        limits = present.limits
        yield None
        yield from loop.set_up(self._solver, self.polish)

        def switch() -> None:
            if self._running().limits is not limits:
                loop.set_limits(self._running().limits)
            loop.take_over(self._running())
            self._loop = loop

        yield switch

    def get_state(self) -> dict[str, Array]:
        """Return what was learned and the running state, for ``framework.save``."""
        loop = self._running()
        state = self._state_of_data() | (loop.filter_noise.as_arrays() if loop.filter_noise else {})
        state |= {name: each.astype(np.float64) for name, each in loop.running_state().items()}
        learned = loop.formulation.state()
        if taken := sorted(learned.keys() & state.keys()):
            raise Error(f"A formulation's state cannot use the controller's own names {taken}.")
        return learned | state

    def set_state(self, state: Mapping[str, Array]) -> None:
        """Go on from the result of ``get_state``."""
        spreads, self._loop = self._restored_spreads(state), None
        # What the fit chose is kept, as an adaptive model or a target may have changed since.
        offset_free = len(state.get("disturbance", ())) > 0
        noise = FilterNoise.from_arrays(state)
        loop = self._new_loop(self.restore(state), spreads, offset_free, noise)
        list(loop.set_up(self._solver, self.polish))
        for name, array in self._begin(loop, spreads).running_state().items():
            if array.size and (name in state or not name.startswith("target.")):
                array[:] = state[name].reshape(array.shape)
        self.supervisor.restore(state)

    @property
    def _lifts(self) -> bool:
        return type(self).features_of is not PredictiveController.features_of

    def _new_loop(
        self,
        formulation: Formulation,
        spreads: Spreads,
        offset_free: bool | None = None,
        filter_noise: FilterNoise | None = None,
    ) -> HistoryLoop:
        limits = self._limits(len(spreads.u), len(spreads.y))
        spec = self._cost_spec(formulation.past, formulation.future, spreads)
        if offset_free is None and self.wants_offset_free == "auto":
            offset_free = needs_offset_free(formulation, spec)
        spec = spec if offset_free is None else spec.with_offset_free(offset_free)
        return HistoryLoop(
            formulation,
            spec,
            limits,
            bias_samples=self.offset_samples,
            moves=self.moves,
            filter_noise=filter_noise,
        )
