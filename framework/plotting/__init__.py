"""The palette and the figure helpers that all of the product's figures use.

Importing this loads no matplotlib. A ``framework.Report`` takes functions that draw, so that a
figure costs nothing until it is saved or shown.

Example:
    >>> from framework import plotting
    >>> figure = plotting.new_figure(7, 4)
    >>> axes = figure.subplots()
    >>> lines = axes.plot([0, 1, 2], [0, 0.6, 0.8], color=plotting.BLUE, label="response")
    >>> plotting.add_grid(axes)
    >>> plotting.add_legend(figure)
"""

from framework.plotting._envelope import envelope
from framework.plotting._response import draw_response
from framework.plotting._style import (
    BLUE,
    GREY,
    LIGHT_BLUE,
    LIGHT_GREY,
    ORANGE,
    RED,
    add_grid,
    add_legend,
    new_figure,
)

__all__ = [
    "BLUE",
    "GREY",
    "LIGHT_BLUE",
    "LIGHT_GREY",
    "ORANGE",
    "RED",
    "add_grid",
    "add_legend",
    "draw_response",
    "envelope",
    "new_figure",
]
