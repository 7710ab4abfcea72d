"""From recordings to a set of plausible models."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from framework._components.protocols import Identifier
from framework._data.recording import DisturbanceInput, Recording, as_recordings, is_computable
from framework._errors import Error
from framework._registry.components import create, label_of
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.screened_log import Excerpt, ScreenedLog
from framework.identification._models.actuator import SIGNIFICANT, InputTest, backlash_with_refits
from framework.identification._models.comparison import Comparison, Scored, runs_away
from framework.identification._models.result import Identification
from framework.identification._models.ringing import with_ringing_noise
from framework.identification._models.time_scales import TimeScales
from framework.lti import DelayedModel
from framework.options import Component
from framework.reporting import progress

_FEWEST_ROWS, _MOST_PATHS_TESTED = 10, 9
# Backlash is named from this half width in standard deviations, and a bend from this change.
_LEAST_BACKLASH, _LEAST_BEND = 0.05, 0.12


@dataclass(kw_only=True)
class AutomaticIdentifier(Component):
    """Runs several identifiers, and selects among their models by an information criterion."""

    among: Annotated[list[str], Field(min_length=1)] = field(
        default_factory=lambda: ["process", "armax", "arx"]
    )
    """The names of installed identifiers. The first sets the time scale of the comparison."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._identifiers: list[Identifier] = [create("identifier", name) for name in self.among]

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return the estimates of all of them."""
        return _estimates(self._identifiers, log)


def identify(
    recording: Recording | Sequence[Recording],
    *identifiers: str | Identifier,
    known: Sequence[Identification] = (),
) -> Identification:
    """Estimate the models of a plant that its recordings leave plausible.

    The data may come from an open or a closed loop, may drift, and need not start at rest. Spikes
    and the readings of a frozen, clipped or slowly renewed sensor are left out.

    Args:
        recording: One recording, or a list of them.
        identifiers: Installed identifiers by name, or built ones. With none, "auto" compares
            process models with ARMAX and ARX models.
        known: Earlier results. One that is of the same data and identifiers is returned as it is.

    Example:
        >>> time = np.arange(300.0)
        >>> y = 2 * -np.expm1(-np.maximum(time - 54.5, 0) / 30)
        >>> found = identify(Recording(u=time >= 50, y=y, dt=1.0))
        >>> found.label, [round(each, 2) for each in found.first_order()[:3]]
        ('one lag and dead time', [2.0, 30.0, 4.5])
    """
    recordings = [each.disturbances_as_inputs() for each in as_recordings(recording)]
    _require_usable(recordings)
    chosen = [
        create("identifier", each) if isinstance(each, str) else each
        for each in identifiers or ["auto"]
    ]
    methods = repr(chosen)
    for each in known:
        if each._origin and each._origin[1] == methods and _are_same(each._origin[0], recordings):
            return each
    return dataclasses.replace(_identified(recordings, chosen), _origin=(recordings, methods))


def _are_same(ones: Sequence[Recording], others: Sequence[Recording]) -> bool:
    return len(ones) == len(others) and all(
        (one.dt, one.inputs, one.outputs) == (other.dt, other.inputs, other.outputs)
        and all(
            np.array_equal(getattr(one, k), getattr(other, k))
            for k in ("u", "y", "r", "excitation")
        )
        for one, other in zip(ones, others, strict=True)
    )


def _identified(recordings: Sequence[Recording], chosen: Sequence[Identifier]) -> Identification:
    log = ScreenedLog.of(recordings)
    for i, channel in enumerate(recordings[0].outputs):
        if (count := sum(int(each[:, i].sum()) for each in log.trusted)) < _FEWEST_ROWS:
            raise Error(f"'{channel.name}' has only {count} usable readings. Record for longer.")
    return _with_actuator(chosen, log)


def _require_usable(recordings: Sequence[Recording]) -> None:
    if not is_computable(recordings):
        raise Error("The values of the log are too large to compute with.")
    for j, channel in enumerate(recordings[0].inputs):
        if not any(np.ptp(each.u[:-1, j]) for each in recordings if len(each) > 1):
            is_measured = isinstance(channel, DisturbanceInput)
            kind, remedy = (
                ("measured disturbance", "Leave it out")
                if is_measured
                else ("input", "Record a step of it")
            )
            raise Error(
                f"The {kind} '{channel.name}' does not move, so its effect cannot be identified. "
                f"{remedy}."
            )


def _estimates(identifiers: Sequence[Identifier], log: ScreenedLog) -> list[Estimate]:
    estimates = []
    shape = tuple(map(len, log.spreads))
    for identifier in progress(identifiers, "Identifying", "methods"):
        for each in identifier.identify(log):
            is_model = isinstance(each, Estimate) and isinstance(each.model, DelayedModel)
            if not is_model or (each.model.inputs, each.model.outputs) != shape:
                raise Error(
                    f"The identifier '{label_of('identifier', identifier)}' must return Estimates "
                    f"whose DelayedModel has {shape[0]} input(s) and {shape[1]} output(s)."
                )
            estimates.append(each)
    return estimates


def _compared(
    identifiers: Sequence[Identifier], log: ScreenedLog, excerpt: Excerpt | None = None
) -> tuple[Comparison, list[Scored]]:
    """The scored estimates, the best first. Unset, the excerpt suits the first estimate."""
    estimates, scored = _estimates(identifiers, log), list[Scored]()
    if estimates:
        times = TimeScales.of(estimates[0].model, log.spreads[0], max(map(len, log.recordings)))
        comparison = Comparison(excerpt or Excerpt.suited_to(log, times.duration, times.onset))
        scored = comparison.ranked(estimates)
    if not scored:
        raise Error(
            f"No model can be fitted to {log.samples} samples, of which at most "
            f"{max(map(len, log.recordings))} follow each other without a gap. Record for longer."
        )
    return with_ringing_noise(comparison, scored)


def _with_actuator(identifiers: Sequence[Identifier], log: ScreenedLog) -> Identification:
    """Identify, and then again behind any backlash that explains the data better."""
    comparison, scored = _compared(identifiers, log)
    linear, model = Identification(log, comparison, scored), scored[0].estimate.model
    too_large = model.inputs * model.outputs > _MOST_PATHS_TESTED
    # These tests take the model for linear, which one with a plant model of its own is not.
    is_nonlinear = scored[0].estimate.plant_model is not None
    if (
        too_large
        or is_nonlinear
        or runs_away(model, max(map(len, comparison.excerpt.source.recordings)))
    ):
        return linear
    raw = [each.u for each in comparison.excerpt.source.recordings]
    tests = [InputTest(comparison, scored[0], j, raw) for j in range(log.moved_inputs)]
    bend = max((each.bend() for each in tests), key=lambda each: each.improvement)
    play = max((each.backlash() for each in tests), key=lambda each: each.improvement)
    is_smooth = np.mean(np.diff(comparison.excerpt.u) != 0) > 0.3
    if is_smooth and model.inputs == model.outputs == 1:
        play = max(
            play, backlash_with_refits(comparison.excerpt), key=lambda each: each.improvement
        )
    is_wide = play.half_width > _LEAST_BACKLASH * log.spreads[0][play.input]
    if is_wide and play.improvement > max(bend.improvement, SIGNIFICANT / 2):
        acting = play.removed_from(log)
        same_rows = play.removed_from(comparison.excerpt.source)
        behind = _compared(
            identifiers, acting, dataclasses.replace(comparison.excerpt, source=same_rows)
        )
        if behind[1][0].score < scored[0].score - SIGNIFICANT:
            return Identification(acting, *behind, backlash=play)
    if bend.improvement > SIGNIFICANT and abs(bend.change) > _LEAST_BEND:
        return dataclasses.replace(linear, bend=bend)
    return linear
