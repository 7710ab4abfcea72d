"""Judging a controller on the models of the whole log, at every operating point that it covers."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from framework._components.capabilities import supports
from framework._components.description import label_with_parts, options_set
from framework._components.extras import Bumpless, HasPidLoops, bounds_of
from framework._components.protocols import Controller
from framework._data.recording import Recording
from framework._laws import PidLoop
from framework._messages import Message, Setting
from framework._registry.components import name_of
from framework.identification import Identification
from framework.models import OperatingPoint, mean_point
from framework.tuning._control_law import ControlLaw, are_alike, declared_law, probed_law
from framework.tuning._performance import Performance, StepTests
from framework.tuning._robustness import Robustness, worst_of
from framework.tuning._single_loop import AdoptsJudgement, MarginWarning
from framework.verdict._evidence import JudgedLoop
from framework.verdict._fitting import Fitted
from framework.verdict._preview import cycles
from framework.verdict._range import other_points
from framework.verdict._simulation import SEED, Simulator
from framework.verdict._stand_ins import PredictorModel

_MODELS = 100


@dataclass(frozen=True, eq=False)
class Judged:
    """A controller and its loops, from ``Judge.judged``."""

    fitted: Fitted
    warnings: Sequence[str]
    loops: Sequence[JudgedLoop]
    """The middle of the range comes first."""
    performances: Sequence[Performance | None]
    """For each loop. There is none where the controller does not act like a linear one."""

    @property
    def controller(self) -> Controller:
        """The fitted controller."""
        return self.fitted.controller

    @property
    def label(self) -> str:
        """Its name with those of its parts, such as "tpc with osqp"."""
        return label_with_parts(self.controller)

    @property
    def settings(self) -> list[Setting]:
        """What chooses it, and sets the options that are not at their defaults."""
        name = name_of("controller", self.controller)
        chosen = ({"": name} if name else {}) | options_set(self.controller)
        return [Setting("controller", option, value) for option, value in chosen.items()]

    @property
    def performance(self) -> Performance | None:
        """At the middle of the range."""
        return self.performances[0]

    @property
    def robustness(self) -> Robustness | None:
        """The worst of each margin, over the points that have margins."""
        found = [each.robustness for each in self.loops if each.robustness]
        if not found:
            return None
        worst = worst_of(found)
        unjudged = (each.preview for each in self.loops if not each.robustness and each.preview)
        if all(each.settles(each.run) for each in unjudged):
            return worst
        # The margins of the other points must not pass for those of the whole range.
        unbounded = dataclasses.replace(worst, peak=math.inf, peaks=worst.peaks + math.inf)
        return dataclasses.replace(unbounded, margins=None, disk=None, disks={})

    @property
    def varies(self) -> bool:
        """Whether the loop differs from one point to another."""
        return len({(each.robustness, each.preview) for each in self.loops}) > 1

    @property
    def pid_loops(self) -> Sequence[PidLoop]:
        """The PIDs that it is made of, if any."""
        return self.controller.pid_loops() if supports(self.controller, HasPidLoops) else ()


class Judge:
    """Closes the loop around the models of a log, in the same way for every controller.

    Args:
        models: The models of the whole log.
        learned_from: The data that the controllers are fitted to, whose mean is the middle.
        reference: Options of ``reference`` for the simulation at the middle.
        duration: The length of that simulation in seconds. Unset: as the loop needs.
        predictor: The ``stand_in`` from ``validate``, to simulate on in place of the best model.
    """

    def __init__(
        self,
        models: Identification,
        learned_from: Sequence[Recording],
        reference: Mapping[str, Any] = {},
        duration: float | None = None,
        predictor: PredictorModel | None = None,
    ) -> None:
        self.models, self.learned_from = models, [e.disturbances_as_inputs() for e in learned_from]
        self._middle = mean_point(self.learned_from)
        if not models.is_linear:
            self._middle = dataclasses.replace(models.middle, name=self._middle.name)
        self._predictor = predictor
        self._simulator = functools.partial(
            Simulator,
            data=self.learned_from,
            reference=reference,
            duration=duration,
            predictor=predictor,
        )
        self._local: dict[tuple[bytes, bytes], StepTests] = {}
        self.tests = self._tests_at(self._middle)

    def judged(self, fitted: Fitted | Controller, simulate: bool = True) -> Judged:
        """Judge a controller at the middle and near both ends of the logged range.

        A controller that prints margins of its own is handed these, so that a report has one set.

        Args:
            fitted: The result of ``fit_controller``, or a controller that is fitted.
            simulate: Whether to simulate the loop also where its margins are known.

        Returns:
            The ``controller``, its ``loops``, and its ``warnings`` as sentences.
        """
        fitted = fitted if isinstance(fitted, Fitted) else Fitted(fitted, (), 0.0, ())
        controller, middle = fitted.controller, self._middle
        simulator = self._simulator(controller)
        law = declared_law(controller, middle, middle, simulator.y_spread) or probed_law(
            controller, middle, simulator.y_spread
        )
        performance = law and self.tests.performance(law)
        robustness = performance.robustness if performance else None
        preview = None
        if simulate or law is None or law.is_probed:
            preview = simulator.at_the_middle(middle, self.tests, robustness)
        first = JudgedLoop(point=middle, robustness=robustness, preview=preview), performance
        points = other_points(self.models, bounds_of(controller, len(middle.u)))
        found = [first, *(self._at(each, simulator, *first, simulate) for each in points)]
        controller.reset()
        judged = Judged(fitted, (), *zip(*found, strict=True))
        kinds = (UserWarning,) if self._hand_over(judged) else (UserWarning, MarginWarning)
        warnings = [Message(each) for each in fitted.warnings if type(each) in kinds]
        return dataclasses.replace(judged, warnings=warnings)

    def _at(
        self,
        point: OperatingPoint,
        simulator: Simulator,
        middle: JudgedLoop,
        at_middle: Performance | None,
        simulate: bool,
    ) -> tuple[JudgedLoop, Performance | None]:
        tests = self._tests_at(point)
        law, is_steady = self._law_at(point, simulator, tests, middle)
        if (
            law
            and is_steady
            and at_middle
            and tests is self.tests
            and are_alike(law, at_middle.law)
        ):
            return dataclasses.replace(middle, point=point), at_middle
        # A law that follows a nonlinear plant must not be held against a linear model of it.
        if self._predictor and self._predictor.is_nonlinear and tests is self.tests:
            law = None
        performance = law and tests.performance(law)
        loop = JudgedLoop(point=point, robustness=performance.robustness if performance else None)
        if not is_steady and loop.doubt is None:
            # It does not come to rest there, so the law that was measured is not the one at work.
            loop, performance = dataclasses.replace(loop, robustness=None), None
        if simulate or performance is None:
            preview = simulator.at(point, self._middle, tests, loop.robustness, middle.preview)
            loop = dataclasses.replace(loop, preview=preview)
        return loop, performance

    def _law_at(
        self, point: OperatingPoint, simulator: Simulator, tests: StepTests, middle: JudgedLoop
    ) -> tuple[ControlLaw | None, bool]:
        """Return the controller's law at the point, and whether the loop can be brought there."""
        controller, spread = simulator.controller, simulator.y_spread
        if law := declared_law(controller, point, self._middle, spread):
            return law, True
        if supports(controller, Bumpless):
            return probed_law(controller, point, spread), True
        # Only its own integrator can take such a controller to the input that holds the point.
        lead_in = simulator.lead_in(point, tests, middle.robustness)
        is_steady = not (lead_in.diverged or cycles(lead_in))
        return probed_law(controller, point, spread, lead_in.y if is_steady else ()), is_steady

    def _tests_at(self, point: OperatingPoint) -> StepTests:
        key = (point.inputs.tobytes(), point.y.tobytes())
        if key not in self._local:
            local = self.models.at(point)
            shared = (each for each in self._local.values() if each.found is local)
            self._local[key] = next(shared, None) or StepTests(
                local, local.plausible_models(_MODELS, SEED)
            )
        return self._local[key]

    def _hand_over(self, judged: Judged) -> bool:
        """Return whether the controller took these margins in place of its own."""
        controller, robustness = judged.controller, judged.robustness
        has_classical_margins = 1 in (len(self._middle.u), len(self._middle.y))
        if not (supports(controller, AdoptsJudgement) and robustness and has_classical_margins):
            return False
        controller.adopt_judgement(robustness.as_margins(), self.tests.found, self.tests.plausible)
        return True
