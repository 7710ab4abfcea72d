"""Choosing among the estimates of a log: linear or not, and for the inputs as they really act."""

import dataclasses
import operator
from collections.abc import Sequence

import numpy as np

from framework._components.capabilities import installed_with, supports
from framework._components.protocols import Identifier
from framework._errors import Error, counted
from framework._registry.components import label_of
from framework.identification._fitting.backlash import Backlash
from framework.identification._fitting.estimate import Estimate
from framework.identification._fitting.screened_log import Excerpt, ScreenedLog
from framework.identification._models.actuator import Bend, FitsSmallModels, input_renewals, refits
from framework.identification._models.comparison import Comparison, Scored, runs_away
from framework.identification._models.result import CorrectsModels, Identification, RefinesModels
from framework.identification._models.ringing import with_ringing_noise
from framework.identification._models.time_scales import TimeScales
from framework.lti import DelayedModel
from framework.reporting import progress

_MOST_PATHS_TESTED = 9
# An explanation must lower the deviance by this much, which chance does not.
_SIGNIFICANT = 25.0
# Backlash is named from this half width in standard deviations, and a bend from this change.
_LEAST_BACKLASH, _LEAST_BEND = 0.05, 0.12
# A test over a whole range is wider, for the same valve.
_LEAST_BACKLASH_IN_A_RANGE = 0.015
# A window of a long log spans at least so many response times.
_WINDOW = 30
# A ratio of two models' errors in simulation.
_FAR_BETTER = 0.8


def estimates_of(identifiers: Sequence[Identifier], log: ScreenedLog) -> list[Estimate]:
    """Return the estimates of all these identifiers, checked to have the channels of the log."""
    estimates = []
    shape = tuple(map(len, log.spreads))
    for identifier in progress(identifiers, "Identifying", "methods"):
        for each in identifier.identify(log):
            is_model = isinstance(each, Estimate) and isinstance(each.model, DelayedModel)
            if not is_model or (each.model.inputs, each.model.outputs) != shape:
                raise Error(
                    f"The identifier '{label_of('identifier', identifier)}' must return Estimates "
                    f"whose DelayedModel has {counted(shape[0], 'input')} and "
                    f"{counted(shape[1], 'output')}."
                )
            estimates.append(each)
    return estimates


def _compared(
    identifiers: Sequence[Identifier], log: ScreenedLog, excerpt: Excerpt | None = None
) -> tuple[Comparison, list[Scored]]:
    """The scored estimates, the best first. Unset, the excerpt suits the first estimate."""
    estimates = estimates_of(identifiers, log)
    for method in installed_with("identifier", CorrectsModels):
        estimates = [method.corrected(each, log) for each in estimates]
    scored = list[Scored]()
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
    borne = min(
        times.onset.min() / 2, times.duration.min() / 10, log.samples / Excerpt.MOST_ROWS + 1
    )
    factor = max(excerpt.factor, int(borne - 1) // 2 * 2 + 1)
    source = log.spanning(2 * Excerpt.MOST_ROWS * factor, int(_WINDOW * times.response_time))
    skipped = -(-excerpt.skipped * excerpt.factor // factor)
    excerpt = dataclasses.replace(excerpt, source=source, factor=factor, skipped=skipped)
    comparison = Comparison(excerpt)
    scored = comparison.ranked([each.estimate for each in found.candidates if each.weight][:2])
    return dataclasses.replace(found, _comparison=comparison, _scored=scored) if scored else found


def selected(identifiers: Sequence[Identifier], log: ScreenedLog) -> Identification:
    """Identify with the inputs as they were logged, or as they more probably acted."""
    held = _with_any_backlash(identifiers, log)
    longest = 2 * held.time_scales.response_time + 20
    renewals = {j: period for j, period in input_renewals(log).items() if period < longest}
    if not renewals:
        return held
    method = next(installed_with("identifier", FitsSmallModels), None)
    if not (acting := method and method.between_renewals(log, held._comparison.excerpt, renewals)):
        return held
    moving = _with_any_backlash(identifiers, acting)
    # The prediction errors do not tell: over one sample, the output's own slope foretells it best.
    if np.mean(100 - moving.simulation.fit) < _FAR_BETTER * np.mean(100 - held.simulation.fit):
        return dataclasses.replace(moving, slow_inputs=renewals)
    notes = [
        f"'{log.recordings[0].inputs[j].name}' changes only every {period} samples, and is taken "
        f"to be held in between. If it is only logged so seldom, its dead time is {period / 2:g} "
        "samples longer than the model's."
        for j, period in renewals.items()
    ]
    return dataclasses.replace(held, log=dataclasses.replace(held.log, notes=[*log.notes, *notes]))


def _with_any_backlash(identifiers: Sequence[Identifier], log: ScreenedLog) -> Identification:
    """Identify, and then again behind any backlash that explains the data better."""
    comparison, scored = _compared(identifiers, log)
    found = _refined(identifiers, Identification(log, comparison, scored))
    excerpt, model, best = comparison.excerpt, scored[0].estimate.model, found._scored[0]
    too_large = model.inputs * model.outputs > _MOST_PATHS_TESTED
    method = next(installed_with("identifier", FitsSmallModels), None)
    if method is None or too_large or runs_away(model, max(map(len, excerpt.source.recordings))):
        return found
    bend, plays = Bend(0, 0.0, 0.0), list[Backlash]()
    if scored[0].estimate.plant_model is None:
        bend, plays = _input_tests(method, comparison, scored[0], log.moved_inputs)
        plays = [each for each in plays if each.improvement > bend.improvement]
    own = [best.estimate.backlash()] if best.estimate.backlash else []
    play = max([*plays, *own], key=lambda each: each.improvement, default=Backlash(0, 0.0, 0.0))
    least = _LEAST_BACKLASH if found.is_linear else _LEAST_BACKLASH_IN_A_RANGE
    is_wide = play.half_width > least * log.spreads[0][play.input]
    if is_wide and play.improvement > _SIGNIFICANT / 2:
        behind = _behind(play, identifiers, found)
        if not found.is_linear and play in plays:
            # A curve can pass for backlash, and wins unless the width is as well fitted as it is.
            raw = [each.u for each in found._comparison.excerpt.source.recordings]
            fits = refits(behind._comparison, behind._scored[0], play.input, raw)
            again = method.backlash_before(fits, play.input, excerpt.u_scale[play.input])
            behind = _behind(again, identifiers, found)
        # Backlash that explains less than half as much as the curves is tried only in their place.
        linear = next((each for each in found._scored if not each.estimate.plant_model), best)
        if play in own or play.improvement > (linear.score - best.score) / 2:
            behind = _refined(identifiers, behind, on_same_rows=True)
        scores = [each._scored[0].score for each in (behind, found)]
        if not found.is_linear and np.all(behind.simulation.fit > found.simulation.fit - 1):
            # Where a curve and backlash follow the log alike, neither gets credit for that.
            credits = (min(each._scored[0].estimate.penalty, 0.0) for each in (behind, found))
            scores = list(map(operator.sub, scores, credits))
        if scores[0] < scores[1] - _SIGNIFICANT:
            return behind
    if bend.improvement > _SIGNIFICANT and abs(bend.change) > _LEAST_BEND:
        return dataclasses.replace(found, bend=bend)
    return found


def _behind(
    play: Backlash, identifiers: Sequence[Identifier], found: Identification
) -> Identification:
    """The linear models of the plant behind this backlash, on the same rows."""
    acting, rows = play.removed_from(found.log), found._comparison.excerpt
    same_rows = dataclasses.replace(rows, source=play.removed_from(rows.source))
    return Identification(acting, *_compared(identifiers, acting, same_rows), backlash=play)


def _input_tests(
    method: FitsSmallModels, comparison: Comparison, best: Scored, moved: int
) -> tuple[Bend, list[Backlash]]:
    excerpt, model = comparison.excerpt, best.estimate.model
    raw = [each.u for each in excerpt.source.recordings]
    tests = [refits(comparison, best, j, raw) for j in range(moved)]
    plays = [method.backlash_before(each, j, excerpt.u_scale[j]) for j, each in enumerate(tests)]
    values = np.vstack(raw).T
    bends = [Bend(j, *method.bend_before(each, values[j])) for j, each in enumerate(tests)]
    is_smooth = np.mean(np.diff(excerpt.u) != 0) > 0.3
    if is_smooth and model.inputs == model.outputs == 1:
        plays += [x.backlash_in(excerpt) for x in installed_with("identifier", FitsSmallModels)]
    return max(bends, key=lambda each: each.improvement), plays
