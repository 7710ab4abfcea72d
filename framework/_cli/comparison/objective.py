"""The metric by which the jobs of a sweep are ranked or tuned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from framework.options import Component


@dataclass(kw_only=True)
class Objective(Component):
    """What a sweep ranks its jobs by, and what Optuna optimises."""

    metric: str | None = None
    """The metric to rank by. Unset: the plant's choice, or else the first output's `rms`. For
    designs, its `fit` if every controller uses its predictor, and else its `preview/iae`."""
    goal: Literal["min", "max"] | None = None
    """Whether the best job has the `min` or the `max` of the metric. Unset: `max` for a
    `fit/<output>` or if Optuna is told to maximise, else `min`."""

    def chosen(self, metrics: Mapping[str, float], suggested: str | None) -> str:
        """A suggestion that ends in a slash stands for the first metric that starts so."""
        starts = ["rms/", "fit/"]
        # A goal of max is meant for the fit, not for an error.
        if suggested and suggested.endswith("/") and self.goal != "max":
            starts.insert(0, suggested)
        usual = [name for start in starts for name in metrics if name.startswith(start)]
        return (
            self.metric
            or (suggested if suggested in metrics else None)
            or [*usual, *metrics, ""][0]
        )

    def maximises(self, metric: str | None) -> bool:
        return self.goal == "max" if self.goal else (metric or "").startswith("fit/")


def worst(maximise: bool) -> float:
    return -math.inf if maximise else math.inf
