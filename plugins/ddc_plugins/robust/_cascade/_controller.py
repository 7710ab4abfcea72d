"""The controller `cascade_pid`."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.robust._advice import limit_of, missed
from ddc_plugins.robust._cascade._channels import CascadeChannels
from ddc_plugins.robust._cascade._models import from_the_input, in_series_if_better, times_of
from ddc_plugins.robust._cascade._report import tuning_report
from ddc_plugins.robust._cascade._tuning import Cascade, CascadeTuner
from ddc_plugins.robust._feedforward import Feedforward
from ddc_plugins.robust._own_models import IdentifiesModels
from ddc_plugins.robust._requirements import TOLERATED
from ddc_plugins.robust._structure import PidStructure
from ddc_plugins.robust._structure.report import on_a_cascade
from framework import Message, Setting
from framework.arrays import Array, as_bounds
from framework.channels import as_channels
from framework.deployment import PidLoop
from framework.identification import Identification
from framework.options import NonNegative, Positive
from framework.reporting import label_of, listed
from framework.tuning import MaxSensitivity, alternatives, usual_noise_limit

_MPC = Setting("controller", value="robust_mpc")


class _Outcome(NamedTuple):
    """What ``fit`` found besides the loops. A saved controller does not keep it."""

    report: framework.Report
    alternatives: list[dict[str, Any]]


@dataclass(kw_only=True)
class CascadePID(PidStructure, IdentifiesModels):
    """Two PIDs in cascade, tuned to a robustness target over the plausible models of the data.

    An inner PI moves the input to hold a fast output, and an outer PI or PID gives it its set
    point. The target holds for the inner loop alone, and for the pair when it is broken at the
    input and at the outer measurement. Only the outer output's reference is used.
    """

    inner: str | None = None
    """Name of the output that the inner loop holds. Unset: the faster of two."""
    outer: str | None = None
    """Name of the output that follows the reference. Unset: the slower of two."""
    input: str | None = None
    """Name of the input to move. Needed if there are several."""
    inner_min: float | None = None
    """The lowest set point that the inner loop is given. Unset: no limit."""
    inner_max: float | None = None
    """The highest set point that the inner loop is given. Unset: no limit."""
    structure: Literal["pi", "pid"] = "pi"
    """`pid` gives the outer loop a filtered derivative, if that cuts the error after a load by
    10 % or more. The inner loop is a PI."""
    max_sensitivity: MaxSensitivity = 1.6
    """The peak sensitivity Ms to tune for. 1.3 is very robust, and 2 is fast."""
    max_input_noise: Positive | None = None
    """Limit on the input's standard deviation due to the noise of both sensors. Unset: a tenth of
    the test signal's amplitude, and at most 1.5 % of the range between the input limits."""
    max_overshoot: NonNegative = 5.0
    """The overshoot in % that the outer set point weight is chosen to keep within, where it can."""
    b: Annotated[float, Field(ge=0, le=1)] | None = None
    """Weight of the set point in the outer loop's proportional term. Set 1 for a block that has no
    such weight. Unset: the one that follows a set point best within `max_overshoot`."""
    series: bool = False
    """Keep the outer PID's zeros real, so that a block in series form can take it."""
    feedforward: bool = True
    """Feed each measured disturbance forward through a lead-lag with dead time, where that pays."""
    identifier: str | framework.Identifier = "auto"
    """The method that identifies the model and its uncertainty."""

    home_plant: ClassVar[str] = "jacketed_vessel"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set_point_bounds()
        self._chosen_identifier()  # A wrong name is refused at once.
        self._outcome: _Outcome | None = None

    def structured(
        self, models: Identification, identifier: framework.Identifier
    ) -> Identification:
        """Return a log's models with the two parts in series, if that explains the log better."""
        if (models.log.moved_inputs, models.model.outputs) != (1, 2):
            return models
        first = models.log.recordings[0]
        named = self._channels(first.inputs[:1], first.outputs).inner
        return in_series_if_better(models, _faster(models) if named is None else named, identifier)

    def check(self, plant: framework.Plant) -> None:
        """Refuse a plant on which the options do not pick out one input and two outputs."""
        self._channels(as_channels(plant.inputs), as_channels(plant.outputs))

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """Identify both parts, and tune the inner loop, the outer loop and any feedforward."""
        recordings = framework.as_recordings(recording)
        first = recordings[0]
        channels = self._channels(first.inputs, first.outputs)
        direct = from_the_input(
            channels.selected_from(recordings), self._chosen_identifier(), self._known
        )
        faster = _faster(direct)
        inner = faster if channels.inner is None else channels.inner
        found = in_series_if_better(direct, inner, self._chosen_identifier())
        noise = self._noise_limit(found, channels.input, len(first.inputs))
        tuner = CascadeTuner(found, inner, self.max_sensitivity, noise)
        cascade = self._tuned(tuner, found, inner)
        gains, notes = cascade.search.weighted(cascade.outer.gains, self.max_overshoot, self.b)
        low, high = self._set_point_bounds()
        loops = [
            PidLoop(cascade.inner.gains, 0, inner),
            PidLoop(gains, 0, 1 - inner, inner=0, set_point_min=low, set_point_max=high),
        ]
        fed = Feedforward(loops, found, noise, first.disturbances if self.feedforward else ())
        placed = (
            e._replace(input=channels.input, output=channels.outputs[e.output]) for e in fed.loops
        )
        self.run_loops(list(placed), recordings)

        names = [each.name for each in found.log.recordings[0].outputs]
        notes += [*cascade.notes, *limit_of(cascade.outer.assessment), *fed.notes]
        if channels.inner is None:
            notes.insert(0, f"'{names[inner]}' is the inner output, because it responds faster.")
        shares = tuner.against_single_pi(cascade)
        report = tuning_report(cascade, shares, names[inner], names[1 - inner])
        report.summary = [*report.summary, *listed(notes)]
        report.metrics = {**report.metrics, **fed.metrics}
        others = alternatives(self.max_sensitivity, noise, cascade.outer.assessment.noise)
        self.identification, self._outcome = found, _Outcome(report, others)
        for concern in self._concerns(cascade, None if inner == faster else names[faster]):
            warnings.warn(f"{label_of('controller', self)}: " + concern, stacklevel=2)
        return self

    def alternatives(self) -> list[dict[str, Any]]:
        """Return the options of more robust and of faster designs."""
        return self._outcome.alternatives if self._outcome else []

    def tuning_notes(self) -> list[str]:
        """Return the sentences that must go with the gains wherever they are shown."""
        return on_a_cascade(self.pid_loops()[-1])

    def fit_report(self) -> framework.Report:
        """Return both loops' gains and lead-lags, their margins, and what the cascade gains."""
        report = super().fit_report()
        if self._outcome:
            report.metrics = {**report.metrics, **self._outcome.report.metrics}
            report.summary = [*report.summary, "", *self._outcome.report.summary]
        return report

    def _channels(
        self, inputs: Sequence[framework.Channel], outputs: Sequence[framework.Channel]
    ) -> CascadeChannels:
        as_bounds(self.u_min, self.u_max, "u", len(inputs))
        return CascadeChannels.of(inputs, outputs, self.input, self.inner, self.outer)

    def _set_point_bounds(self) -> tuple[float, float]:
        low, high = as_bounds(self.inner_min, self.inner_max, "inner", 1)
        return low.item(), high.item()

    def _noise_limit(self, found: Identification, input_: int, inputs: int) -> Array:
        if self.max_input_noise is not None:
            return np.array([self.max_input_noise])
        low, high = as_bounds(self.u_min, self.u_max, "u", inputs)
        return usual_noise_limit(found, low[[input_]], high[[input_]])

    def _tuned(self, tuner: CascadeTuner, found: Identification, inner: int) -> Cascade:
        for i, channel in enumerate(found.log.recordings[0].outputs):
            if not tuner.can_hold(i):
                raise framework.Error(
                    f"The input shows no significant lasting effect on '{channel.name}', so "
                    "integral action would drive it to a bound. Choose another output, or record "
                    "longer and larger steps."
                )
        if cascade := tuner.best(self.structure, self.series):
            return cascade
        name = found.log.recordings[0].outputs[inner].name
        what = f"No PI on '{name}' alone"
        remedy = Message(_MPC)
        if tuner.inner_alone():
            what = f"No outer {self.structure.upper()} around the loop on '{name}'"
            if self.structure == "pi":
                remedy = Message(Setting("controller", "structure", "pid"), " or ", _MPC)
        raise framework.Error(
            f"{what} stabilises nine in ten of the models that these data leave plausible. The "
            "sign of a static gain may be unclear, or the plant too unstable. Record longer and "
            + Message("larger steps, or try ", remedy, ".")
        )

    def _concerns(self, cascade: Cascade, faster: str | None) -> Iterator[str]:
        """``faster`` names the outer output if that responds faster than the inner one."""
        if faster:
            yield (
                f"The outer output '{faster}' responds faster than the inner one. Exchange "
                + Message(
                    Setting("controller", "inner"), " and ", Setting("controller", "outer"), "."
                )
            )
        worst = max(cascade.inner.assessment, cascade.outer.assessment, key=lambda each: each.worst)
        if worst.worst > TOLERATED:
            yield missed(worst, self.max_sensitivity, [])


def _faster(found: Identification) -> int:
    times = (times_of(found, each) for each in (0, 1))
    return int(np.argmin([each.dead_time + each.duration.max() for each in times]))
