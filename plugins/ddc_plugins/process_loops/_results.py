"""The counts, tables and figure of a batch of trials."""

from __future__ import annotations

import functools
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

import framework
from ddc_plugins.process_loops._curved import CURVED_FAMILIES
from ddc_plugins.process_loops._families import FAMILIES
from ddc_plugins.process_loops._flaws import FLAWS
from ddc_plugins.process_loops._judge import WORST_ERROR_RATIO
from ddc_plugins.process_loops._plant_tests import TESTS
from ddc_plugins.process_loops._trial import VERDICTS, Trial
from ddc_plugins.process_loops._yardstick import MAX_SENSITIVITY
from framework import plotting
from framework.reporting import aligned, columns_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GROUPINGS: dict[str, Sequence[str]] = {
    "family": (*FAMILIES, *CURVED_FAMILIES),
    "test": TESTS,
    "flaw": FLAWS,
    "verdict": VERDICTS,
}
_DRAWN_RATIOS = 0.2, 10.0


def report_of(trials: Sequence[Trial], heading: str) -> framework.Report:
    """Return the metrics, the summary, a table of the trials and of each grouping, and a figure."""
    total = _tally(trials)
    # A sweep minimises the first metric, unless it is told another.
    metrics = {"not_good": total["draws"] - total["good"], **total}
    summary = [
        heading,
        f"Good on {_share(total['good'], total['draws'])}. The median error after a load is "
        f"{total['load_error']:.2f} times the best PI's.",
    ]
    tables = {"trials": columns_of([each.as_row() for each in trials])}
    for grouping in _GROUPINGS:
        tallies = {name: _tally(group) for name, group in _grouped(trials, grouping).items()}
        rows = [{grouping: name, **tally} for name, tally in tallies.items()]
        tables[f"by_{grouping}"] = columns_of(rows)
        summary += ["", *_lines(grouping, tallies)]
        for name, tally in tallies.items():
            metrics |= {f"{key}/{grouping}/{name}": value for key, value in tally.items()}
    summary.append("")
    if clean := [each for each in trials if each.flaw == "none"]:
        trusted = sum(each.verdict == "no_finding" for each in clean)
        metrics["clean_without_finding"] = trusted / len(clean)
        summary.append(f"Clean logs with no finding: {_share(trusted, len(clean))}.")
    summary += _notes(trials)
    figures = {"trials": functools.partial(_draw, trials, heading)}
    return framework.Report(metrics=metrics, summary=summary, tables=tables, figures=figures)


def _grouped(trials: Sequence[Trial], grouping: str) -> dict[str, list[Trial]]:
    """Every verdict has a row, so that a script finds its counts. Other empty groups have none."""
    groups = {
        name: [each for each in trials if getattr(each, grouping) == name]
        for name in _GROUPINGS[grouping]
    }
    return {name: group for name, group in groups.items() if group or grouping == "verdict"}


def _tally(trials: Sequence[Trial]) -> dict[str, float]:
    """In the medians, a draw without a design has an infinite error."""
    designs = [each.score for each in trials if each.verdict != "no_design"]
    counts: dict[str, float] = {
        "draws": len(trials),
        "good": sum(each.good for each in trials),
        "robust": sum(each.robust for each in designs),
        "not_settling": sum(not each.settles for each in designs),
        "unstable": sum(not each.stable for each in designs),
    }
    for name in ("load_error", "setpoint_error", "input_noise") if trials else ():
        counts[name] = float(np.median([getattr(each.score, name) for each in trials]))
    return counts


def _lines(grouping: str, tallies: Mapping[str, Mapping[str, float]]) -> list[str]:
    keys = max(tallies.values(), key=len)
    table = [[grouping, *(key.replace("_", " ") for key in keys)]]
    table += [[name, *(_cell(tally.get(key)) for key in keys)] for name, tally in tallies.items()]
    return aligned(table)


def _cell(value: float | None) -> str:
    if value is None or np.isinf(value):
        return "-"
    return str(value) if isinstance(value, int) else f"{value:.2f}"


def _share(part: float, whole: float) -> str:
    return f"{part:.0f} of {whole:.0f} ({100 * part / whole:.0f} %)"


def _notes(trials: Sequence[Trial]) -> list[str]:
    notes = ["The errors are medians, over the best PI's. The input noise is a median, in percent."]
    if relaxed := [each.yardstick_ms for each in trials if each.yardstick_ms > MAX_SENSITIVITY]:
        notes.append(
            f"No PI reaches Ms = {MAX_SENSITIVITY:g} on {len(relaxed)} of the processes. There the "
            f"best PI has an Ms of up to {max(relaxed):g}."
        )
    if failed := [each for each in trials if each.error]:
        notes.append(
            f"An error ended {len(failed)} of the trials. The first is draw {failed[0].draw}: "
            + textwrap.shorten(failed[0].error, 200)
        )
    return notes


def _draw(trials: Sequence[Trial], title: str) -> Figure:
    figure = plotting.new_figure(12, 6.5)
    panels = figure.subplot_mosaic(
        [["family", "flaw"], ["family", "test"], ["family", "verdict"]], height_ratios=[10, 4, 4]
    )
    for grouping, axes in panels.items():
        _draw_groups(axes, _grouped(trials, grouping))
        axes.set_ylabel(grouping)
    for grouping in ("family", "verdict"):
        panels[grouping].set_xlabel("error after a load, over the best PI's")
    figure.suptitle(title, fontsize="medium")
    plotting.add_legend(figure)
    return figure


def _draw_groups(axes: Axes, groups: Mapping[str, Sequence[Trial]]) -> None:
    """Draw a point for each trial. One that is off the scale lies at its end."""
    styles = {
        "good": (plotting.BLUE, "o"),
        "stable, but not good": (plotting.ORANGE, "s"),
        "unstable": (plotting.RED, "x"),
        "no design": (plotting.GREY, "+"),
    }
    points: dict[str, list[tuple[float, float]]] = {outcome: [] for outcome in styles}
    for row, group in enumerate(groups.values()):
        heights = row + np.linspace(-0.35, 0.35, len(group) + 2)[1:-1]
        for trial, height in zip(group, heights, strict=True):
            ratio = float(np.clip(trial.score.load_error, *_DRAWN_RATIOS))
            points[_outcome(trial)].append((ratio, height))
    for outcome, (colour, marker) in styles.items():
        if points[outcome]:
            ratios, heights = np.transpose(points[outcome])
            axes.scatter(ratios, heights, 14, colour, marker=marker, label=outcome, clip_on=False)
    axes.axvline(1, color=plotting.GREY, linewidth=1)
    axes.axvline(WORST_ERROR_RATIO, color=plotting.GREY, linewidth=1, linestyle="--")
    axes.set(xscale="log", xlim=_DRAWN_RATIOS, ylim=(len(groups) - 0.5, -0.5))
    axes.set_xticks([0.2, 0.5, 1, 1.5, 3, 10], ["≤ 0.2", "0.5", "1", "1.5", "3", "≥ 10"])
    labels = [f"{name} {sum(t.good for t in each)}/{len(each)}" for name, each in groups.items()]
    axes.set_yticks(range(len(groups)), labels)
    axes.minorticks_off()
    plotting.add_grid(axes)


def _outcome(trial: Trial) -> str:
    if trial.verdict == "no_design":
        return "no design"
    if trial.good:
        return "good"
    return "stable, but not good" if trial.score.stable else "unstable"
