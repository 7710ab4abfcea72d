"""The figures of task=timing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from framework.plotting import add_grid, add_legend, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rows: TypeAlias = Sequence[Mapping[str, Any]]


def draw_spread(rows: Rows, solver: str, budget: float) -> Figure:
    """The methods side by side, with one solver."""
    figure = new_figure(11, 4.8)
    setup, solve = figure.subplots(1, 2)
    _draw_pair(setup, solve, [row for row in rows if row["solver"] == solver], "controller", budget)
    return _finished(figure, f"With {solver}. Solves: median, and shortest to longest")


def draw_by_solver(rows: Rows, budget: float) -> Figure:
    """A column for each method, with a line for each solver."""
    labels = list(dict.fromkeys(row["controller"] for row in rows))
    figure = new_figure(max(4.2 * len(labels), 9), 8)
    grid = figure.subplots(2, len(labels), sharey="row", squeeze=False)
    for label, (setup, solve) in zip(labels, grid.T, strict=True):
        _draw_pair(
            setup, solve, [row for row in rows if row["controller"] == label], "solver", budget
        )
        setup.set_title(label, parse_math=False)
    return _finished(figure, "By solver. Solves: median, and shortest to longest")


def _draw_pair(setup: Axes, solve: Axes, rows: Rows, by: str, budget: float) -> None:
    for index, name in enumerate(dict.fromkeys(row[by] for row in rows)):
        own = sorted((row for row in rows if row[by] == name), key=lambda row: row["future"])
        future, set_up, low, median, high = (
            [row[column] for row in own]
            for column in ("future", "setup_ms", "solve_ms/min", "solve_ms/median", "solve_ms/max")
        )
        setup.plot(future, set_up, "-o", color=f"C{index}")
        solve.plot(future, median, "-o", color=f"C{index}", label=name)
        solve.fill_between(future, low, high, color=f"C{index}", alpha=0.15, linewidth=0)
    solve.axhline(budget, color="k", linestyle="--", linewidth=1, label=f"budget, {budget:g} ms")
    for axes, what in ((setup, "set-up"), (solve, "solve")):
        axes.set(yscale="log", xlabel="future [samples]", ylabel=f"{what} [ms]")
        add_grid(axes)


def _finished(figure: Figure, title: str) -> Figure:
    add_legend(figure, 7)
    figure.suptitle(title, parse_math=False)
    return figure
