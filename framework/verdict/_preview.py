"""A simulation of the closed loop, and what can be read from it."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framework._data.reference import Reference
from framework._experiment.metrics import scores_of
from framework._experiment.run import Run
from framework.arrays import Array
from framework.verdict._damping import Damping

SETTLED = 0.05
# Unlike the RMS error, it does not fall when a slow loop gets a longer preview.
CLOSED_LOOP_ERROR = "preview/iae/"
# A signal swings if it still covers this share of its largest excursion at the end of a run.
_SWING = 0.2
# A swing lasts if it keeps this share of its size from one eighth of the run to the next.
_LASTING = 0.8
# A step response counts if the loop was within this share of the step from its set point before.
_AT_REST = 0.02


class StepResponse(NamedTuple):
    """The worst of the outputs whose reference makes a step."""

    overshoot: float
    """In % of the step."""
    settling_time: float
    """The seconds until the output stays within 5 % of the step from its reference."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Preview:
    """The closed loop, simulated on a model of the log: a step of the set point, then a load."""

    run: Run
    reference: Reference
    model: str = ""
    """What stood in for the plant."""
    spread: Sequence[Run] = ()
    """The same test on other plausible models."""
    damping: Damping | None = None
    """Set if the design only damps. The set point then stays where it is."""
    beside: Run | None = None
    """For a small test away from the middle of the range: the full test there, as a yardstick."""
    zones: Array | None = None
    """The bounds of each output without a set point, as two rows. The others have NaN."""

    def scored(self, run: Run, only_zones: bool = False) -> Run:
        """Return the run with the nearest point of its zone as the reference of such an output.

        One without bounds has no error at all then, unless ``only_zones`` leaves it its distance
        from the operating point.
        """
        if self.zones is None or self.damping:
            return run
        nearest = np.clip(run.y, *self.zones)
        stays = np.isnan(nearest) | (only_zones & np.isinf(self.zones).all(axis=0))
        return dataclasses.replace(run, reference=np.where(stays, run.reference, nearest))

    def metrics(self) -> dict[str, float]:
        """Return the standard metrics of its run and the IAE of each output, under `preview/`."""
        run = self.scored(self.run, only_zones=True)
        errors = np.abs(run.y - run.reference).sum(axis=0)
        return {
            **{f"preview/{k}": value for k, value in scores_of(run).items() if k != "fit_ms"},
            **{
                CLOSED_LOOP_ERROR + channel.name: np.inf if run.diverged else float(error * run.dt)
                for channel, error in zip(run.outputs, errors, strict=True)
            },
        }

    def settles(self, run: Run) -> bool:
        """Return False if this run of the test diverges, or still swings at its end."""
        if run.diverged or self.reference.shape not in ("none", "step"):
            return not run.diverged
        size = np.abs(run.y - run.reference).max(axis=0)
        if (usual := self.beside) and not usual.diverged:
            # An on-off controller cycles by design, and then does so at the middle too.
            if cycles(run) and not cycles(usual):
                return False
            size = np.maximum(size, np.abs(usual.y - usual.reference).max(axis=0))
        tail = run.y[-max(len(run.y) // 6, 1) :]
        return not np.any((np.ptp(tail, axis=0) > _SWING * size)[_moved(run)])

    @property
    def stays_far(self) -> bool:
        """Whether every output ends with more than half of its largest error."""
        run, shape = self.scored(self.run), self.reference.shape
        if run.diverged or shape not in ("none", "step") or (self.damping and shape == "none"):
            return False
        error, moved = np.abs(run.y - run.reference), _moved(run)
        return bool(moved.any() and np.all(error[-1, moved] > 0.5 * error.max(axis=0)[moved]))

    def step_response(self, run: Run) -> StepResponse | None:
        """Return its ``overshoot`` in % and its ``settling_time``, if the set point steps."""
        changes = np.flatnonzero(np.diff(self.run.reference, axis=0).any(axis=1)) + 1
        if self.reference.shape != "step" or self.run.diverged or not len(changes):
            return None
        samples, start = len(self.run.y), changes[0]
        end = 3 * samples // 10 if run.disturbances else samples // 2
        if start >= end:
            return None
        if run.diverged:
            return StepResponse(math.inf, math.inf)
        step = run.reference[start] - run.reference[start - 1]
        large = np.abs(step) > 0.1 * np.abs(run.y - run.y[0]).max(axis=0)
        before, error = np.split((run.y - run.reference)[:end, large] / step[large], [start])
        if not error.size or (self.beside and np.abs(before).max() > _AT_REST):
            return None
        outside = np.flatnonzero(np.abs(error).max(axis=1) > SETTLED).max(initial=-1) + 1
        settling_time = outside * run.dt if outside < len(error) else math.inf
        return StepResponse(100 * max(float(error.max()), 0.0), float(settling_time))


def cycles(run: Run) -> bool:
    """Return whether an input goes up and down at the end of a run, widely and without decay."""
    eighth = max(len(run.u) // 8, 1)
    tail = run.u[-2 * eighth :]
    width, travel = np.ptp(tail, axis=0), np.abs(np.diff(tail, axis=0)).sum(axis=0)
    is_wide = width > np.maximum(_SWING * np.ptp(run.u, axis=0), 1e-9 * np.abs(tail).max(axis=0))
    lasts = np.ptp(tail[-eighth:], axis=0) > _LASTING * width
    return bool(np.any(is_wide & lasts & (travel > 2 * width)))


def _moved(run: Run) -> NDArray[np.bool_]:
    """The outputs whose error is more than rounding."""
    return np.asarray(np.abs(run.y - run.reference).max(axis=0) > 1e-9 * np.abs(run.y).max(axis=0))
