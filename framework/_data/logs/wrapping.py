"""Outputs that wrap around, as an angle or a counter does, and making them continuous."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from framework._data.logs.sampling.clock import shortest
from framework._data.logs.sampling.logged import ROLES, Logged, Series
from framework._messages import Message, Setting
from framework.arrays import Array

# A turn in degrees, in their fractions and in radians, and the ranges of binary counters.
_USUAL_PERIODS = np.array([360, 3600, 36_000, 360_000, 2 * math.pi, *2.0 ** np.arange(8, 33)])
# A wrap is told from noise if its period, and the motion around it, are this many times as large.
_CLEAR = 8
# A step of this share of a period might as well go the other way round.
_FASTEST = 0.45
# What holds for this share of the jumps counts as holding for all.
_MOST = 0.8
# An input may take so many samples to make an output jump.
_LONGEST_DELAY = 100
# It causes the jumps if chance would align the two more seldom than this.
_CHANCE = 0.05


def unwrap_outputs(files: Sequence[Logged], asked: bool | float) -> list[str]:
    """Make the outputs that wrap continuous, in place. Return a note on each."""
    notes, roles = [], [role for role in ROLES for _ in files[0].channels[role]]
    series = [each.series() for each in files]
    outputs, references, causes = (
        [i for i, role in enumerate(roles) if role in kinds]
        for kinds in (["outputs"], ["reference"], ["inputs", "disturbances"])
    )
    for i, reference in itertools.zip_longest(outputs, references) if asked else ():
        known = [np.isfinite(each[i].values + each[i].seconds) for each in series]
        parts = [each[i].values[rows] for each, rows in zip(series, known, strict=True)]
        y = np.concatenate(parts)
        if len(y) < 2 or np.abs(np.diff(y)).max() <= (np.ptp(y) if asked is True else asked) / 2:
            continue
        found = (_readings(each[i], [each[j] for j in causes]) for each in series)
        period = _period(*map(np.hstack, zip(*found, strict=True))) if asked is True else asked
        if period:
            notes.append(_note(files[0].names[i], period))
            y -= period * np.cumsum(np.round(np.diff(y, prepend=y[0]) / period))
            for each, rows in zip(series, known, strict=True):
                each[i].values[rows], y = np.split(y, [rows.sum()])
                if reference is not None:
                    _follow(each[reference], each[i], period)
    return notes


def _follow(reference: Series, output: Series, period: float) -> None:
    """Between its own jumps, put a set point on the turn to which the output went."""
    known = np.isfinite(apart := _held(output, reference.seconds) - reference.values)
    r = reference.values[known]
    parts = np.cumsum(np.abs(np.diff(r, prepend=r[:1])) > period / 2)
    turns = np.round(np.bincount(parts, apart[known]) / np.bincount(parts) / period)
    reference.values[known] += period * turns[parts]


def _note(name: str, period: float) -> str:
    return Message(
        f"'{name}' wraps around with a period of {period:.10g}, and was unwrapped from its first "
        "reading on. A controller needs it, and its set point, unwrapped in the same way. If the "
        "jumps are real, set ",
        Setting("data", "unwrap", False),
        ".",
    )


def _held(series: Series, seconds: Array) -> Array:
    if np.array_equal(series.seconds, seconds, equal_nan=True):
        rows = np.where(np.isfinite(series.values), np.arange(len(seconds)), 0)
        return series.values[np.maximum.accumulate(rows)]
    known = series.part(np.isfinite(series.values))
    return known.values[np.maximum(np.searchsorted(known.seconds, seconds, "right") - 1, 0)]


def _readings(output: Series, inputs: Sequence[Series]) -> tuple[Array, Array, Array]:
    """Return its values, 1 for each that follows the last and NaN after a gap, and the inputs."""
    known = np.isfinite(output.values + output.seconds)
    steps = np.abs(np.diff(output.seconds[known], prepend=-np.inf))
    usual = np.quantile(steps[1:], 0.9) if len(steps) > 1 else 0.0
    follows = np.where(steps <= 3 * usual, 1.0, np.nan)
    held = np.reshape([_held(each, output.seconds) for each in inputs], (len(inputs), len(known)))
    return output.values[known], follows, held[:, known]


def _period(y: Array, follows: Array, inputs: Array) -> float | None:
    """Return the period of a signal that leaves its range at one end and goes on at the other."""
    steps = np.diff(y) * follows[1:]
    if len(y) < _CLEAR or not len(at := np.flatnonzero(np.abs(steps) > np.ptp(y) / 2)):
        return None
    way, period = -np.sign(steps[at]), float(np.ptp(y))
    for _ in range(3):
        smooth = steps.copy()
        smooth[at] += way * period
        # What the neighbouring steps do not explain is noise, or at a jump an error in the period.
        around = np.pad(smooth, 1, mode="reflect")
        misfit = np.nan_to_num(smooth - (around[:-2] + around[2:]) / 2)
        period = max(period - float(np.median(way * misfit[at])), float(np.ptp(y)))
    elsewhere = np.abs(np.delete(misfit, np.clip([at - 1, at, at + 1], 0, len(steps) - 1)))
    if len(levels := np.unique(y)) < _CLEAR or not len(elsewhere):
        return None
    resolution = max(float(np.diff(levels).min()), 1e-6 * period)
    usual, large = np.maximum(np.quantile(elsewhere, [0.75, 0.99]), resolution / 2)
    period, is_known = _rounded(period, y, (usual + large) / math.sqrt(len(at)) + resolution)
    continuous, crossing = np.unwrap(y, period=period), np.abs(smooth[at])
    seam = continuous[at[0]] + (y.max() if way[0] > 0 else y.min()) - y[at[0]]
    less, more = sorted([continuous.max() - seam, seam - continuous.min()])
    is_smooth = period > _CLEAR * large and np.nanmax(np.abs(smooth)) < _FASTEST * period
    goes_on = np.mean(np.abs(misfit[at]) <= 2 * large + resolution) >= _MOST
    motion = more if is_known or less + more > 1.5 * period else less - large
    moves = motion > 2 * _CLEAR * usual
    # One or two jumps show little, unless the range starts at zero or is centred on it.
    is_centred = min(abs(y.min()), abs(y.min() + y.max())) <= large + crossing.max()
    if not (is_smooth and goes_on and moves and (is_known or is_centred or len(at) > 2)):
        return None
    # An output that swings about the seam crosses it after each step of the input, but in motion.
    swings = (
        np.ptp(way) > 0 and np.mean(np.minimum(way * around[at], way * around[at + 2]) > 0) > 0.5
    )
    return period if swings or not any(_leaps_before(u, at) for u in inputs) else None


def _rounded(period: float, y: Array, doubt: float) -> tuple[float, bool]:
    """Return the likeliest period near this estimate, and whether it is one of the usual ones."""
    for each in _USUAL_PERIODS[np.argsort(np.abs(_USUAL_PERIODS - period))[:2]]:
        # Rounding may carry a reading just past the end, as it does with 3.142.
        is_within = np.all(np.abs(y - each / 2 * (y.min() >= 0)) <= each / 2 + 0.005)
        if is_within and abs(each - period) <= 2 * doubt + each / 1000:
            return float(each), True
    least = max(period - doubt, float(np.ptp(y)) * (1 - 1e-9))
    return shortest((least + period + doubt) / 2, (period + doubt - least) / 2), False


def _leaps_before(u: Array, jumps: NDArray[np.intp]) -> bool:
    """Whether an input leaps at one distance before nearly all of these steps."""
    moves = np.nan_to_num(np.abs(np.diff(u)))
    leaps = moves > moves.max() / 4
    for delay in range(min(_LONGEST_DELAY, int(jumps[-1]) + 1)):
        hits = leaps[jumps[jumps >= delay] - delay]
        if hits.mean() >= _MOST and (delay + 1) * leaps.mean() ** hits.sum() < _CHANCE:
            return True
    return False
