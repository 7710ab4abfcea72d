"""What the outputs should follow."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from framework._data.reference_file import read_set_points
from framework._errors import Error
from framework.arrays import Array, per_channel
from framework.channels import Channel, as_channels
from framework.options import Component, NonNegative, PerChannel, Positive

_NEW = {"if_missing": None, "since": 3}


@dataclass(kw_only=True)
class Reference(Component):
    """The set point signal, as a deviation of the outputs from their operating point."""

    shape: Literal["none", "step", "ramp", "square", "sine", "move", "table"] = "none"
    """The waveform of the reference. With `none`, the set point is the operating point. A `move`
    is the quickest way from rest to rest within limits on velocity, acceleration and jerk. `values`
    or `path` make it a `table`, to which `amplitude`, `start` and `period` do not apply."""
    amplitude: PerChannel = 1.0
    """Height of the step, the ramp or the move, or peak of the wave."""
    start: NonNegative | None = None
    """Time in seconds at which the reference begins to move. Unset: a tenth of the run."""
    period: Positive | None = None
    """Period of the wave, or the time that a ramp or a move without limits takes, in seconds.
    Unset: half the run."""
    max_velocity: Positive | None = field(default=None, metadata=_NEW)
    """A move's limit, per second, for the output that goes farthest. The others keep in step with
    it. Unset: what would cover the distance in 0.6 periods."""
    max_acceleration: Positive | None = field(default=None, metadata=_NEW)
    """A move's limit, per second squared. Unset: what reaches the velocity in half that time."""
    max_jerk: Positive | None = field(default=None, metadata=_NEW)
    """A move's limit, per second cubed. Unset: what reaches the acceleration in a third of that."""
    preview: bool = field(default=True, metadata={"if_missing": True})
    """Let a predictive controller read the reference ahead. With `false`, every controller is told
    only the present set point, as a PID always is."""
    values: Annotated[list[PerChannel], Field(min_length=1)] | None = field(
        default=None, metadata=_NEW
    )
    """For each sample, one value, or a list with one for each output. The last is held."""
    path: str | None = field(default=None, metadata=_NEW)
    """A file with a column for each output that moves. A row holds from its `time` on, or without
    that column, for one sample."""
    absolute: bool = field(default=False, metadata=_NEW | {"if_missing": False})
    """Whether `values` or `path` give the set points themselves, and not deviations."""

    def __post_init__(self) -> None:
        super().__post_init__()
        sources = (self.values is not None) + (self.path is not None)
        if sources > 1 or (not sources and (self.shape == "table" or self.absolute)):
            raise Error("A table of set points needs either reference.values or reference.path.")
        self.shape = "table" if sources else self.shape

    def generate(self, samples: int, channels: int | Sequence[Channel], dt: float) -> Array:
        """The deviation over a run of ``samples``, with a column for each of the outputs."""
        if self.shape == "table":
            starts, rows = self._table(channels, dt)
            return rows[np.searchsorted(starts, np.arange(samples), side="right") - 1]
        count = channels if isinstance(channels, int) else len(channels)
        amplitude = per_channel(self.amplitude, "reference.amplitude", count)
        start = samples // 10 if self.start is None else round(self.start / dt)
        period = max(samples / 2, 4) if self.period is None else self.period / dt
        if self.shape in ("square", "sine") and period < 2:
            raise Error(f"reference.period must span two samples or more: at least {2 * dt:g} s.")
        if self.shape != "none" and start >= samples:
            raise Error(f"reference.start must lie within the run, which lasts {samples * dt:g} s.")
        elapsed = np.arange(samples) - start
        # The small shift keeps an edge on its own sample despite rounding in period / dt.
        first_half = (elapsed / period + 1e-9) % 1 < 0.5
        waves: dict[str, Array | float] = {
            "none": 0.0,
            "step": 1.0,
            "ramp": np.minimum(elapsed / period, 1.0),
            "square": np.where(first_half, 1.0, -1.0),
            "sine": np.sin(2 * np.pi * elapsed / period),
        }
        if self.shape == "move":
            time = np.asarray(elapsed * dt, np.float64)
            waves["move"] = self._move(time, np.abs(amplitude).max() or 1.0, period * dt)
        return np.outer(np.where(elapsed >= 0, waves[self.shape], 0.0), amplitude)

    def length(self, channels: Sequence[Channel], dt: float) -> int | None:
        """The samples that a table spans, if its last row lasts as long as the one before."""
        if self.shape != "table":
            return None
        starts = self._table(channels, dt)[0]
        return int(starts[-1] + max(starts[-1] - starts[-2], 1))

    def _move(self, time: Array, distance: float, period: float) -> Array:
        """The share of the distance that is covered: a step, averaged over three times in turn."""
        v = self.max_velocity or distance / (0.6 * period)
        a = self.max_acceleration or 2 * v**2 / distance
        jerk = self.max_jerk or 3 * a**2 / v
        short = min(a / jerk, (v / jerk) ** (1 / 2), (distance / jerk / 2) ** (1 / 3))
        a = jerk * short
        middle = min(v / a, np.sqrt(short**2 / 4 + distance / a) - short / 2)
        times = np.array([short, middle, distance / (a * middle)])
        # The jerk switches at the sum of each subset of those times.
        subsets = np.array(list(np.ndindex(2, 2, 2)))
        cubes = np.maximum(time[:, np.newaxis] - subsets @ times, 0.0) ** 3
        covered = cubes @ (-1.0) ** subsets.sum(axis=1) / (6 * times.prod())
        return np.where(time < times.sum(), covered, 1.0)

    def _table(self, channels: int | Sequence[Channel], dt: float) -> tuple[Array, Array]:
        """The sample at which each row starts, and the rows. Before the first, the plant rests."""
        if isinstance(channels, int):
            channels = as_channels([f"y{i + 1}" for i in range(channels)])
        times, name = None, "Each row of reference.values"
        if self.path is not None:
            times, rows = read_set_points(self.path, [each.name for each in channels])
        else:
            rows = np.array([per_channel(each, name, len(channels)) for each in self.values or ()])
        if self.absolute:
            if bare := next((each.name for each in channels if each.nominal is None), None):
                raise Error(f"reference.absolute needs an operating point, and '{bare}' has none.")
            rows = rows - [each.nominal for each in channels]
        # The small shift keeps a time on its own sample despite rounding.
        starts = np.arange(len(rows)) if times is None else np.ceil(times / dt - 1e-6)
        return np.r_[min(starts[0], 0) - 1, starts], np.nan_to_num(np.vstack([0 * rows[:1], rows]))
