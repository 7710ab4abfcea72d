"""controller=multiloop_pid: its options, its fit, and what it tells the user."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import framework
from ddc_plugins.robust._advice import limit_of, missed
from ddc_plugins.robust._feedforward import Feedforward
from ddc_plugins.robust._interaction.gains import growth_rate
from ddc_plugins.robust._multiloop._pairing import (
    Pairing,
    PairingOption,
    paired_relative_gains,
    promising_pairings,
    told_pairing,
)
from ddc_plugins.robust._multiloop._tuning import Structure, Tuning, best_tuning
from ddc_plugins.robust._own_models import IdentifiesModels
from ddc_plugins.robust._range import range_of
from ddc_plugins.robust._requirements import TOLERATED, Targets
from ddc_plugins.robust._structure import PidStructure
from framework import Message, Setting
from framework.arrays import Array, as_bounds, per_channel
from framework.channels import as_channels
from framework.identification import Identification, identify
from framework.options import NonNegative, PositivePerChannel
from framework.reporting import listed
from framework.tuning import MaxSensitivity, alternatives, usual_noise_limit

# A simulation with a fit below this many per cent shows next to nothing of an output.
_USELESS_FIT = 10.0
_MPC = Setting("controller", value="robust_mpc")


class _Outcome(NamedTuple):
    """What ``fit`` found besides the gains. A saved controller does not keep it."""

    notes: list[str]
    metrics: dict[str, float]
    alternatives: list[dict[str, Any]]


class _Names(NamedTuple):
    """The channels of the loops, in their order."""

    inputs: list[str]
    outputs: list[str]

    @classmethod
    def of(cls, recording: framework.Recording, tuning: Tuning) -> Self:
        return cls(
            [recording.inputs[j].name for j in tuning.plant.inputs],
            [recording.outputs[i].name for i in tuning.plant.outputs],
        )

    def listing(self, chosen: NDArray[np.bool_], joint: str = " and ") -> str:
        return joint.join(f"'{self.outputs[i]}'" for i in np.flatnonzero(chosen))


@dataclass(kw_only=True)
class MultiloopPID(PidStructure, IdentifiesModels):
    """A PI or a PID for each output, paired and tuned together over the plausible models.

    The gains give the least integrated absolute error after load steps at the inputs, for which the
    peak sensitivity of the whole loop stays within ``max_sensitivity`` on nine in ten plausible
    models, a third more or less dead time does no harm, and the noise in each input stays within
    its limit. If they can, the other loops stay stable while any one is in manual.

    Example:
        >>> from scipy.signal import lfilter
        >>> u = np.random.default_rng(0).choice([-1.0, 1.0], (20, 2)).repeat(20, axis=0)
        >>> y = lfilter([0, 0, 0.1], [1, -0.9], u @ [[0.3, 1.0], [1.0, 0.2]], axis=0)
        >>> pids = MultiloopPID().fit(framework.Recording(u, y))
        >>> [(each.output, each.input) for each in pids.pid_loops()]
        [(0, 1), (1, 0)]
    """

    pairing: PairingOption = None
    """The input for each output, by name as in `{level1: pump2, level2: pump1}`, or as a list in
    the outputs' order. An output that is left out has no loop. Unset: chosen from the models."""
    structure: Literal["pi", "pid"] = "pi"
    """`pid` adds a filtered derivative to the loops that gain by one, if that cuts the error after
    loads by 10 % or more."""
    max_sensitivity: MaxSensitivity = 1.6
    """The peak sensitivity Ms of all loops together. 1.3 is very robust, and 2 is fast."""
    max_input_noise: PositivePerChannel | None = None
    """Limit on each input's standard deviation due to sensor noise. Unset: a tenth of the test
    signal's amplitude, and at most 1.5 % of the range between the input limits."""
    max_overshoot: NonNegative = 5.0
    """The overshoot in % that each set point weight is chosen to keep within, where it can."""
    b: Annotated[float, Field(ge=0, le=1)] | None = None
    """Weight of the set point in every proportional term. Set 1 for blocks that have no such
    weight. Unset: those that follow best within `max_overshoot`, when one set point steps and when
    all step together in the plant's strong direction."""
    series: bool = False
    """Keep each controller's zeros real, so that blocks in series form can take the PIDs."""
    feedforward: bool = True
    """Feed each measured disturbance forward through lead-lags, where that pays."""
    identifier: str | framework.Identifier = "auto"
    """The method that identifies the model and its uncertainty."""

    home_plant: ClassVar[str] = "quadruple_tank"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._chosen_identifier()  # A wrong name is refused at once.
        self._outcome = _Outcome([], {}, [])

    def check(self, plant: framework.Plant) -> None:
        """Refuse a plant that ``pairing`` does not suit."""
        told_pairing(self.pairing, as_channels(plant.inputs), as_channels(plant.outputs))

    def fit(self, recording: framework.Recording | Sequence[framework.Recording]) -> Self:
        """Identify the plant, pair its outputs with its inputs, and tune the loops."""
        recordings = framework.as_recordings(recording)
        told = told_pairing(self.pairing, recordings[0].inputs, recordings[0].outputs)
        found = identify(recordings, self._chosen_identifier(), known=self._known)
        noise_limit = self._noise_limit(found)
        tuning = self._tuned(found, told, noise_limit)
        weighted, names = tuning.loops(self.max_overshoot, self.b), _Names.of(recordings[0], tuning)
        loops = [loop for loop, _ in weighted]
        notes = [*_on_manual(tuning, names), *_on_the_rest(recordings[0], tuning)]
        notes += [*self._on_derivatives(tuning, names), *limit_of(tuning.assessment)]
        notes += _on_the_inputs(tuning)
        notes += [f"Loop {n}: " + each for n, (_, own) in enumerate(weighted, 1) for each in own]
        metrics = {
            f"stable_in_manual/{n}": float(each)
            for n, each in enumerate(tuning.integrity, 1)
            if len(loops) > 1
        }
        if self.feedforward:
            fed = Feedforward(loops, found, noise_limit, recordings[0].disturbances)
            loops, notes, metrics = fed.loops, notes + fed.notes, metrics | fed.metrics
        self.run_loops(loops, recordings)
        others = alternatives(self.max_sensitivity, noise_limit, tuning.assessment.noise)
        self.identification, self._outcome = found, _Outcome(notes, metrics, others)
        for concern in self._concerns(found, tuning, names):
            warnings.warn(concern, stacklevel=2)
        return self

    def alternatives(self) -> list[dict[str, Any]]:
        """Return the options of more robust and of faster designs."""
        return self._outcome.alternatives

    def tuning_notes(self) -> list[str]:
        """Return sentences on loops in manual, on what limits the speed, and on feedforward."""
        return self._outcome.notes

    def fit_report(self) -> framework.Report:
        """Return each loop's gains, and whether the others are stable while it is in manual."""
        report = super().fit_report()
        report.metrics = {**report.metrics, **self._outcome.metrics}
        report.summary = [*report.summary, "All loops together", *listed(self.tuning_notes())]
        return report

    def _noise_limit(self, found: Identification) -> Array:
        moved = found.log.moved_inputs
        if self.max_input_noise is not None:
            return per_channel(self.max_input_noise, "max_input_noise", moved)
        return usual_noise_limit(found, *as_bounds(self.u_min, self.u_max, "u", moved))

    def _tuned(self, found: Identification, told: Pairing | None, noise_limit: Array) -> Tuning:
        pairings = [told] if told else promising_pairings(found)
        _require_static_gain(found, list(pairings[0]))
        # An unstable pole forces Mt up, and holding it down would leave next to no integral action.
        targets = Targets(self.max_sensitivity, noise_limit, True, not growth_rate(found))
        structure = Structure(self.structure == "pid", self.series)
        if tuning := best_tuning(range_of(found), pairings, targets, structure):
            return tuning
        choices = [Message("another ", Setting("controller", "pairing"))] * bool(told)
        choices += [Message(Setting("controller", "structure", "pid"))] * (self.structure == "pi")
        raise framework.Error(
            f"No {self.structure.upper()} loops were found that stabilise the plant. It may be too "
            "unstable, or its inputs may be unable to hold the outputs independently"
            + ("" if found.is_linear else " with the same signs all over the logged range")
            + ". Try "
            + Message(Message.joined([*choices, Message(_MPC)], ", or "), ".")
        )

    def _on_derivatives(self, tuning: Tuning, names: _Names) -> Iterator[str]:
        if tuning.saved_by_derivatives > 0:
            saved = 100 * tuning.saved_by_derivatives
            yield f"Derivative action cuts the error after loads by {saved:.0f} %."
        if self.structure == "pid" and not tuning.pids.has_derivative.all():
            without = names.listing(~tuning.pids.has_derivative)
            yield f"Derivative action is not worthwhile for {without} within these limits."

    def _concerns(self, found: Identification, tuning: Tuning, names: _Names) -> Iterator[str]:
        plant = tuning.plant
        relative = paired_relative_gains(found, dict(zip(plant.outputs, plant.inputs, strict=True)))
        if relative.min() < 0 and not growth_rate(found):
            worst = int(relative.argmin())
            remedy = Message("Leave ", Setting("controller", "pairing"), " unset, or use ")
            yield (
                f"'{names.outputs[worst]}' is paired with '{names.inputs[worst]}' on a negative "
                f"relative gain of {relative[worst]:.2g}. That gain changes its sign when the "
                "other loops close, so some loops run away if others are in manual or at a limit. "
                + Message(remedy if self.pairing else "Use ", _MPC, ".")
            )
        if tuning.assessment.worst > TOLERATED:
            yield missed(tuning.assessment, self.max_sensitivity, ["pairing"] * bool(self.pairing))


def _on_manual(tuning: Tuning, names: _Names) -> Iterator[str]:
    if not tuning.integrity.all() and len(tuning.integrity) > 1:
        yield (
            f"With the loop of {names.listing(~tuning.integrity, ' or ')} in manual, the rest is "
            "unstable. The same holds while its input is at a limit, or its sensor is lost."
        )
    elif len(tuning.integrity) > 1:
        yield "With any one loop in manual, the rest stays stable."


def _on_the_inputs(tuning: Tuning) -> Iterator[str]:
    if tuning.saved_at_inputs and tuning.assessment.worst <= TOLERATED:
        yield (
            f"The target holds at the outputs. At the inputs, Ms may reach "
            f"{tuning.assessment.max_sensitivity:.3g}, which cuts the error after loads by "
            f"{100 * tuning.saved_at_inputs:.0f} %."
        )


def _on_the_rest(recording: framework.Recording, tuning: Tuning) -> Iterator[str]:
    for j, each in enumerate(recording.inputs):
        if j not in tuning.plant.inputs:
            yield f"'{each.name}' is in no loop, and stays at its operating point."
    for i, each in enumerate(recording.outputs):
        if i not in tuning.plant.outputs:
            yield f"'{each.name}' is in no loop, and is not controlled."


def _require_static_gain(found: Identification, outputs: list[int]) -> None:
    for i in outputs:
        # Below zero, the inputs explain less of an output than their parameters would by chance.
        # A model with hundreds of those may still simulate it well.
        if found.evidence[i] < 0 and found.simulation.fit[i] < _USELESS_FIT:
            name = found.log.recordings[0].outputs[i].name
            raise framework.Error(
                f"The log shows no effect of the inputs on '{name}', so it cannot have a loop. "
                "Leave it out, or record larger steps."
            )
    is_controlled = np.isin(np.arange(found.model.outputs), outputs)
    if np.abs(found.model.poles).max(initial=0) < 1 and not found.has_static_gain(is_controlled):
        raise framework.Error(
            "Not every output shows a significant static gain, so integral action would drive an "
            "input to a bound. Leave such an output out, record longer steps, or only damp the "
            + Message("plant with ", _MPC, ".")
        )
