"""The methods that each kind of component must have. No component needs to inherit from these."""

from collections.abc import Sequence
from typing import Any, Protocol, Self, runtime_checkable

from numpy.typing import ArrayLike

from framework._components.quadratic_program import QuadraticProgram, Solution
from framework._data.recording import Recording
from framework.arrays import Array
from framework.channels import Channel


class Plant(Protocol):
    """A system that is advanced one sample at a time."""

    @property
    def dt(self) -> float:
        """The sample time in seconds."""

    @property
    def inputs(self) -> Sequence[Channel | str]:
        """The names or channels of the inputs that a controller moves."""

    @property
    def outputs(self) -> Sequence[Channel | str]:
        """The names or channels of the measured outputs."""

    def reset(self, seed: int) -> Array:
        """Return to the start and give y(0). The seed fixes all noise from here on."""

    def step(self, u: ArrayLike) -> Array:
        """Hold u(k) for one sample and give y(k+1). May raise ``Diverged``."""


class Excitation(Protocol):
    """A test signal."""

    def generate(self, samples: int, channels: int, dt: float, seed: int) -> Array:
        """Return deviations from the nominal input, shaped (samples, channels)."""


@runtime_checkable
class Predictor(Protocol):
    """A map, learned from data, from recent history and planned inputs to outputs."""

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        """Learn from one recording, or from a list of them, and return this object."""

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Array:
        """Return y(k), y(k+1), ... from past rows that end at k-1 and inputs from k on."""


@runtime_checkable
class Identifier(Protocol):
    """A method that estimates linear models from a log."""

    def identify(self, log: Any, /) -> Sequence[Any]:
        """Return candidate ``Estimate``s for a ``ScreenedLog``, or none if the method is unsuited.

        Both types are in ``framework.identification``.
        """


class Controller(Protocol):
    """A feedback law, learned from data.

    Call ``fit`` once with the training data, and then ``step`` once in every sample. Signals are in
    the units of the data, and have one value for each channel.
    """

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        """Learn from one recording, or from a list of them, and return this object."""

    def reset(self) -> None:
        """Forget the running history and keep what was learned."""

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """Return u(k) from y(k). ``reference`` is a set point, or None for the operating point."""


class Workspace(Protocol):
    """One quadratic program, set up in a solver."""

    def solve(
        self, gradient: Array, lower: Array | None = None, upper: Array | None = None
    ) -> Solution:
        """Solve with these vectors, warm-started. Bounds left out stay as they were."""

    def reset(self) -> None:
        """Forget the warm start."""


@runtime_checkable
class Solver(Protocol):
    """A method for quadratic programs. One solver can serve many controllers."""

    def setup(self, problem: QuadraticProgram) -> Workspace:
        """Prepare to solve this program again and again."""
