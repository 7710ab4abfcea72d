"""Where each phase of a scenario ends, and the figure with the limits as they were."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from framework import Run
from framework.arrays import Array
from framework.contracts import traits_of
from framework.plotting import ORANGE, RED, add_legend, draw_response
from framework.reporting import aligned, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Limits: TypeAlias = Mapping[str, Array]
"""By the name of the option, its value at each sample for each channel."""

# A phase ends with the mean of this share of its samples.
_END = 0.2


def phase_metrics(run: Run, limits: Limits) -> dict[str, float]:
    """The largest offset and violation at the end of any phase, for each output that has one."""
    ends = [end for _, end in _phases(run)]
    beyond = np.maximum(limits["y_min"] - run.y, run.y - limits["y_max"])
    metrics = {}
    for i, channel in enumerate(run.outputs if ends else ()):
        if i not in traits_of(run.controller).without_set_point:
            error = (run.y - run.reference)[:, i]
            metrics[f"offset/{channel.name}"] = max(abs(error[each].mean()) for each in ends)
        if np.isfinite(beyond[:, i]).any():
            metrics[f"violation/{channel.name}"] = max(0.0, *(beyond[e, i].mean() for e in ends))
    return metrics


def phase_lines(run: Run, limits: Limits) -> list[str]:
    phases = list(_phases(run))
    table = [["", *(f"phase {n}" for n in range(len(phases)))]]
    for i, channel in enumerate(run.outputs):
        low, high = limits["y_min"][:, i], limits["y_max"][:, i]
        is_zone = i in traits_of(run.controller).without_set_point
        wanted = (
            f"{low[end][-1]:.3g} to {high[end][-1]:.3g}"
            if is_zone
            else f"{run.reference[end, i][-1]:.3g}"
            for _, end in phases
        )
        table.append([channel.label, *(f"{run.y[end, i].mean():.3g}" for _, end in phases)])
        table.append(["  its zone" if is_zone else "  its set point", *wanted])
    for i, channel in enumerate(run.inputs):
        table.append([channel.label, *(_input(run, limits, i, end) for _, end in phases)])
        if np.isfinite(target := limits["u_target"][:, i]).any():
            table.append(["  its target", *(f"{target[end][-1]:.3g}" for _, end in phases)])
    causes = [f"Phase {n} begins at {cause}." for n, (cause, _) in enumerate(phases) if n]
    return ["The mean over the last fifth of each phase", *aligned(table), *listed(causes)]


def draw_scenario(run: Run, limits: Limits, title: str) -> "Figure":
    unbounded = tuple(dataclasses.replace(each, low=-np.inf, high=np.inf) for each in run.inputs)
    reference = run.reference.copy()
    reference[:, list(traits_of(run.controller).without_set_point)] = np.nan
    plain = dataclasses.replace(
        run, inputs=unbounded, events={}, reference=reference, controller=None
    )
    figure = draw_response(plain, None, "closed loop", title)
    places = [("y", i) for i in range(len(run.outputs))]
    places += [("u", i) for i in range(len(run.inputs))]
    styles = {"min": (RED, "limits"), "max": (RED, "limits"), "target": ("black", "input target")}
    for axes, (signal, i) in zip(figure.axes, places, strict=False):
        # A limit that is far away would flatten the run.
        low, high = axes.get_ylim()
        axes.set_ylim(1.2 * low - 0.2 * high, 1.2 * high - 0.2 * low)
        for kind, (colour, label) in styles.items():
            if (values := limits.get(f"{signal}_{kind}")) is not None:
                shown = np.where(np.isfinite(values[:, i]), values[:, i], np.nan)
                if np.isfinite(shown).any():
                    axes.step(run.time, shown, "--", where="post", c=colour, lw=0.9, label=label)
        for n, (_, end) in enumerate(phases := list(_phases(run))):
            if n + 1 < len(phases):
                axes.axvline(end.stop * run.dt, color=ORANGE, linestyle=":", label="next phase")
    figure.legends.clear()
    add_legend(figure, 7)
    return figure


def _phases(run: Run) -> Iterator[tuple[str, slice]]:
    """Yield when and why each begins, and the samples with which it ends."""
    causes = {round(time / run.dt): what for time, what in run.events.items()}
    steps = np.count_nonzero(np.diff(run.reference, axis=0), axis=1) > 0
    # A set point that keeps moving makes no phases.
    for k in (np.flatnonzero(steps & ~np.append(False, steps[:-1])) + 1).tolist():
        causes[k] = ", ".join(filter(None, [causes.get(k), "a change of the set point"]))
    starts = sorted({0, len(run.y), *(each for each in causes if each < len(run.y))})
    for start, stop in itertools.pairwise(starts):
        cause = f"{start * run.dt:g} s, with {causes.get(start)}"
        yield cause, slice(stop - max(round(_END * (stop - start)), 1), stop)


def _input(run: Run, limits: Limits, i: int, end: slice) -> str:
    u, low, high = run.u[end, i], limits["u_min"][end, i], limits["u_max"][end, i]
    is_limited = np.mean(np.isclose(u, low) | np.isclose(u, high)) > 0.5
    mode = ", manual" if np.all(low == high) else ", at a limit" * bool(is_limited)
    return f"{u.mean():.3g}{mode}"
