"""Choosing what varies with what in one output's model.

A curve on the input and one on the output explain a steady state alike, and a search does not find
its way from the one to the other. So several structures start, and each grows while that pays.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ddc_plugins.nonlinear._data import OutputData
from ddc_plugins.nonlinear._dynamics import Dynamics
from ddc_plugins.nonlinear._first_guess import apparent_times, first_guesses
from ddc_plugins.nonlinear._fit import Fit
from ddc_plugins.nonlinear._structure import (
    DAMPING,
    DEAD_TIME,
    GAIN,
    LAG,
    PAIR,
    SENSOR,
    Kind,
    Profile,
    Structure,
)
from framework.identification import Identification
from framework.lti import DelayedModel

# A profile or another change of the structure must lower the score by this much.
_WORTH = 10.0
# A structure stays a rival within this distance from the best score.
_RIVAL = 20.0
# After the rough fits, one is given up if its errors have this many times the least variance.
_HOPELESS = 2.5
# A curve whose slope falls below this share of its mean may in truth turn round.
_FLAT = 0.15
# It does so if it goes back by the first share of its height, or by the second if a curve that
# does not has so many times the variance of the errors.
_PLAIN_TURN, _LEAST_TURN, _FAR_WORSE = 0.1, 0.005, 1.1
_MOST_CHANGES = 5
# From this share of half the range on, the slow error gets this weight in a second search. Its fit
# is taken if it cuts that error's variance by the first factor, and raises the whitened one by less
# than the second. As a curve may pass for a real load, a linear fit needs the factor twice.
_LARGE_SLOW_ERROR, _SLOW_WEIGHT = 0.1, 80.0
_FAR_BETTER, _HARDLY_WORSE = 5.0, 1.25


def rival_fits(linear: Identification, output: int, data: OutputData) -> list[Fit]:
    """Return the best fit, and those of other structures that the data do not rule out."""
    times = apparent_times(linear.model, output, data)
    starts: list[Fit] = []
    for integrates in (False, True)[: 1 + (times[:, 0].max() > data.rows / 10)]:
        for guess in first_guesses(data, times, integrates):
            guess = guess.improved(4, _WORTH)
            starts += map(guess.to, _first_structures(guess, linear.log.moved_inputs))
    # If the structure is too simple, the best noise model may explain the response itself.
    fits = [each.improved(8, 0.02 * data.count) for each in starts]
    fits += [each.improved(8, 0.02 * data.count) for each in _reversing(fits, starts)]
    fits = _promising(_under_one_noise(fits, plain=True), _HOPELESS**2)
    fits = _promising([_grown(each.improved(6, _WORTH), 2) for each in fits], _HOPELESS)
    fits = _promising([_grown(each.improved()) for each in _under_one_noise(fits)], 1.1)
    fits = [_pruned(_varied(_monotonic(each), linear.model)) for each in fits[:3]]
    fits = sorted((each.improved() for each in _under_one_noise(fits)), key=_score)
    distinct = {_key(each.structure): each for each in reversed(fits)}.values()
    return sorted(
        (each for each in distinct if _score(each) < _score(fits[0]) + _RIVAL), key=_score
    )


def fit_for_simulation(linear: Identification, output: int, best: Fit) -> Fit | None:
    """Return a fit that follows the slow motion far better than the best one does, if there is one.

    Where no structure is quite right, as on most real plants, the noise model takes the misfit for
    a wandering load. The fit then predicts well, but its static gain may be far off.
    """
    if best.structure.integrates or best.slow_variance < _LARGE_SLOW_ERROR**2:
        return None
    data = replace(OutputData.of(linear, output), slow_weight=_SLOW_WEIGHT)
    other = rival_fits(linear, output, data)[0]
    own, others = (each.with_own_noise() for each in (best, other))
    factor = _FAR_BETTER if best.structure.profiles else _FAR_BETTER**2
    is_far_better = other.slow_variance * factor < best.slow_variance
    return other if is_far_better and others.variance < _HARDLY_WORSE * own.variance else None


def with_all_doubts(fit: Fit) -> Fit:
    """Add what the data do not call for, but may not rule out where they are thin either."""
    structure = fit.structure
    signals = {each.signal for each in structure.profiles} or {0}
    unproven = [Profile(Kind.SLOPE, j) for j in fit.data.curved_inputs]
    for kind in (Kind.LAG, Kind.DEAD_TIME):
        if all(each.kind != kind for each in structure.profiles):
            unproven.append(Profile(kind, max(signals)))
    return fit.to(structure.plus(*unproven), unproven=True).improved(4, adapt=False)


def _first_structures(guess: Fit, moved: int) -> Iterator[Structure]:
    linear, curved = guess.structure, guess.data.curved_inputs
    output = linear.inputs
    curves = [Profile(Kind.SLOPE, j) for j in curved]
    yield linear.plus(*curves)
    lag = [] if linear.integrates else [Profile(Kind.LAG, output)]
    yield linear.plus(Profile(Kind.SLOPE, output), *lag)
    for j in range(moved, output):
        throughput = (Profile(kind, j) for kind in (Kind.GAIN, Kind.LAG, Kind.DEAD_TIME))
        yield linear.plus(*(each for each in curves if each.signal == j), *throughput)


def _reversing(fits: Sequence[Fit], starts: Sequence[Fit]) -> Iterator[Fit]:
    """Fits whose curves may turn round, where those that may not have turned flat."""
    for fit, start in zip(fits, starts, strict=True):
        slopes = np.abs(Dynamics(fit.structure, fit.values[np.newaxis]).slopes[0, :-1])
        if (
            np.any(slopes.min(axis=1) < _FLAT * slopes.mean(axis=1))
            and not fit.structure.integrates
        ):
            yield start.to(replace(start.structure, may_reverse=True))


def _monotonic(fit: Fit) -> Fit:
    """A curve that is only flat gets a form that cannot turn round, unless that fits far worse."""
    if not fit.structure.may_reverse:
        return fit
    slopes = Dynamics(fit.structure, fit.values[np.newaxis]).slopes[0, :-1]
    gains = slopes.mean(axis=1)
    curves = np.cumsum(slopes * np.sign(gains)[:, np.newaxis], axis=1)
    back = np.max(np.maximum.accumulate(curves, axis=1) - curves) / np.ptp(curves, axis=1).max()
    if back > _PLAIN_TURN:
        return fit
    start = fit.to(replace(fit.structure, may_reverse=False))
    for profile, place in start.structure.places.items():
        if profile.kind == Kind.SLOPE and profile.signal < len(gains):
            shape = np.log(np.maximum(slopes[profile.signal] / gains[profile.signal], _FLAT / 2))
            basis = profile.basis[:, 1:].T
            start.values[place] = np.linalg.lstsq(basis, shape - shape.mean(), rcond=1e-3)[0]
            start.prior.widths[place] = np.hypot(start.prior.widths[place], start.values[place])
    other = start.improved()
    needed = max(_WORTH, math.log(_FAR_WORSE) * fit.data.count / fit.data.inflation)
    return fit if back > _LEAST_TURN and other.score > fit.score + needed else other


def _under_one_noise(fits: Sequence[Fit], plain: bool = False) -> list[Fit]:
    """Scores can be compared only under one noise model, which is that of the best fit."""
    best = min((replace(each, data=fits[0].data) for each in fits), key=_score)
    data = best.with_own_noise(plain).data
    return [replace(each, data=data) for each in fits]


def _promising(fits: Sequence[Fit], ratio: float) -> list[Fit]:
    best, *others = sorted(fits, key=_score)
    reach = best.data.count / best.data.inflation * math.log(ratio) + _RIVAL
    distinct = {_key(each.structure): each for each in reversed([best, *others])}.values()
    return sorted((each for each in distinct if _score(each) < _score(best) + reach), key=_score)


def _grown(fit: Fit, most: int = _MOST_CHANGES) -> Fit:
    """Add the profiles for which a score test finds the most evidence, one at a time."""
    for _ in range(most):
        offered = [each for each in _profiles(fit) if each not in fit.structure.profiles]
        if not offered or (gains := fit.evidence_for_new(offered)).max() < _WORTH:
            break
        grown = fit.to(fit.structure.plus(offered[int(np.argmax(gains))])).improved(8, 2.0)
        if grown.score > fit.score - _WORTH:
            break
        fit = grown
    return fit


def _profiles(fit: Fit) -> Iterator[Profile]:
    output = fit.structure.inputs
    yield from (Profile(Kind.SLOPE, j) for j in [*fit.data.curved_inputs, output])
    for signal in [*fit.data.curved_inputs, output]:
        yield from (Profile(kind, signal) for kind in (Kind.LAG, Kind.DEAD_TIME))
    yield from (Profile(Kind.GAIN, j) for j in range(output) if output > 1)


def _pruned(fit: Fit) -> Fit:
    while fit.structure.profiles:
        gains = fit.evidence_for_own()
        if gains.min() > _WORTH:
            break
        weakest = fit.structure.profiles[int(gains.argmin())]
        pruned = fit.to(fit.structure.minus(weakest)).improved(8)
        if pruned.score > fit.score + _WORTH:
            break
        fit = pruned
    return fit


def _varied(fit: Fit, linear: DelayedModel) -> Fit:
    """Try the changes that no small step leads to."""
    for change in (_as_transport, _with_lags_swapped, _with_pair):
        for start in change(fit, linear):
            if _score(other := start.improved(8, 2.0)) < _score(fit):
                fit = _grown(other.improved())
    return fit


def _as_transport(fit: Fit, linear: DelayedModel) -> Iterator[Fit]:
    if any(each.kind == Kind.DEAD_TIME for each in fit.structure.profiles):
        yield fit.to(replace(fit.structure, is_transport=True))


def _with_lags_swapped(fit: Fit, linear: DelayedModel) -> Iterator[Fit]:
    values = fit.values.copy()
    paths = fit.structure.paths(values)
    strongest = paths[np.abs(paths[:, GAIN]).argmax()]
    if values[SENSOR] > strongest[LAG] - 1.2:
        values[SENSOR], strongest[LAG] = strongest[LAG], values[SENSOR]
        yield replace(fit, values=values)


def _with_pair(fit: Fit, linear: DelayedModel) -> Iterator[Fit]:
    """The pair takes half the dead time, or the place of the lag. It may ring like the linear."""
    start = fit.to(replace(fit.structure, has_pair=True))
    poles = np.log(linear.poles[linear.poles.imag > 0]) * fit.data.errors.factor
    for replaces_lag in (False, True):
        values = start.values.copy()
        paths = start.structure.paths(values)
        if not replaces_lag:
            paths[:, DEAD_TIME] /= 2
            paths[:, PAIR] = np.log(np.maximum(paths[:, DEAD_TIME] / 2, 0.5))
        elif len(poles) and (pole := poles[poles.real.argmax()]).real < 0:
            paths[:, PAIR], paths[:, DAMPING] = np.log([1, -pole.real] / abs(pole))
            paths[:, LAG] -= 1.5
        else:
            continue
        yield replace(start, values=values)


def _key(structure: Structure) -> Structure:
    return replace(structure, profiles=tuple(sorted(structure.profiles)))


def _score(fit: Fit) -> float:
    structure = fit.structure
    return fit.score + _WORTH * (
        len(structure.profiles) + structure.has_pair + structure.may_reverse
    )
