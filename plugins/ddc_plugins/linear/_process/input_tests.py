"""What small models tell of an input: its backlash, and whether it moves between renewals."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ddc_plugins.linear._process.changed_input import WIDTHS
from ddc_plugins.linear._process.output_fit import OutputData
from ddc_plugins.linear._process.search import first_order_fit, second_order_fit
from framework.arrays import Array
from framework.identification import Backlash, ScreenedLog
from framework.identification.prediction_error import Excerpt

# The search ends once a width has lost this much deviance against the best, and refines the best
# if that gains the second.
_PAST_THE_BEST, _PROMISING = 8.0, 6.25
# Up to this ratio, two models' errors are as good as each other.
_AS_GOOD = 1.1


def backlash_with_refits(excerpt: Excerpt) -> Backlash:
    """Search the width for a single loop, and fit a second-order model anew for each.

    Under a smooth input, as in a closed loop, a linear model takes backlash for more lag. So only a
    model that may change with the width shows it.
    """
    fits = {0.0: second_order_fit(OutputData(excerpt, 0), None)}

    def tried(width: float) -> Backlash:
        play = Backlash(0, width * float(excerpt.u_scale[0]), 0.0)
        if width not in fits:
            rows = dataclasses.replace(excerpt, source=play.removed_from(excerpt.source))
            near = fits[min(fits, key=lambda each: abs(each - width))]
            fits[width] = second_order_fit(OutputData(rows, 0), near)
        return play._replace(improvement=fits[0.0].score - fits[width].score)

    for width in WIDTHS[1:].tolist():
        gained = tried(width).improvement
        if gained < max(tried(each).improvement for each in list(fits)) - _PAST_THE_BEST:
            break
    for factor in (1.25, 1.1):
        best = max(fits, key=lambda each: tried(each).improvement)
        if tried(best).improvement > _PROMISING:
            for width in (best * factor, best / factor):
                tried(width)
    return max(map(tried, list(fits)), key=lambda each: each.improvement)


def is_held(excerpt: Excerpt, renewals: Mapping[int, int]) -> bool:
    """Steps that really are held show in small models already, which take little time."""
    moving = dataclasses.replace(excerpt, source=interpolated(excerpt.source, renewals))
    return _error_of_lags(moving) > _AS_GOOD * _error_of_lags(excerpt)


def _error_of_lags(rows: Excerpt) -> float:
    fits = (first_order_fit(OutputData(rows, i)) for i in range(len(rows.y)))
    return float(sum(each.regression.error.std() for each in fits))


def interpolated(log: ScreenedLog, renewals: Mapping[int, int]) -> ScreenedLog:
    """Return the log in which those inputs move between their renewals."""
    recordings = []
    for each in log.recordings:
        u = each.u.copy()
        for j, period in renewals.items():
            u[:, j] = _expected(u[:, j], period)
        recordings.append(each.replace(u=u))
    return dataclasses.replace(log, recordings=recordings)


def _expected(held: Array, period: int) -> Array:
    """The mean of a first-order random signal, given its values at the renewals.

    A straight line would move more than the input is known to, and make the gain too small.
    """
    changes = np.flatnonzero(np.diff(held)) + 1
    # A value that stood for longer was renewed a period before it changed.
    late = changes[np.diff(changes, prepend=-period) >= 2 * period] - period
    rows = np.unique(np.concatenate([[0, len(held) - 1], changes, late.clip(min=0)]))
    if len(changes) < 2:
        return held
    known = held[rows] - held.mean()
    rate = -np.log(np.clip(known[1:] @ known[:-1] / (known @ known), 0.05, 0.999))
    place = np.interp(np.arange(len(held)), rows, np.arange(len(rows)))
    before = place.astype(int).clip(max=len(rows) - 2)
    one, other = (np.sinh(rate * x) / np.sinh(rate) for x in (before + 1 - place, place - before))
    between = held.mean() + one * known[before] + other * known[before + 1]
    return np.where(np.diff(rows)[before] < 2 * period, between, held)
