"""The stabilisation diagram: modes stay in place as the order of a fit rises, unlike noise."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc_plugins.model_based._measured.band import Hertz
from ddc_plugins.model_based._measured.figures import frame_frequencies
from ddc_plugins.model_based._measured.result import Estimate
from ddc_plugins.model_based._modes import Pole
from framework.plotting import BLUE, GREY, ORANGE, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A pole is stable if one of the order before is within this share of its frequency, and of its
# damping. So much damping is always near enough, or an undamped mode would never be stable.
_FREQUENCY, _DAMPING, _LEAST_DAMPING = 0.01, 0.1, 0.001
_NEW, _IN_FREQUENCY, _IN_BOTH = "new", "stable in frequency", "stable in frequency and damping"
_STYLES: dict[str, dict[str, Any]] = {
    _NEW: {"marker": "x", "color": GREY, "ms": 4},
    _IN_FREQUENCY: {"marker": "o", "color": ORANGE, "mfc": "none", "ms": 5},
    _IN_BOTH: {"marker": "o", "color": BLUE, "ms": 5},
}


def stabilisation_rows(found: Estimate, shown: Hertz) -> list[dict[str, Any]]:
    rows, before = [], list[Pole]()
    for order, values in found.poles_by_order.items():
        poles = sorted(map(Pole, values.tolist()), key=lambda each: each.frequency)
        rows += [
            {
                "order": order,
                "frequency_hz": each.frequency,
                "damping": each.damping,
                "status": _status(each, before),
            }
            for each in poles
            if shown[0] <= each.frequency <= shown[1]
        ]
        before = poles
    return rows


def _status(pole: Pole, before: list[Pole]) -> str:
    near = [
        each for each in before if math.isclose(each.frequency, pole.frequency, rel_tol=_FREQUENCY)
    ]
    is_stable = any(
        math.isclose(each.damping, pole.damping, rel_tol=_DAMPING, abs_tol=_LEAST_DAMPING)
        for each in near
    )
    return _IN_BOTH if is_stable else _IN_FREQUENCY if near else _NEW


def draw_stabilisation(found: Estimate, rows: list[dict[str, Any]], shown: Hertz) -> Figure:
    from matplotlib.ticker import MaxNLocator

    figure = new_figure(12, 6.5)
    behind = figure.subplots()
    axes = behind.twinx()
    if found.response is not None:
        hertz, label = found.response.hertz, "measured response"
        sizes = np.abs(found.response.values).reshape(len(hertz), -1)
    else:
        hertz, sizes, label = (
            found.in_frequency.x,
            found.in_frequency.measured,
            "spectrum of the outputs",
        )
    if sizes.shape[1] > 1:
        sizes, label = (
            sizes / (np.median(sizes, axis=0) + 1e-300),
            f"{label}, mean of the scaled channels",
        )
    within = (shown[0] <= hertz) & (hertz <= shown[1])
    behind.semilogy(
        hertz[within], sizes[within].mean(axis=1), color="0.35", linewidth=0.9, label=label
    )
    for status, style in _STYLES.items():
        points = [
            [row[key] for row in rows if row["status"] == status]
            for key in ("frequency_hz", "order")
        ]
        axes.plot(*points, linestyle="none", label=status, **style)
    frame_frequencies(behind, found, shown)
    numbers = behind.secondary_xaxis("top")
    numbers.set_xticks(
        [each.frequency for each in found.modes],
        map(str, range(1, len(found.modes) + 1)),
        size="small",
    )
    numbers.minorticks_off()
    behind.set(xlabel="frequency [Hz]", ylabel=label)
    behind.yaxis.set(ticks_position="right", label_position="right")
    axes.yaxis.set(
        ticks_position="left", label_position="left", major_locator=MaxNLocator(integer=True)
    )
    axes.set(ylabel="order of the fit [states]", ylim=(0, max(found.poles_by_order, default=0) + 2))
    add_legend(figure)
    figure.suptitle(f"Stabilisation diagram of {found.kind}, with the numbers of the listed modes")
    return figure
