"""What stands between the sensors and a running control law."""

import logging
import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from framework._errors import Error
from framework.arrays import Array, as_reference
from framework.supervision._readings import Expected, ReadingCheck, bounded

_log = logging.getLogger(__name__)

_Y, _D, _BLIND = "supervision.y", "supervision.d", "supervision.blind_samples"


class Outage(NamedTuple):
    """What a controller does once it has been blind for more than so many samples."""

    samples: float = math.inf
    action: Literal["hold", "safe", "raise"] = "hold"
    u_safe: Array = np.zeros(0)


class Supervisor:
    """Screens the measurements, and times an outage. ``Supervised.supervise`` makes one."""

    def __init__(self, y: Expected, d: Expected, outage: Outage, dt: float, watched: Array) -> None:
        """Only a lost output that is ``watched`` makes the controller blind."""
        self.outputs, self.disturbances = ReadingCheck(y), ReadingCheck(d)
        self.outage, self.dt, self.watched, self._warned = outage, dt, watched, False
        self.reset()

    def reset(self, y: Array | None = None) -> None:
        """Forget all readings, or all but ``y``, which is where a plant is taken over."""
        unknown = [math.nan] * len(self.watched)
        self.outputs.start(unknown if y is None else y.tolist())
        self.disturbances.start([math.nan] * len(self.disturbances.expected.span))
        self.blind_samples = self.rejected = 0

    def screened(self, y: Array, reference: ArrayLike | None) -> Array:
        """Return the measurement with NaN for each value that is lost or absurd.

        Call this once in each step. ``y`` itself is returned if nothing is wrong with it.
        """
        readings = y.tolist()
        if self.outputs.passes(readings):
            self.blind_samples = 0
            return y
        rows = None if reference is None else bounded(as_reference(reference, len(y)))
        believed = np.array(self.outputs.checked(readings, rows))
        lost = np.isnan(believed)
        if not self._warned and rows is not None and lost.any():
            valid = self.outputs.expected
            if np.any(lost & ((rows[0] < valid.low) | (rows[0] > valid.high))):
                _log.warning("The set point %s is beyond y_valid_min or y_valid_max.", rows[0])
                self._warned = True
        self.rejected += int(np.count_nonzero(lost & np.isfinite(y)))
        self.blind_samples = self.blind_samples + 1 if lost @ self.watched else 0
        return believed

    def screened_forecast(self, rows: Array) -> Array:
        """Return the rows d(k), d(k+1), ... with NaN for each value that is lost or absurd."""
        readings = rows[0].tolist()
        if not self.disturbances.passes(readings):
            believed = np.array(self.disturbances.checked(readings, None))
            self.rejected += int(np.count_nonzero(np.isnan(believed) & np.isfinite(rows[0])))
            rows = np.vstack([believed, rows[1:]])
        if len(rows) == 1:
            return rows
        return np.vstack([rows[0], self.disturbances.checked_forecast(rows[1:])])

    @property
    def timed_out(self) -> bool:
        """Whether the controller has been blind for longer than ``max_blind_time``."""
        return self.blind_samples > self.outage.samples

    def fallback(self, last_input: Array) -> Array:
        """Return the input for a step that has ``timed_out``, or raise, as ``after_blind`` says."""
        if self.outage.action == "raise":
            raise Error(
                f"The controller has had no valid measurement for {self.blind_samples * self.dt:g} "
                "s, which is longer than its max_blind_time. Check the sensor."
            )
        return last_input if self.outage.action == "hold" else self.outage.u_safe

    def as_arrays(self) -> dict[str, Array]:
        """Return what was learned and the running state, as entries for ``get_state``."""
        return {
            _Y: self.outputs.as_array(),
            _D: self.disturbances.as_array(),
            _BLIND: np.array(float(self.blind_samples)),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        """Go on from the entries of ``as_arrays``. A file of an earlier release has none."""
        if _Y in state:
            self.outputs = self.outputs.restored(state[_Y])
            self.disturbances = self.disturbances.restored(state[_D])
            self.blind_samples = int(state[_BLIND])
