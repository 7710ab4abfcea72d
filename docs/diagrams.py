"""The diagrams of the manual. Each function returns a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from ddc_plugins.power_grid._layout import four_areas
from framework.plotting import BLUE, GREY, LIGHT_BLUE, ORANGE, RED, new_figure

Point = tuple[float, float]


def block_diagram() -> Figure:
    figure, axes = _canvas(10, 3.4, (0, 20), (-2.9, 3.9))
    _box(axes, (5, 0), "Controller")
    _box(axes, (13.4, 0), "Plant", face="0.93")
    for x in (8.2, 10.2, 16.6):
        axes.add_patch(Circle((x, 0), 0.3, facecolor="white", edgecolor="black", zorder=3))
        axes.text(x, 0, "+", ha="center", va="center", zorder=4)
    for start, end in (
        (0.4, 3.5),
        (6.5, 7.9),
        (8.5, 9.9),
        (10.5, 11.9),
        (14.9, 16.3),
        (16.9, 19.6),
    ):
        _arrow(axes, [(start, 0), (end, 0)])
    _label(axes, (1.8, 0.7), "reference r\n(set point)")
    _label(axes, (9.2, -0.6), "input u", color=BLUE)
    _label(axes, (18.5, 0.45), "output y", color=BLUE)
    for x, text in ((8.2, "excitation\n(test signal)"), (10.2, "load"), (16.6, "sensor noise")):
        _arrow(axes, [(x, 1.4), (x, 0.3)], ORANGE)
        _label(axes, (x, 1.5), text, color=ORANGE, va="bottom")
    _arrow(axes, [(13.4, 3.0), (13.4, 0.8)], ORANGE)
    _arrow(axes, [(13.4, 3.0), (5, 3.0), (5, 0.8)], GREY)
    _label(axes, (13.4, 3.4), "measured disturbance d", color=ORANGE)
    _label(axes, (6.3, 3.35), "feedforward", color=GREY)
    _arrow(axes, [(18, 0), (18, -2.2), (5, -2.2), (5, -0.8)])
    _label(axes, (11.5, -2.55), "feedback")
    return figure


def row_timing() -> Figure:
    figure = new_figure(8, 3.6)
    top, bottom = figure.subplots(2, sharex=True)
    time = np.linspace(-2.4, 3.4, 400)

    def response(t: Any) -> Any:
        return 1 - np.exp(-np.maximum(t, 0) / 1.5)

    top.plot(time, response(time), color=LIGHT_BLUE)
    top.plot(np.arange(-2, 4), response(np.arange(-2, 4)), "o", color=BLUE)
    _note(top, "y(k) is measured\nbefore u(k) acts", (0, 0), (-1.5, 0.55))
    _note(top, "u(k) first shows in y(k+1)", (1, response(1)), (2.2, 0.15))
    bottom.stairs([0, 1], [-2.4, 0, 3.4], baseline=None, color=ORANGE)
    bottom.plot([0, 1], [1, 1], color=ORANGE, linewidth=4, solid_capstyle="butt")
    _note(bottom, "u(k) is held for one sample", (0.5, 1), (2.0, 0.4))
    bottom.set_xticks(range(-2, 4), [_sample(each) for each in range(-2, 4)])
    for axes, name in ((top, "output y"), (bottom, "input u")):
        axes.axvline(0, color=GREY, linestyle=":")
        axes.set(ylabel=name, yticks=[], ylim=(-0.15, 1.15), xlim=(-2.4, 3.4))
    top.set_title("Row k of a recording holds y(k) and u(k)")
    return figure


def receding_horizon() -> Figure:
    """The optimal inputs of a first-order plant under an input constraint."""
    from scipy.optimize import lsq_linear

    past, future, pole, limit = 5, 12, 0.8, 1.5
    delays = np.subtract.outer(np.arange(future), np.arange(future))
    effect = np.tril((1 - pole) * pole ** np.abs(delays))
    weighted = np.vstack([effect, 0.4 * np.eye(future)])
    target = np.r_[np.ones(future), 0.4 * np.ones(future)]
    inputs = lsq_linear(weighted, target, (0, limit)).x

    figure = new_figure(8, 4.4)
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(np.arange(-past, 1), np.zeros(past + 1), "o-", color=BLUE, label="measured")
    predicted = np.r_[0, effect @ inputs]
    top.plot(predicted, "o--", color=BLUE, markerfacecolor="white", label="predicted", zorder=1)
    top.plot([0, future], [1, 1], "k--", linewidth=1, label="reference")
    top.legend(loc="lower right", frameon=False)
    for start, end, text in (
        (-past, 0, "past horizon: past"),
        (0, future, "prediction horizon: future"),
    ):
        top.annotate("", (start, 1.25), (end, 1.25), arrowprops={"arrowstyle": "<->"})
        _label(top, ((start + end) / 2, 1.4), text)
    bottom.plot([-past, 0, 0], [0, 0, inputs[0]], color=ORANGE)
    bottom.stairs(inputs, baseline=None, color=ORANGE, linestyle="--", linewidth=1.5)
    bottom.plot([0, 1], inputs[[0, 0]], color=ORANGE, linewidth=5, solid_capstyle="butt")
    bottom.axhline(limit, color=RED, linestyle=":", linewidth=1)
    _label(bottom, (10, limit + 0.15), "constraint: u_max", color=RED)
    _note(bottom, "only u(k) is applied", (0.5, limit), (3, 0.45))
    _note(bottom, "optimal input sequence", (7.5, inputs[7]), (9, 0.45))
    bottom.set_xticks([-past, 0, future], ["k − past", "k (now)", "k + future"])  # noqa: RUF001
    for axes, name, high in ((top, "output y", 1.6), (bottom, "input u", 1.9)):
        axes.axvline(0, color=GREY, linestyle=":")
        axes.set(ylabel=name, yticks=[], ylim=(-0.15, high))
    return figure


def one_line_diagram() -> Figure:
    """The connections are read from the grid's model. Only the positions are given here."""
    grid = four_areas(50)
    figure, axes = _canvas(11, 6, (-1.5, 20.5), (-6, 6))
    columns = {1: 0.6, 5: 2.6, 6: 4.6, 7: 7, 8: 9.2, 9: 11.4, 10: 14.4, 11: 16.4, 3: 18.4}
    places = {}
    for copy, side in (("A", 1), ("B", -1)):
        places |= {f"{copy}{bus}": (x, 2.6 * side) for bus, x in columns.items()}
        places |= {f"{copy}2": (4.6, 4.4 * side), f"{copy}4": (14.4, 4.4 * side)}
    for branch in grid.branches:
        (x0, y0), (x1, y1) = places[branch.start], places[branch.end]
        shifts = [0.0] if branch.circuits == 1 else [-0.18, 0.18]
        for shift in shifts:
            dx, dy = (shift, 0) if x0 == x1 else (0, shift)
            axes.plot([x0 + dx, x1 + dx], [y0 + dy, y1 + dy], "k", linewidth=1)
        if branch.impedance.real == 0:  # A transformer.
            for share in (0.44, 0.56):
                centre = (x0 + share * (x1 - x0), y0 + share * (y1 - y0))
                axes.add_patch(Circle(centre, 0.2, facecolor="none", edgecolor="black"))
    generators = {each.bus: each for each in grid.generators}
    for name, (x, y) in places.items():
        if generator := generators.get(name):
            face = LIGHT_BLUE if generator.machine.pss_gain else "white"
            axes.add_patch(Circle((x, y), 0.55, facecolor=face, edgecolor="black", zorder=3))
            _label(axes, (x, y), generator.name)
        else:
            wide = name[1:] == "9"
            axes.add_patch(
                Rectangle(
                    (x - 0.06 - 0.3 * wide, y - 0.45),
                    0.12 + 0.6 * wide,
                    0.9,
                    color="black",
                    zorder=3,
                )
            )
            _label(axes, (x - 0.5, y + 0.7 * np.sign(y)), name, size=9)
    for load in grid.loads:
        x, y = places[load.bus]
        _arrow(axes, [(x, y), (x, y + 1.5 * np.sign(y))])
        _label(axes, (x, y + 1.85 * np.sign(y)), f"{load.mw:.0f} MW", size=9)
    axes.plot([11.7, 13, 13, 11.7], [2.25, 1.5, -1.5, -2.25], color=BLUE)
    for y, text in (
        (1.2, "station 1: inputs dVref1, dPref1"),
        (-1.2, "station 2: input dVref2, output V"),
    ):
        axes.add_patch(
            Rectangle((12.65, y - 0.35), 0.7, 0.7, facecolor="white", edgecolor=BLUE, zorder=3)
        )
        axes.plot([12.65, 13.35], [y - 0.35, y + 0.35], color=BLUE, zorder=4)
        _label(axes, (13.6, y), text, color=BLUE, ha="left")
    _label(axes, (13.3, 0), "HVDC link", color=BLUE, ha="left")
    _label(axes, (10.9, 1.2), "outputs P, Q", color=BLUE, ha="right")
    _label(axes, (10.9, -0.2), "AC tie", ha="right")
    axes.plot(
        [5.8, 5.8, 11.22], [2.42, -2.42, -0.9], "x", color=RED, markersize=9, markeredgewidth=2
    )
    for place, text in (
        ((5.8, 1.7), "line_6_7_trip"),
        ((5.8, -1.7), "line_16_17_trip"),
        ((9.6, -0.9), "tie_line_trip"),
    ):
        _label(axes, place, text, color=RED, size=9)
    _label(
        axes,
        (9.5, -5.7),
        "Shaded generators have a stabiliser at the default, pss_off=50.",
        color=GREY,
    )
    return figure


def _canvas(width: float, height: float, x: Point, y: Point) -> tuple[Figure, Axes]:
    figure = new_figure(width, height)
    axes = figure.subplots()
    axes.set(xlim=x, ylim=y, aspect="equal")
    axes.axis("off")
    return figure, axes


def _box(axes: Axes, centre: Point, text: str, face: str = LIGHT_BLUE) -> None:
    corner = (centre[0] - 1.5, centre[1] - 0.8)
    axes.add_patch(Rectangle(corner, 3, 1.6, facecolor=face, edgecolor="black"))
    _label(axes, centre, text, size=12)


def _arrow(axes: Axes, points: Sequence[Point], colour: str = "black") -> None:
    axes.plot(*zip(*points[:-1], strict=True), color=colour, linewidth=1)
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", points[-1], points[-2], arrowprops=style)


def _label(axes: Axes, place: Point, text: str, **style: Any) -> None:
    axes.text(*place, text, **{"ha": "center", "va": "center", "zorder": 5} | style)


def _note(axes: Axes, text: str, point: Point, place: Point) -> None:
    style = {"arrowstyle": "->", "color": GREY, "shrinkB": 5}
    axes.annotate(text, point, place, ha="center", va="center", arrowprops=style)


def _sample(offset: int) -> str:
    return f"k{offset:+}" if offset else "k"
