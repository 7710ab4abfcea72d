"""What becomes of one file: its stretches, and what to tell of their gaps."""

from collections.abc import Sequence
from typing import NamedTuple

from framework._errors import counted
from framework.arrays import Array

MOST_LISTED = 5


class Sampled(NamedTuple):
    stretches: list[Array]
    starts: list[float]
    """In seconds from the first sample."""
    dt: float | None
    notes: list[str]
    inputs_may_lag: bool = False
    """Whether a resampled input was read so seldom that it may show a step a new sample late."""


def about_gaps(count: int, where: str) -> str:
    return (
        f"It has {counted(count, 'gap')}, where a value is missing or the time jumps: before "
        f"{where}. It was split there, so no window crosses a gap."
    )


def some(texts: Sequence[str]) -> str:
    return ", ".join(texts[:MOST_LISTED]) + ", ..." * (len(texts) > MOST_LISTED)
