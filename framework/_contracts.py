"""What each kind of component provides. No component needs to inherit from these."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, Self, runtime_checkable

from numpy.typing import ArrayLike

from framework._qp import QuadraticProgram, Solution
from framework._recording import Recording
from framework.arrays import Array
from framework.channels import Channel

if TYPE_CHECKING:
    from framework._experiment import Experiment
    from framework._report import Report
    from framework._run import Run


class Plant(Protocol):
    """A system that is advanced one sample at a time.

    Optional extras:

    - ``defaults() -> Defaults``: the experiment that suits this plant.
    - ``for_training() -> Plant``: the plant that training data come from, if not this one.
    - ``without_noise() -> Plant``: the same plant, measured exactly, for scoring the true output.
    - ``events``: a mapping from a time in seconds to what happens then, for figures.
    - ``linearise() -> LinearModel``: at the operating point where ``reset`` leaves it.
    """

    @property
    def dt(self) -> float:
        """The sample time in seconds."""

    @property
    def inputs(self) -> Sequence[Channel | str]: ...

    @property
    def outputs(self) -> Sequence[Channel | str]: ...

    def reset(self, seed: int) -> Array:
        """Return to the start and give y(0). The seed fixes all noise from here on."""

    def step(self, u: ArrayLike) -> Array:
        """Hold u(k) for one sample and give y(k+1). May raise ``Diverged``."""


class Excitation(Protocol):
    """A test signal."""

    def generate(self, samples: int, channels: int, dt: float, seed: int) -> Array:
        """Deviations from the nominal input, shaped (samples, channels)."""


@runtime_checkable
class Predictor(Protocol):
    """A map, learned from data, from recent history and planned inputs to outputs.

    Optional extras:

    - ``past`` and ``future``: the numbers of rows that ``predict`` expects.
    - ``home_plant`` and ``check(plant)``: as for a controller, over whose home plant it wins.
    - ``matrices() -> LinearPrediction``: what ``fit`` learned, for a predictive controller.
    """

    def fit(self, recording: Recording | Sequence[Recording]) -> Self: ...

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Array:
        """y(k), y(k+1), ... from past rows that end at k-1 and future rows that start at k."""


class Controller(Protocol):
    """A feedback law, learned from data.

    Optional extras:

    - ``home_plant``: a class attribute naming the plant to use when the user names none.
    - ``check(plant)``: raise ``Error`` if this controller cannot run on that plant.
    - ``design_for(plant)``: called before ``fit``, for a controller that is built from a model.
    - ``needs_data``: false if ``fit`` wants only the channels, sample time and operating point.
    - ``fit_report() -> Report``: lines, metrics and figures that describe what was fitted.
    - ``linearise() -> LinearModel``: the fitted law while no bound is active.
    - ``preview``: how many rows of the reference ``step`` wants, instead of one set point.
    - ``predicts_with``: the name of the predictor that is its model, for ``task=design`` to score.
    - ``explicit_law() -> ExplicitLaw``: the fitted law as matrices, for ``export_c``.
    - ``start(u_past, y_past)``: like ``reset``, but from recent rows that end at k-1.
    - ``applied(u)``: told the real input whenever it differs from what ``step`` returned.
    - ``solver_failures``: the number of failed solves since ``reset``.
    - ``saturated_steps``: the number of steps since ``reset`` whose reference was out of reach.
    - ``get_state()`` and ``set_state(state)``: what was learned, as named arrays, for saving.
    """

    def fit(self, recording: Recording | Sequence[Recording]) -> Self: ...

    def reset(self) -> None:
        """Forget the running history and keep what was learned."""

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        """u(k) from y(k). ``reference`` is a set point, or None for the operating point."""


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
    """A method for quadratic programs. One solver can serve many controllers.

    Optional extras:

    - ``ignores_inequalities``: true if it only clips to the variables' bounds.
    - ``exact``: true if its answer is right to rounding error. A controller then trusts it on
      worse-conditioned programs, and does not call it while its own closed form is feasible.
    """

    def setup(self, problem: QuadraticProgram) -> Workspace: ...


class Metric(Protocol):
    """Scores for a finished run. With the class attribute ``always`` true, it scores every run."""

    def measure(self, run: Run) -> Mapping[str, float]: ...


class Task(Protocol):
    """What the command does with an experiment.

    Optional extra: ``check(experiment)``, which raises ``Error`` if the task cannot run on it.
    """

    def run(self, experiment: Experiment) -> Report: ...
