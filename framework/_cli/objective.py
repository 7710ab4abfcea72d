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
    """Unset: the plant's choice, or else the first output's `rms`, or else its `fit`."""
    goal: Literal["min", "max"] | None = None
    """Unset: `max` for a `fit/<output>` or if Optuna is told to maximise, else `min`."""

    def chosen(self, metrics: Mapping[str, float], suggested: str | None) -> str:
        usual = [name for start in ("rms/", "fit/") for name in metrics if name.startswith(start)]
        return (
            self.metric
            or (suggested if suggested in metrics else None)
            or [*usual, *metrics, ""][0]
        )

    def maximises(self, metric: str | None) -> bool:
        return self.goal == "max" if self.goal else (metric or "").startswith("fit/")


def worst(maximise: bool) -> float:
    return -math.inf if maximise else math.inf
