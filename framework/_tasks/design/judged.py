"""Fitting a controller to the log, and judging it on the models of the whole log."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from framework._components.disturbances import usable_by
from framework._components.protocols import Controller
from framework._data.recording import Recording, disturbances_apart
from framework._tasks.design.predictions import fitted
from framework._tasks.design.stand_ins import ModelPlant
from framework.identification._models.memory import ModelMemory
from framework.lti import Gains
from framework.tuning import SingleLoopController
from framework.tuning._control_law import control_law_of
from framework.tuning._performance import Performance, StepTests
from framework.tuning._robustness import Robustness


@dataclass(frozen=True, eq=False)
class Judged:
    controller: Controller
    doubts: Sequence[str]
    """What it warned of while it was fitted."""
    performance: Performance | None
    """None for a controller that does not act like a linear one."""

    @property
    def robustness(self) -> Robustness | None:
        return self.performance.robustness if self.performance else None

    @property
    def gains(self) -> Gains | None:
        return self.controller.gains if isinstance(self.controller, SingleLoopController) else None

    @property
    def pid(self) -> SingleLoopController | None:
        """The controller, if it has PID gains."""
        controller = self.controller
        return controller if isinstance(controller, SingleLoopController) and self.gains else None


@dataclass(frozen=True, eq=False)
class Judge:
    """Treats every controller of a design alike."""

    learned_from: Sequence[Recording]
    memory: ModelMemory
    tests: StepTests

    def fitted(self, controller: Controller) -> Judged:
        return self.judged(*fit_with_doubts(controller, self.learned_from, self.memory))

    def judged(self, controller: Controller, doubts: Sequence[str]) -> Judged:
        plant = ModelPlant(self.tests.found.model, self.learned_from, controller)
        law = control_law_of(controller, plant.u_op, plant.y_op, plant.y_spread)
        return Judged(controller, doubts, law and self.tests.performance(law))


def fit_with_doubts(
    controller: Controller, recordings: Sequence[Recording], memory: ModelMemory
) -> tuple[Controller, list[str]]:
    """Return a fitted copy, and its warnings. The inputs end with any measured disturbances."""
    usable = usable_by(controller, list(map(disturbances_apart, recordings)))
    with memory.in_use(), _collected_warnings() as doubts:
        return fitted(controller, usable), doubts


@contextlib.contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield doubts
    doubts += dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning)
