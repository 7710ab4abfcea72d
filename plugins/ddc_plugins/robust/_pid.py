"""A PI or a PID that tunes itself from a log."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.robust._advice import limit_of, missed
from ddc_plugins.robust._classical_rules import classical_rules
from ddc_plugins.robust._pid_search import PIDSearch, Tuned
from ddc_plugins.robust._requirements import Requirements
from ddc_plugins.robust._running_controller import running_controller
from ddc_plugins.robust._targets import (
    MODELS,
    TOLERATED,
    MaxSensitivity,
    alternatives,
    usual_noise_limit,
)
from framework import Message, Setting
from framework.arrays import Array, as_bounds
from framework.contracts import HasPidLoops, supports
from framework.identification import Identification
from framework.lti import DelayedModel, Gains, Margins
from framework.options import NonNegative, Positive
from framework.reporting import listed
from framework.tuning import LoopData, LoopDesign, SingleLoopController, compare_gains

# A derivative must cut the error after a load by this share to be worth its noise.
_WORTH_A_DERIVATIVE = 0.1
_MPC = Setting("controller", value="robust_mpc")


@dataclass
class _Outcome:
    """What ``fit`` found besides the gains. A saved controller does not keep it."""

    data: LoopData
    tuned: Tuned
    noise_limit: Array
    notes: Sequence[str]
    search: PIDSearch
    target: float
    judged_on: tuple[Identification, Sequence[DelayedModel]] | None = None
    """The models of a design's verdict."""

    @functools.cached_property
    def in_series(self) -> Tuned | None:
        """The best PID with real zeros."""
        return self.search.best(self.target, derivative=True, series=True)


@dataclass(kw_only=True)
class RobustPID(SingleLoopController):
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
    identifier: str | framework.Identifier = "auto"
    """The method that identifies the model and its uncertainty."""
    compare_with: list[str] = field(
        default_factory=lambda: ["vdft"], metadata={"if_missing": ["vdft"]}
    )
    """Installed tuners whose gains its report sets beside its own, with the classical rules."""

    home_plant: ClassVar[str] = "load_benchmark"

    def __post_init__(self) -> None:
        super().__post_init__()
        named = self.identifier
        self._identifier = (
            framework.create("identifier", named) if isinstance(named, str) else named
        )
        self.identification: Identification | None = None
        """The models that it was tuned for. A controller that was loaded from a file has none."""
        self._outcome: _Outcome | None = None
        self._known: Sequence[Identification] = ()

    def reuse_models(self, known: Sequence[Identification]) -> None:
        """Spare ``fit`` the identification if one of these is of the same data."""
        self._known = known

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
        return LoopData(recordings, input_, output, identifier=self._identifier, known=self._known)

    def tune(self, data: LoopData) -> LoopDesign:
        found = data.identification
        _require_static_gain(found)
        noise_limit = self._noise_limit(data)
        models = [found.model, *found.plausible_models(MODELS)]
        # An unstable pole forces Mt up, and holding it down would leave next to no integral action.
        is_stable = np.abs(found.model.poles).max(initial=0) < 1 + 1 / found.log.samples
        requirements = Requirements(
            found, models, self.max_sensitivity, noise_limit, steps=True, complementary=is_stable
        )
        search = PIDSearch(found, requirements)
        tuned, notes = self._chosen(search)
        if self.b is None:
            gains, overshoot = search.weighted(tuned.gains, self.max_overshoot)
            if overshoot > self.max_overshoot + 1:
                notes.append(
                    f"No set point weight brings the overshoot far below {overshoot:.0f} %. A "
                    + Message("lower ", Setting("controller", "max_sensitivity"), " would.")
                )
        else:
            gains = dataclasses.replace(tuned.gains, b=self.b)
        self.identification = found
        self._outcome = _Outcome(data, tuned, noise_limit, notes, search, self.max_sensitivity)
        return LoopDesign.of(gains)

    def concerns(self, design: LoopDesign) -> list[str]:
        """Return a warning if the tuning misses its requirements by much."""
        if self._outcome is None or self._outcome.tuned.assessment.worst <= TOLERATED:
            return []
        return [missed(self._outcome.tuned.assessment, self.max_sensitivity, [])]

    def alternatives(self) -> list[dict[str, Any]]:
        """Return the options of more robust and of faster designs."""
        if (outcome := self._outcome) is None:
            return []
        return alternatives(self.max_sensitivity, outcome.noise_limit, outcome.tuned.assessment)

    def tuning_notes(self) -> list[str]:
        """Return sentences that say what limits the speed, and whether a derivative pays."""
        if (outcome := self._outcome) is None:
            return []
        notes = [*outcome.notes, *limit_of(outcome.tuned.assessment)]
        if (
            outcome.tuned.gains.series is None
            and (other := outcome.in_series)
            and other.gains.series
        ):
            kc, ti, td = other.gains.series
            more = 100 * max(other.load_error / outcome.tuned.load_error - 1, 0)
            notes.append(
                f"The best PID that has a series form has {more:.0f} % more error after a load: "
                f"Kc {kc:.4g}, Ti {ti:.4g} s, Td {td:.4g} s, Tf {other.gains.tf:g} s. To design "
                "that one, add " + Message(Setting("controller", "series", True), ".")
            )
        return notes

    def fit_report(self) -> framework.Report:
        """Return the gains and the margins, beside those of other rules on the same models."""
        report, gains = super().fit_report(), self.gains
        if self._outcome is None or gains is None:
            return report
        data = self._outcome.data
        rivals, notes = _rivals(data, gains, self.compare_with)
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

    def _noise_limit(self, data: LoopData) -> Array:
        if self.max_input_noise is not None:
            return np.array([self.max_input_noise])
        low, high = as_bounds(self.u_min, self.u_max, "u", len(data.recordings[0].inputs))
        return usual_noise_limit(data.identification, low[[data.input]], high[[data.input]])

    def _chosen(self, search: PIDSearch) -> tuple[Tuned, list[str]]:
        pi = search.best(self.max_sensitivity, derivative=False)
        pid = (
            search.best(self.max_sensitivity, True, self.series)
            if self.structure == "pid"
            else None
        )
        notes = []
        if pi and pid:
            saved = 1 - pid.load_error / pi.load_error
            excess = pid.assessment.excess - pi.assessment.excess
            if excess < -0.05 or (saved >= _WORTH_A_DERIVATIVE and excess < 0.05):
                if saved > 0:
                    notes = [f"The derivative cuts the error after a load by {100 * saved:.0f} %."]
            else:
                pid = None
                notes = [
                    "Derivative action is not worthwhile here: within the same limits it cuts the "
                    f"error after a load by less than {100 * _WORTH_A_DERIVATIVE:.0f} %. So this "
                    "is a PI."
                ]
        elif self.structure == "pid" and pi:
            notes = [
                "Derivative action is not worthwhile: no PID meets the limits, so this is a PI."
            ]
        if chosen := pid or pi:
            return chosen, notes
        pid_or = Message(Setting("controller", "structure", "pid"), " or ")
        raise framework.Error(
            f"No {self.structure.upper()} stabilises nine in ten of the models that these data "
            "leave plausible. The sign of the static gain may be unclear, or the plant too "
            "unstable. Record longer and larger steps, or try "
            + Message(pid_or if self.structure == "pi" else "", _MPC, ".")
        )


def _require_static_gain(found: Identification) -> None:
    if np.abs(found.model.poles).max(initial=0) < 1 and not found.has_static_gain():
        raise framework.Error(
            "The plant shows no significant static gain, so integral action would drive the input "
            "to a bound. Choose another output, record longer steps, or only damp the plant with "
            + Message(_MPC, ".")
        )


def _rivals(
    data: LoopData, own: Gains, tuners: Sequence[str]
) -> tuple[dict[str, Gains], list[str]]:
    """Other tunings of the loop by name, and sentences on them."""
    found, first = data.identification, data.recordings[0]
    rivals, notes = classical_rules(found, derivative=bool(own.kd)), []
    if not rivals:
        notes.append("SIMC, lambda tuning and AMIGO need a model like a lag or an integrator.")
    loop = {"input": first.inputs[data.input].name, "output": first.outputs[data.output].name}
    recordings = [each.replace(d=None) for each in data.recordings]
    for name in tuners:
        with contextlib.suppress(framework.Error), warnings.catch_warnings():
            # The table shows how it does.
            warnings.simplefilter("ignore", UserWarning)
            tuner = framework.create("controller", name, **loop).fit(recordings)
            if supports(tuner, HasPidLoops) and (loops := tuner.pid_loops()):
                rivals[name] = loops[0].gains
        if name not in rivals:
            notes.append(f"{name} gives no controller for these data.")
    running = running_controller(data.recordings, data.input, data.output)
    # In open loop, the inverse of the plant may pass for a controller of the wrong sign.
    if running and running.kp * own.kp > 0:
        rivals["running"] = running
        notes.append("The column 'running' is the controller that was in charge during the log.")
        if math.isnan(running.b) and first.r is None:
            reference = Setting("data", "reference", placeholder="COLUMN")
            notes[-1] += Message(" Name the set point with ", reference, " to get its weight too.")
    elif first.r is not None:
        notes.append("The controller that was running cannot be told: no PID explains the input.")
    return rivals, notes
