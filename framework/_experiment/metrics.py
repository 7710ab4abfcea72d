"""The scores of every run: error, effort, failures and computing time.

Summaries and rankings read these by name, so they are the core's own and depend on no plugin.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from framework._components.capabilities import supports
from framework._experiment.run import MayScoreEveryRun, Metric, Run
from framework._registry.components import create, installed
from framework.arrays import Array
from framework.channels import Channel
from framework.options import Component


@dataclass(kw_only=True)
class Accuracy(Component):
    """`rms/<output>` and `tail_rms/<output>`: the RMS of y - reference, in all and at the end."""

    tail: Annotated[float, Field(gt=0, le=1)] = 1 / 6
    """The share of the run that counts as its tail."""

    always: ClassVar[bool] = True

    def measure(self, run: Run) -> dict[str, float]:
        error = run.y - run.reference
        tail = error[-max(round(self.tail * len(error)), 1) :]
        return _rms("rms", error, run.outputs, run) | _rms("tail_rms", tail, run.outputs, run)


@dataclass
class Effort:
    """`effort/<input>`: the RMS of the input's distance from its operating point."""

    always: ClassVar[bool] = True

    def measure(self, run: Run) -> dict[str, float]:
        return _rms("effort", run.u - run.u_nominal, run.inputs, run)


@dataclass
class Health:
    """`diverged` (0 or 1), `solver_failures`, and `saturated_steps` if they are counted.

    Where the reference moves, `saw_future_reference` is 1 if the controller read it ahead.
    `rejected_readings` is there if it took any for a sensor's fault.
    """

    always: ClassVar[bool] = True

    def measure(self, run: Run) -> dict[str, float]:
        scores: dict[str, float] = {
            "diverged": int(run.diverged),
            "solver_failures": run.solver_failures,
        }
        if run.saw_future_reference or np.diff(run.reference, axis=0).any():
            scores["saw_future_reference"] = int(run.saw_future_reference)
        if run.rejected_readings:
            scores["rejected_readings"] = run.rejected_readings
        if run.saturated_steps is not None:
            scores["saturated_steps"] = run.saturated_steps
        return scores


@dataclass
class Timing:
    """`step_ms/median`, `step_ms/p99` and `fit_ms`: the controller's computing time."""

    always: ClassVar[bool] = True

    def measure(self, run: Run) -> dict[str, float]:
        steps = 1e3 * run.step_seconds
        median, p99 = np.percentile(steps, [50, 99]) if len(steps) else (math.inf, math.inf)
        return {"step_ms/median": median, "step_ms/p99": p99, "fit_ms": 1e3 * run.fit_seconds}


_STANDARD = (Accuracy, Effort, Health, Timing)


def scores_of(run: Run, metrics: Sequence[Metric] = ()) -> dict[str, float]:
    """Score a run by the standard metrics, by installed ones that score every run, and by these."""
    installed_ones = [
        create("metric", name)
        for name, (cls, _) in installed()["metric"].items()
        if cls not in _STANDARD and supports(cls, MayScoreEveryRun) and cls.always
    ]
    return {
        name: float(value)
        for metric in [*(cls() for cls in _STANDARD), *installed_ones, *metrics]
        for name, value in metric.measure(run).items()
    }


def _rms(name: str, signal: Array, channels: Sequence[Channel], run: Run) -> dict[str, float]:
    # A run that ended early has had less time to do badly, so it gets the worst score outright.
    return {
        f"{name}/{channel.name}": math.inf if run.diverged else math.sqrt(np.mean(column**2))
        for channel, column in zip(channels, signal.T, strict=True)
    }
