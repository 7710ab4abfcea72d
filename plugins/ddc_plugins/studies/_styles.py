"""How the figures tell controllers apart."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from framework import Run
from framework.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNCONTROLLED = "none"
READS_AHEAD = " (reads ahead)"
# Different dashes keep a line in sight when another lies on top of it.
_DASHES = ("-", "--", "-", "-.", "-", ":", "--")


def colours_of(labels: Iterable[str]) -> dict[str, str]:
    controlled = (label for label in labels if label != UNCONTROLLED)
    palette = [f"C{index}" for index in (0, 1, 2, 3, 4, 5, 6, 8, 9)]
    return {UNCONTROLLED: "0.78", **dict(zip(controlled, itertools.cycle(palette)))}


def line_styles(runs: Mapping[str, Run]) -> dict[str, dict[str, Any]]:
    colours = colours_of(runs)
    dashes = dict(zip((name for name in runs if name != UNCONTROLLED), itertools.cycle(_DASHES)))
    return {
        label: {
            "color": colours[label],
            "linestyle": dashes.get(label, "-"),
            "linewidth": 1.2,
            "label": label
            + READS_AHEAD * run.saw_future_reference
            + (" (diverged)" if run.diverged else ""),
        }
        for label, run in runs.items()
    }


def fit_limits(axes: Axes, signals: Sequence[Array]) -> None:
    """Show these signals whole. A run that goes wrong would flatten them, so leave it out."""
    shown = np.concatenate([*signals] or [np.zeros(1)])
    if span := np.ptp(shown):
        axes.set_ylim(shown.min() - 0.15 * span, shown.max() + 0.15 * span)
