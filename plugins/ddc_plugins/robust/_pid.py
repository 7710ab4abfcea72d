"""A PI or a PID that tunes itself from a log."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.robust._advice import limit_of, missed
from ddc_plugins.robust._feedforward import Feedforward, Scheduled
from ddc_plugins.robust._own_models import IdentifiesModels
from ddc_plugins.robust._pid_controller import SchedulablePID
from ddc_plugins.robust._pid_rivals import rival_gains
from ddc_plugins.robust._pid_search import PIDSearch, SeenPlant, Tuned
from ddc_plugins.robust._plan import Form, Plan, is_scheduled, plan_for
from ddc_plugins.robust._range import Range, Site, range_of
from ddc_plugins.robust._requirements import TOLERATED, Requirements, Targets
from ddc_plugins.robust._schedule_report import schedule_report
from framework import Message, Setting
from framework.arrays import Array, as_bounds
from framework.deployment import PidLoop, ScheduledLaw
from framework.identification import Identification
from framework.lti import DelayedModel, FrequencyResponse, Margins
from framework.models import OperatingPoint
from framework.options import NonNegative, Positive
from framework.reporting import listed
from framework.tuning import (
    LoopData,
    LoopDesign,
    MaxSensitivity,
    alternatives,
    compare_gains,
    usual_noise_limit,
)

# The tables are typed in by hand, so they are short, and one is better than two.
_FORM = Form(step=1.4, breakpoints=21, folded=2.5)
_WORTH_A_MENTION = 1.15
_MPC = Setting("controller", value="robust_mpc")
_SERVO = Setting("controller", value="servo")
_NOT_FED_FORWARD = Message(
    "The measured disturbances are not fed forward. ",
    Setting("controller", "feedforward", True),
    " designs a lead-lag for each.",
)
_NOTHING_MEASURED = "There is none, because the data have no measured disturbance."


@dataclass
class _Outcome:
    """What ``fit`` found besides the gains. A saved controller does not keep it."""

    data: LoopData
    tuned: Tuned
    targets: Targets
    notes: list[str]
    search: PIDSearch
    scheduled: ScheduledLaw | None = None
    easiest: Callable[[], "_Outcome"] | None = None
    """Tunes a PI for the easiest point alone, if a schedule would pay and there is none."""
    judged_on: tuple[Identification, Sequence[DelayedModel]] | None = None
    """The models of a design's verdict."""
    local_loops: Scheduled | None = None
    feedforward: Feedforward | None = None

    @functools.cached_property
    def in_series(self) -> Tuned | None:
        """The best PID with real zeros."""
        return self.search.best(self.targets.max_sensitivity, derivative=True, series=True)

    @functools.cached_property
    def gain_of_a_schedule(self) -> float:
        """The largest factor by which it would cut the error after a load, which is 1 / ki."""
        with contextlib.suppress(framework.Error):
            return self.easiest().tuned.gains.ki / self.tuned.gains.ki if self.easiest else 1.0
        return 1.0


@dataclass(kw_only=True)
class RobustPID(SchedulablePID, IdentifiesModels):
    """A PI or a PID, tuned to a robustness target over the plausible models of the data.

    Its gains give the least integrated absolute error after a load step for which the peak
    sensitivity stays within ``max_sensitivity`` on nine in ten plausible models, a third more or
    less dead time does no harm, and the noise in the input stays within its limit. The derivative
    acts on the measurement alone, and a set point weight keeps the overshoot down.
    """

    structure: Literal["pi", "pid"] = "pi"
    """`pid` adds a filtered derivative, if that cuts the error after a load by 10 % or more."""
    max_sensitivity: MaxSensitivity = 1.6
    """The peak sensitivity Ms to tune for. 1.3 is very robust, and 2 is fast."""
    max_input_noise: Positive | None = None
    """Limit on the input's standard deviation due to sensor noise. Unset: a tenth of the test
    signal's amplitude, and at most 1.5 % of the range between the input limits."""
    max_overshoot: NonNegative = 5.0
    """The overshoot in % that the set point weight is chosen to keep within, where it can."""
    b: Annotated[float, Field(ge=0, le=1)] | None = None
    """Weight of the set point in the proportional term. Set 1 for a block that has no such weight.
    Unset: the one that follows a set point best within `max_overshoot`."""
    series: bool = False
    """Keep the controller's zeros real, so that a block in series form can take the PID."""
    feedforward: bool = field(default=False, metadata={"if_missing": False, "since": 3})
    """Feed each measured disturbance forward through a lead-lag with dead time, where that pays."""
    identifier: str | framework.Identifier = "auto"
    """The method that identifies the model and its uncertainty."""
    compare_with: list[str] = field(
        default_factory=lambda: ["vdft"], metadata={"if_missing": ["vdft"]}
    )
    """Installed tuners whose gains its report sets beside its own, with the classical rules."""

    adjustable: ClassVar[tuple[str, ...]] = (*SchedulablePID.adjustable, "compare_with")
    home_plant: ClassVar[str] = "load_benchmark"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.feedforward and not self.model_disturbances:
            raise framework.Error(
                "Feedforward is designed from the disturbances' models, so it needs "
                + Message(Setting("controller", "model_disturbances", True), ".")
            )
        self._chosen_identifier()  # A wrong name is refused at once.
        self._outcome: _Outcome | None = None

    def adopt_judgement(
        self, margins: Margins, models: Identification, plausible: Sequence[DelayedModel]
    ) -> None:
        """Report these margins, and compare with the other tunings on these models."""
        super().adopt_judgement(margins, models, plausible)
        if self._outcome and models.log.moved_inputs == models.model.outputs == 1:
            self._outcome.judged_on = models, plausible

    def select_loop(
        self, recordings: Sequence[framework.Recording], input_: int, output: int
    ) -> LoopData:
        if not self.model_disturbances:
            recordings = [each.replace(d=None) for each in recordings]
        return LoopData(
            recordings, input_, output, identifier=self._chosen_identifier(), known=self._known
        )

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """Identify the loop, and tune it. Measured disturbances take part in its model."""
        recordings = framework.as_recordings(recording)
        self.run_schedule(None, ())
        super().fit(recordings)
        self.run_schedule(self._outcome.scheduled if self._outcome else None, recordings)
        if self.feedforward and (outcome := self._outcome):
            loops, data = [PidLoop(outcome.tuned.gains, 0, 0)], outcome.data
            limit, measured = outcome.targets.max_input_noise, recordings[0].disturbances
            outcome.feedforward = fed = Feedforward(
                loops, data.identification, limit, measured, outcome.local_loops
            )
            self.run_feedforward(fed.loops[0].feedforward, recordings)
        return self

    def tune(self, data: LoopData) -> LoopDesign:
        found, first = data.identification, data.recordings[0]
        range_, noise_limit = range_of(found), self._noise_limit(data)
        sites = range_.hardest_first(list(map(Site, range_.points)))
        if self.structure == "pi":
            _require_damping(found)
        _require_static_gain(range_.at(sites[0].point))
        # An unstable pole forces Mt up, and holding it down would leave next to no integral action.
        is_stable = np.abs(found.model.poles).max(initial=0) < 1 + 1 / found.log.samples
        targets = Targets(self.max_sensitivity, noise_limit, steps=True, complementary=is_stable)
        can_schedule = len(first.inputs) == len(first.outputs) == 1
        self.identification = found
        if can_schedule and is_scheduled(self.schedule, range_):
            return self._scheduled_design(data, range_, targets)
        self._outcome = outcome = self._tuned(data, range_, sites, targets, self.structure)
        if not can_schedule and is_scheduled(self.schedule, range_):
            outcome.notes.append("One loop of a larger plant is not scheduled. Log it on its own.")
        if can_schedule and is_scheduled("auto", range_):
            outcome.easiest = functools.partial(
                self._tuned, data, range_, sites[-1:], targets, "pi"
            )
        return LoopDesign.of(outcome.tuned.gains)

    def concerns(self, design: LoopDesign) -> list[str]:
        """Return a warning if the tuning misses its requirements by much."""
        if self._outcome is None or self._outcome.tuned.assessment.worst <= TOLERATED:
            return []
        return [missed(self._outcome.tuned.assessment, self.max_sensitivity, [])]

    def alternatives(self) -> list[dict[str, Any]]:
        """Return the options of more robust and of faster designs."""
        if (outcome := self._outcome) is None:
            return []
        return alternatives(
            self.max_sensitivity, outcome.targets.max_input_noise, outcome.tuned.assessment.noise
        )

    def tuning_notes(self) -> list[str]:
        """Return sentences that say what limits the speed, and whether a derivative pays."""
        if (outcome := self._outcome) is None:
            return []
        notes = [*outcome.notes, *limit_of(outcome.tuned.assessment)]
        data, first = outcome.data, outcome.data.recordings[0]
        if min(len(first.inputs), len(first.outputs)) > 1:
            notes.append(
                f"It controls '{first.outputs[data.output].name}' with "
                f"'{first.inputs[data.input].name}', and is tuned as if no other loop were closed."
            )
        if first.disturbances and not self.feedforward:
            notes.append(_NOT_FED_FORWARD)
        if outcome.data.identification.rigid_body:
            notes.append(Message("For an axis, ", _SERVO, " adds notches and feedforward."))
        if (factor := outcome.gain_of_a_schedule) > _WORTH_A_MENTION:
            notes.append(
                "The plant is not linear, so these gains are those that its most difficult point "
                "allows. With "
                + Message(Setting("controller", "schedule", "auto"))
                + f", the error after a load would be up to {factor:.2g} times smaller elsewhere."
            )
        if (
            outcome.tuned.gains.series is None
            and not outcome.scheduled
            and (other := outcome.in_series)
            and other.gains.series
        ):
            kc, ti, td = other.gains.series
            more = 100 * max(other.load_error / outcome.tuned.load_error - 1, 0)
            notes.append(
                f"The best PID that has a series form has {more:.0f} % more error after a load: "
                f"Kc {kc:.4g}, Ti {ti:.4g} s, Td {td:.4g} s, Tf {other.gains.tf:g} s. It comes "
                "from " + Message(Setting("controller", "series", True), ".")
            )
        return notes

    def fit_report(self) -> framework.Report:
        """Return the gains and the margins, beside those of other rules on the same models."""
        if scheduled := self.scheduled_law():
            report = schedule_report(scheduled, self.explicit_law())
            heading = f"Scheduled gains, for a sample time dt of {scheduled.gains[0].dt:g} s"
            report.summary = [heading, *report.summary, *listed(self.tuning_notes())]
            return self._with_feedforward(report)
        report, gains = self._with_feedforward(super().fit_report()), self.gains
        if self._outcome is None or gains is None:
            return report
        data = self._outcome.data
        rivals, notes = rival_gains(data, gains, self.compare_with)
        models, plausible = self._outcome.judged_on or (data.identification, ())
        compared = compare_gains(models, {"robust_pid": gains, **rivals}, plausible)
        which = "of the whole log" if self._outcome.judged_on else "that it was tuned for"
        report.metrics = {**report.metrics, **compared.metrics}
        report.figures = compared.figures
        report.summary = [
            *report.summary,
            "",
            f"Beside other tunings, on the models {which}",
            *compared.summary,
            *listed(["IAE is the integral of the absolute error over time in seconds.", *notes]),
        ]
        return report

    def _with_feedforward(self, report: framework.Report) -> framework.Report:
        blocks, fed = self.feedforward_report(), self._outcome and self._outcome.feedforward
        report.metrics = {**report.metrics, **blocks.metrics, **(fed.metrics if fed else {})}
        notes = (fed.notes or [_NOTHING_MEASURED]) if fed else []
        if lines := [*blocks.summary, *listed(notes)]:
            report.summary = [*report.summary, "", "Feedforward", *lines]
        return report

    def _noise_limit(self, data: LoopData) -> Array:
        if self.max_input_noise is not None:
            return np.array([self.max_input_noise])
        low, high = as_bounds(self.u_min, self.u_max, "u", len(data.recordings[0].inputs))
        return usual_noise_limit(data.identification, low[[data.input]], high[[data.input]])

    def _tuned(
        self, data: LoopData, range_: Range, sites: Sequence[Site], targets: Targets, structure: str
    ) -> _Outcome:
        def tune(requirements: Requirements) -> tuple[_Outcome, FrequencyResponse]:
            search = PIDSearch(
                SeenPlant.of(range_.at(sites[0].point), sites[0].factor), requirements
            )
            tuned, notes = self._chosen(search, structure)
            return _Outcome(data, tuned, targets, notes, search), search.law(tuned.gains)

        outcome, assessment = range_.tuned_for(sites, targets, tune)
        gains, notes = outcome.search.weighted(outcome.tuned.gains, self.max_overshoot, self.b)
        outcome.notes += notes
        outcome.tuned = outcome.tuned._replace(gains=gains, assessment=assessment)
        return outcome

    def _scheduled_design(self, data: LoopData, range_: Range, targets: Targets) -> LoopDesign:
        """Tune each row of the table, and return the gains that act at the middle of the range."""
        plan, middle = plan_for(range_, _FORM), range_.found.middle

        def tuned(row: int, structure: str) -> _Outcome:
            sites = range_.hardest_first(plan.sites_of(row, range_.points, exactly=True))
            return self._tuned(data, range_, sites, targets, structure)

        value = [*middle.u, *middle.y, *middle.d][plan.schedule.signal]
        home = tuned(place := plan.schedule.region_of(value), self.structure)
        structure = "derivative" if home.tuned.gains.kd else "pi"
        rows = [
            home if i == place else tuned(i, structure) for i in range(len(plan.schedule.points))
        ]
        weight = min(each.tuned.gains.b for each in rows)
        gains = [dataclasses.replace(each.tuned.gains, b=weight) for each in rows]
        law = ScheduledLaw(schedule=plan.schedule, gains=gains)
        at, factor = law.gains_at(value), plan.site(middle).factor
        local_loops = functools.partial(_local_loops, law, plan, data.operating_point()[0].item())
        if (signal := plan.schedule.signal) > 1:
            # A disturbance that never moves is in no model, but a step is given it all the same.
            given, modelled = data.recordings[0].disturbances, range_.found.log.recordings[0].inputs
            signal = 2 + [each.name for each in given].index(modelled[signal - 1].name)
            schedule = dataclasses.replace(plan.schedule, signal=signal)
            law = dataclasses.replace(
                law, schedule=schedule, disturbances=tuple(e.label for e in given)
            )
        worst = max((each.tuned.assessment for each in rows), key=lambda each: each.worst)
        self._outcome = dataclasses.replace(
            home,
            tuned=home.tuned._replace(assessment=worst),
            scheduled=law,
            local_loops=local_loops,
        )
        return LoopDesign.of(at.times(factor))

    def _chosen(self, search: PIDSearch, structure: str) -> tuple[Tuned, list[str]]:
        chosen, notes = search.chosen(self.max_sensitivity, structure, self.series)
        if chosen:
            return chosen, notes
        pid_or = Message(Setting("controller", "structure", "pid"), " or ")
        raise framework.Error(
            f"No {self.structure.upper()} stabilises nine in ten of the models that these data "
            "leave plausible. The sign of the static gain may be unclear, or the plant too "
            "unstable. Record longer and larger steps, or try "
            + Message(pid_or if self.structure == "pi" else "", _MPC, ".")
        )


def _local_loops(
    law: ScheduledLaw, plan: Plan, u_op: float, point: OperatingPoint
) -> tuple[list[PidLoop], float]:
    """A lead-lag acts before the input's characteriser, with a gain that is right at ``u_op``."""
    gains = law.gains_at([*point.u, *point.y, *point.d][law.schedule.signal])
    slope = law.schedule.input_curve.slope
    return [PidLoop(gains.times(plan.site(point).factor), 0, 0)], slope(u_op) / slope(
        point.u.item()
    )


def _require_damping(found: Identification) -> None:
    body = found.rigid_body
    if body and not body.measures_speed and found.first_order() is None:
        raise framework.Error(
            "The plant is an inertia with next to no viscous friction, which no PI can damp. Use "
            + Message(_SERVO, ", or ", Setting("controller", "structure", "pid"), ".")
        )


def _require_static_gain(found: Identification) -> None:
    if np.abs(found.model.poles).max(initial=0) < 1 and not found.has_static_gain():
        raise framework.Error(
            "The plant shows no significant static gain, so integral action would drive the input "
            "to a bound. Choose another output, record longer steps, or only damp the plant with "
            + Message(_MPC, ".")
        )
