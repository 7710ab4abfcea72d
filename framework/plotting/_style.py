"""The colours, and the parts that every figure has."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE = "#0b62a4"
"""The result that a figure is about."""
LIGHT_BLUE = "#9dbfdc"
"""Single runs, or the spread, behind that result."""
GREY = "#808080"
"""Measurements and guide lines."""
LIGHT_GREY = "#a8a8a8"
"""The uncontrolled plant."""
ORANGE = "#d98000"
"""Events, gaps and disturbances."""
RED = "#c0262d"
"""Bounds and failures."""


def new_figure(width: float, height: float, *, fixed_margins: bool = False) -> Figure:
    """Return an empty figure that needs neither a screen nor pyplot.

    When it is drawn, long labels are wrapped, and installed fonts supply letters of other scripts.

    Args:
        width: The width in inches.
        height: The height in inches.
        fixed_margins: Leave the margins to the caller. That halves the time that drawing takes.
    """
    from framework.plotting._figure import LegibleFigure

    return LegibleFigure(figsize=(width, height), layout=None if fixed_margins else "constrained")


def add_grid(*axes: Axes) -> None:
    """Give each of the axes a faint grid."""
    for each in axes:
        each.grid(alpha=0.25)


def add_legend(figure: Figure, columns: int | None = None) -> None:
    """Put one legend below the figure, with each label of its axes once.

    Args:
        figure: A figure from ``new_figure``.
        columns: The most labels side by side. By default that depends on the figure's width.
    """
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    place: Literal["outside lower center", "lower center"]
    place = "outside lower center" if figure.get_layout_engine() else "lower center"
    columns = columns or (9 if figure.get_figwidth() > 10 else 4)
    figure.legend(handles.values(), handles, loc=place, ncols=columns, frameon=False)
