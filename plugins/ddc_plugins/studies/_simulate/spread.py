"""Scores over several seeds."""

import math
import statistics
from collections.abc import Mapping, Sequence

SPREAD = "std/"


def mean_and_spread(scores: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Each score's mean under its own name and, given several, its standard deviation.

    An infinite score makes both infinite: a diverged run is never averaged away.
    """
    if len(scores) == 1:
        return dict(scores[0])
    means, spreads = {}, {}
    for name in scores[0]:
        values = [each.get(name, math.nan) for each in scores]
        means[name] = sum(values) / len(values)
        finite = math.isfinite(means[name])
        spreads[SPREAD + name] = statistics.stdev(values) if finite else abs(means[name])
    return means | spreads
