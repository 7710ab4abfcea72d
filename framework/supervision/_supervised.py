"""The options and the status of a controller that watches its sensors."""

import dataclasses
import math
import warnings
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from framework._errors import Error
from framework._messages import Message, Setting
from framework.arrays import Array, as_bounds, per_channel
from framework.options import Bound, NonNegative, PerChannel
from framework.supervision._adjustable import Adjustable
from framework.supervision._readings import Expected
from framework.supervision._supervisor import Outage, Supervisor

# A log may hold many faults of its sensor, but not more than good readings.
_MOST_INVALID = 0.5


@dataclass(frozen=True, kw_only=True)
class Status:
    """How a running controller is doing. The counts start at ``reset`` or ``start``."""

    missing_measurements: int = 0
    """The steps at which a measurement was lost or rejected."""
    rejected_readings: int = 0
    """The finite values that were absurd, or outside their valid range."""
    solver_failures: int = 0
    """The steps at which the solver found no solution of the problem as it was posed."""
    softened_steps: int = 0
    """Those among them at which it found one with the hard output bounds made soft."""
    blind_samples: int = 0
    """The steps in a row, up to the last one, without a valid reading of an output."""
    blind_time: float = 0.0
    """The same in seconds."""
    timed_out: bool = False
    """Whether that is longer than ``max_blind_time``, so that ``after_blind`` sets the input."""
    ok: bool = True
    """Whether the last step had all its measurements, and its solve succeeded."""


class HasStatus(Protocol):
    """A controller that bridges lost and absurd measurements, and tells how it is doing."""

    @property
    def status(self) -> Status:
        """The counts so far, and whether the last step went well."""


@dataclass(kw_only=True)
class Supervised(Adjustable):
    """Base of a controller that rejects absurd readings and reports a ``status``.

    Its ``fit`` calls ``supervise``, and its ``step`` passes each measurement through the result.

    Example:
        >>> @dataclass(kw_only=True)
        ... class Proportional(Supervised):
        ...     def fit(self, recording):
        ...         self.supervise(recording.y, recording.dt, u_op=np.zeros(1))
        ...         return self
        ...
        ...     def step(self, y, reference):
        ...         error = reference - self.supervisor.screened(np.array([y]), reference)
        ...         self.note_step(lost=bool(np.isnan(error).any()))
        ...         return np.nan_to_num(error)
        >>> import framework
        >>> controller = Proportional().fit(framework.Recording(u=[0, 1], y=[20, 21], dt=2))
        >>> [controller.step(y, 21.0).item() for y in (20.5, -9999.0)]
        [0.5, 0.0]
        >>> controller.status.rejected_readings, controller.status.blind_time
        (1, 2.0)
    """

    y_valid_min: Bound = field(default=None, metadata={"if_missing": None})
    """Lower end of the sensor's valid range. A reading below it counts as missing. Unset: no
    limit."""
    y_valid_max: Bound = field(default=None, metadata={"if_missing": None})
    """Upper end of the sensor's valid range. A reading above it counts as missing. Unset: no
    limit."""
    reject_outliers: bool = field(default=True, metadata={"if_missing": False})
    """Count a reading as missing if it jumps by ten times the range of the training data, until
    three in a row agree. A jump to an error code such as -9999 is always rejected."""
    max_blind_time: NonNegative | None = field(default=None, metadata={"if_missing": None})
    """Seconds without a valid reading after which `after_blind` sets the input. Unset: never."""
    after_blind: Literal["hold", "safe", "raise"] = field(
        default="hold", metadata={"if_missing": "hold"}
    )
    """After `max_blind_time`, keep the last input, go to `u_safe`, or raise an error."""
    u_safe: PerChannel | None = field(default=None, metadata={"if_missing": None})
    """The fail-safe input that `after_blind=safe` applies. Unset: the operating point."""

    def __post_init__(self) -> None:
        super().__post_init__()
        as_bounds(self.y_valid_min, self.y_valid_max, "y_valid")
        if self.max_blind_time is None and self.after_blind != "hold":
            raise Error(f"after_blind={self.after_blind} needs a max_blind_time, which may be 0.")
        if self.u_safe is not None and self.after_blind != "safe":
            raise Error("u_safe is used only with after_blind=safe.")
        self._supervisor: Supervisor | None = None
        self._clear_counts()

    @property
    def supervisor(self) -> Supervisor:
        """What ``supervise`` made."""
        if self._supervisor is None:
            raise Error("The controller has learned nothing yet. Call its fit first.")
        return self._supervisor

    @property
    def status(self) -> Status:
        """The counts of faults so far, and whether the last step went well."""
        if (supervisor := self._supervisor) is None:
            return Status()
        return Status(
            missing_measurements=self.missing_measurements,
            rejected_readings=supervisor.rejected,
            solver_failures=self._failures,
            softened_steps=self._softened_steps,
            blind_samples=supervisor.blind_samples,
            blind_time=supervisor.blind_samples and supervisor.blind_samples * supervisor.dt,
            timed_out=supervisor.timed_out,
            ok=self._is_ok and not supervisor.blind_samples,
        )

    def supervise(
        self, y: Array, dt: float, u_op: Array, d: Array | None = None, watched: Array | None = None
    ) -> None:
        """Start afresh, and judge later readings by these.

        Args:
            y: The outputs of the training data. A single row says that their range is not known.
            dt: The sample time in seconds, or NaN if it is not known.
            u_op: The inputs at the operating point.
            d: The measured disturbances of the training data, if any.
            watched: 1 for each output that the controller reads, and 0 for the others. Unset: all.
        """
        outputs = y.shape[1]
        watched = np.ones(outputs) if watched is None else watched
        self._check_bounds(y, len(u_op), watched)
        low, high = as_bounds(self.y_valid_min, self.y_valid_max, "y_valid", outputs)
        of_y, of_d = (
            dataclasses.replace(Expected.of(each), judges_jumps=self.reject_outliers)
            for each in (y, np.zeros((1, 0)) if d is None else d)
        )
        samples = math.inf
        if self.max_blind_time is not None:
            if math.isnan(dt):
                raise Error("max_blind_time needs a sample time, which this controller lacks.")
            samples = math.floor(min(self.max_blind_time / dt, 1e9) + 1e-9)
        u_safe = per_channel(u_op if self.u_safe is None else self.u_safe, "u_safe", len(u_op))
        self._supervisor = Supervisor(
            dataclasses.replace(of_y, low=low, high=high),
            of_d,
            Outage(samples, self.after_blind, u_safe),
            dt,
            watched,
        )
        self._designed_on = None  # An earlier design says nothing of a new fit.
        self._watch_options()
        self.reset_status()

    def _check_bounds(self, y: Array, inputs: int, watched: Array | float = 1.0) -> None:
        """Warn of input bounds that conflict, and refuse a valid range that excludes the data."""
        names = "u_min", "u_max", "y_valid_min", "y_valid_max", "u_safe"
        u_min, u_max, valid_min, valid_max, u_safe = (Setting("controller", each) for each in names)
        given = getattr(self, "u_min", None), getattr(self, "u_max", None)
        low, high = as_bounds(*given, "u", inputs)
        if np.all(low == high):
            text = Message(u_min, " equals ", u_max, ", so no input can move. Give a range.")
            warnings.warn(text, stacklevel=1)
        safe = low if self.u_safe is None else per_channel(self.u_safe, "u_safe", inputs)
        for i in np.flatnonzero(safe != (kept := np.clip(safe, low, high))):
            bound = Message(u_min if safe[i] < low[i] else u_max, f", so it gets {kept[i]:g}.")
            text = Message(u_safe, f" is {safe[i]:g} for input {i + 1}, which is beyond ", bound)
            warnings.warn(text, stacklevel=1)
        low, high = as_bounds(self.y_valid_min, self.y_valid_max, "y_valid", y.shape[1])
        shares = watched * ((y < low) | (y > high)).mean(axis=0)
        if len(y) > 1 and shares[i := shares.argmax()] > _MOST_INVALID:
            raise Error(
                Message(valid_min, " and ", valid_max, f" allow {low[i]:g} to {high[i]:g}, which ")
                + f"excludes {100 * shares[i]:.0f} % of the readings of output {i + 1}: they run "
                f"from {y[:, i].min():.6g} to {y[:, i].max():.6g}. The controller would ignore "
                "its sensor. Give the sensor's range in the units of the data."
            )

    def reset_status(self, y: Array | None = None) -> None:
        """Clear the counts. ``y`` is the last measurement before a plant is taken over."""
        self.supervisor.reset(y)
        self._clear_counts()

    def _clear_counts(self) -> None:
        self.missing_measurements, self._failures, self._softened_steps, self._is_ok = 0, 0, 0, True

    def note_step(self, lost: bool, failed: bool = False) -> None:
        """Count a step at which a measurement was ``lost``, or whose solve ``failed``."""
        if lost or failed or not self._is_ok:
            self._is_ok = not (lost or failed)
            self.missing_measurements += lost
            self._failures += failed
