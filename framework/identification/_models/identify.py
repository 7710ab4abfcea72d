"""From recordings to a set of plausible models."""

import dataclasses
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from framework._components.capabilities import supports
from framework._components.protocols import Identifier
from framework._data.recording import (
    DisturbanceInput,
    Recording,
    as_recordings,
    is_computable,
)
from framework._errors import Error
from framework._registry.components import create, installed, label_of
from framework.identification._fitting.backlash import Backlash
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.screened_log import MOST_ROWS, Excerpt, ScreenedLog
from framework.identification._models.actuator import (
    SIGNIFICANT,
    Bend,
    InputTest,
    backlash_with_refits,
)
from framework.identification._models.comparison import Comparison, Scored, runs_away
from framework.identification._models.result import Identification, RefinesModels
from framework.identification._models.ringing import with_ringing_noise
from framework.identification._models.time_scales import TimeScales
from framework.lti import DelayedModel
from framework.options import Component
from framework.reporting import progress

_LINEAR = ("process", "armax", "arx")
_FEWEST_ROWS, _MOST_PATHS_TESTED = 10, 9
# Backlash is named from this half width in standard deviations, and a bend from this change.
_LEAST_BACKLASH, _LEAST_BEND = 0.05, 0.12
# A test over a whole range is wider, for the same valve.
_LEAST_BACKLASH_IN_A_RANGE = 0.015
# A window of a long log spans at least so many response times.
_WINDOW = 30


@dataclass(kw_only=True)
class AutomaticIdentifier(Component):
    """Runs several identifiers, and selects among their models by an information criterion."""

    among: Annotated[list[str], Field(min_length=1)] = field(default_factory=lambda: list(_LINEAR))
    """The names of installed identifiers. The first sets the time scale of the comparison."""
    nonlinear: bool | Literal["auto"] = field(default="auto", metadata={"if_missing": False})
    """Also run the installed identifiers of nonlinear models. `auto` does unless `among` is set."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._identifiers: list[Identifier] = [create("identifier", name) for name in self.among]

    def identify(self, log: ScreenedLog) -> list[Estimate]:
        """Return the estimates of all of them."""
        return _estimates(self._identifiers, log)

    def refine(self, linear: Identification) -> list[Estimate]:
        """Return the nonlinear estimates that start from these linear ones."""
        takes_all = self.among == list(_LINEAR) if self.nonlinear == "auto" else self.nonlinear
        return [
            each
            for name, entry in installed()["identifier"].items()
            if (takes_all or name in self.among) and supports(entry.cls, RefinesModels)
            if not issubclass(entry.cls, AutomaticIdentifier)
            for each in create("identifier", name).refine(linear)
        ]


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
            process models with ARMAX and ARX models, and with nonlinear ones where those fail.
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


def _refined(
    identifiers: Sequence[Identifier], linear: Identification, on_same_rows: bool = False
) -> Identification:
    """Add the nonlinear models, if one of them is better than every linear one."""
    refiners = [each for each in identifiers if supports(each, RefinesModels)]
    start = _over_the_range(linear) if refiners and not on_same_rows else linear
    if not (estimates := [each for refiner in refiners for each in refiner.refine(start)]):
        return linear
    comparison, scored = start._comparison, start._scored
    # The linear models' noise has borne their misfit, so it is no start for that of these.
    others = Comparison(comparison.excerpt, comparison.resonances).ranked(estimates)
    if not others or others[0].score >= scored[0].score:
        return linear
    return dataclasses.replace(start, _scored=sorted([*others, *scored], key=lambda x: x.score))


def _over_the_range(found: Identification) -> Identification:
    """A long log's most excited part may leave out some of its range. So coarser rows are taken."""
    excerpt, log, times = found._comparison.excerpt, found.log, found.time_scales
    if excerpt.source.samples == log.samples:
        return found
    borne = min(times.onset.min() / 2, times.duration.min() / 10, log.samples / MOST_ROWS + 1)
    factor = max(excerpt.factor, int(borne - 1) // 2 * 2 + 1)
    source = log.spanning(2 * MOST_ROWS * factor, int(_WINDOW * times.response_time))
    skipped = -(-excerpt.skipped * excerpt.factor // factor)
    excerpt = dataclasses.replace(excerpt, source=source, factor=factor, skipped=skipped)
    comparison = Comparison(excerpt)
    scored = comparison.ranked([each.estimate for each in found.candidates if each.weight][:2])
    return dataclasses.replace(found, _comparison=comparison, _scored=scored) if scored else found


def _with_actuator(identifiers: Sequence[Identifier], log: ScreenedLog) -> Identification:
    """Identify, and then again behind any backlash that explains the data better."""
    comparison, scored = _compared(identifiers, log)
    found = _refined(identifiers, Identification(log, comparison, scored))
    excerpt, model, best = comparison.excerpt, scored[0].estimate.model, found._scored[0]
    too_large = model.inputs * model.outputs > _MOST_PATHS_TESTED
    if too_large or runs_away(model, max(map(len, excerpt.source.recordings))):
        return found
    bend, plays = Bend(0, 0.0, 0.0), []
    if scored[0].estimate.plant_model is None:
        raw = [each.u for each in excerpt.source.recordings]
        tests = [InputTest(comparison, scored[0], j, raw) for j in range(log.moved_inputs)]
        bend = max((each.bend() for each in tests), key=lambda each: each.improvement)
        plays = [each.backlash() for each in tests]
        if np.mean(np.diff(excerpt.u) != 0) > 0.3 and model.inputs == model.outputs == 1:
            plays.append(backlash_with_refits(excerpt))
        # Beside a model that is this much better, what backlash could explain is too little.
        lead = (
            next(each.score for each in found._scored if not each.estimate.plant_model) - best.score
        )
        plays = [each for each in plays if each.improvement > max(bend.improvement, lead / 2)]
    plays += [best.estimate.backlash()] if best.estimate.backlash else []
    play = max(plays, key=lambda each: each.improvement, default=Backlash(0, 0.0, 0.0))
    least = _LEAST_BACKLASH if found.is_linear else _LEAST_BACKLASH_IN_A_RANGE
    is_wide = play.half_width > least * log.spreads[0][play.input]
    if is_wide and play.improvement > SIGNIFICANT / 2:
        acting = play.removed_from(log)
        rows = found._comparison.excerpt
        same_rows = dataclasses.replace(rows, source=play.removed_from(rows.source))
        behind = Identification(acting, *_compared(identifiers, acting, same_rows), backlash=play)
        behind = _refined(identifiers, behind, on_same_rows=True)
        scores = [each._scored[0].score for each in (behind, found)]
        if not found.is_linear and np.all(behind.simulation.fit > found.simulation.fit - 1):
            # Where a curve and backlash follow the log alike, neither gets credit for that.
            credits = (min(each._scored[0].estimate.penalty, 0.0) for each in (behind, found))
            scores = list(map(operator.sub, scores, credits))
        if scores[0] < scores[1] - SIGNIFICANT:
            return behind
    if bend.improvement > SIGNIFICANT and abs(bend.change) > _LEAST_BEND:
        return dataclasses.replace(found, bend=bend)
    return found
