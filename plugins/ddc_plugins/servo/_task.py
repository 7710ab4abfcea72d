"""task=axis_trials: how often a design from the log of a servo axis holds on the true axis."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import framework
from ddc_plugins.servo._axis import ServoAxis
from ddc_plugins.servo._trial import GOOD_ERROR, GOOD_MS, Trial, trial_on
from framework import plotting
from framework.options import Component, Count
from framework.reporting import aligned, columns_of, label_of, listed, progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A design without a finding has misled if its true Ms is this many times its claim.
_MISLEADING = 1.25


@dataclass(kw_only=True)
class AxisTrials(Component):
    """Design from the log of a new random servo axis for each seed, and test on the true axis."""

    processes: Count | None = None
    """The most processes to share the draws between. Unset: one for each core."""

    def check(self, experiment: framework.Experiment) -> None:
        """Refuse another plant."""
        _axis_of(experiment)

    def run(self, experiment: framework.Experiment) -> framework.Report:
        """Try the draws `seed`, `seed` + 1, ..., as many as there are `repeats`."""
        from joblib import Parallel, delayed, effective_n_jobs

        draws = range(experiment.seed, experiment.seed + experiment.repeats)
        axes = (dataclasses.replace(_axis_of(experiment), draw=draw) for draw in draws)
        processes = min(effective_n_jobs(self.processes or -1), len(draws))
        results = Parallel(processes, return_as="generator")(
            delayed(trial_on)(axis, experiment.controller) for axis in axes
        )
        trials = [next(results) for _ in progress(draws, "Trials", "axes")]
        label = label_of("controller", experiment.controller)
        return report_of(trials, f"task=design with {label} on the axes {draws[0]} to {draws[-1]}")


def _axis_of(experiment: framework.Experiment) -> ServoAxis:
    if not isinstance(experiment.plant, ServoAxis):
        raise framework.Error(
            "task=axis_trials needs plant=servo_axis. experiment=servo_axes chooses both."
        )
    return experiment.plant


def report_of(trials: Sequence[Trial], heading: str) -> framework.Report:
    total = _tally(trials)
    groups = {
        name: _tally([each for each in trials if getattr(each, grouping) == name])
        for grouping in ("kind", "test", "verdict")
        for name in sorted({getattr(each, grouping) for each in trials})
    }
    table = [["", *(key.replace("_", " ") for key in total)]]
    for name, tally in {"all": total, **groups}.items():
        table.append(
            [name, *("-" if math.isnan(each) else f"{each:.3g}" for each in tally.values())]
        )
    notes = [
        f"Good: supported, settled after a load, true Ms under {GOOD_MS:g}, and under "
        f"{GOOD_ERROR:g} times the load error of a servo that is tuned on the true model.",
        f"Misled: no finding, but unstable or with a true Ms over {_MISLEADING:g} times the claim.",
        "The move is the peak error over that without feedforward, and with preview it is told the "
        "later set points. Coverage is the mean for the 95 % band. The others are medians.",
    ]
    if failed := [each for each in trials if each.error]:
        notes.append(f"{len(failed)} got no design. Draw {failed[0].draw}: {failed[0].error}")
    rows = [{"good": each.good, **dataclasses.asdict(each)} for each in trials]
    return framework.Report(
        # A sweep minimises the first metric, unless it is told another.
        metrics={"not_good": total["draws"] - total["good"]}
        | {name: value for name, value in total.items() if not math.isnan(value)},
        summary=[heading, "", *aligned(table), *listed(notes)],
        tables={"trials": columns_of(rows)},
        figures={"trials": functools.partial(_draw, trials, heading)},
    )


def _tally(trials: Sequence[Trial]) -> dict[str, float]:
    trusted = [each for each in trials if each.verdict == "no_finding"]
    coverage = [each.coverage for each in trials if not math.isnan(each.coverage)]
    return {
        "draws": len(trials),
        "good": sum(each.good for each in trials),
        "misled": sum(each.true_ms > _MISLEADING * each.claimed_ms for each in trusted),
        "true_ms": _median(each.true_ms for each in trials),
        "load_error": _median(each.load_error for each in trials),
        "move": _median(each.move_error / each.move_error_without_feedforward for each in trials),
        "with_preview": _median(
            each.move_error_with_preview / each.move_error_without_feedforward for each in trials
        ),
        "coverage": float(np.mean(coverage or math.nan)),
    }


def _median(values: Iterable[float]) -> float:
    return float(np.median([each for each in values if not math.isnan(each)] or math.nan))


def _draw(trials: Sequence[Trial], title: str) -> Figure:
    """A trial that is off a scale lies at its end."""
    figure = plotting.new_figure(11, 4.5)
    claims, errors = figure.subplots(1, 2, sharey=True)
    styles = {
        "no_finding": (plotting.BLUE, "o"),
        "doubtful": (plotting.ORANGE, "s"),
        "unsupported": (plotting.RED, "x"),
    }
    for verdict, (colour, marker) in styles.items():
        found = [(e.claimed_ms, e.true_ms, e.load_error) for e in trials if e.verdict == verdict]
        if found:
            claimed, true, error = np.clip(found, (1, 1, 0.3), (3, 3, 30)).T
            for axes, x in ((claims, claimed), (errors, error)):
                label = verdict.replace("_", " ")
                axes.scatter(x, true, 16, colour, marker=marker, label=label, clip_on=False)
    claims.plot([1, 3], [1, 3], color=plotting.GREY, lw=1)
    claims.plot([1, 3], [_MISLEADING, 3 * _MISLEADING], "--", color=plotting.GREY, lw=1)
    claims.set(xlabel="claimed Ms", ylabel="true Ms", xlim=(1, 3), ylim=(1, 3))
    corner = [0.3, GOOD_ERROR, GOOD_ERROR], [GOOD_MS, GOOD_MS, 1]
    errors.plot(*corner, "--", color=plotting.GREY, lw=1)
    errors.set(xlabel="error after a load, over the yardstick's", xscale="log", xlim=(0.3, 30))
    figure.suptitle(title, fontsize="medium")
    plotting.add_grid(claims, errors)
    plotting.add_legend(figure)
    return figure
