"""What the outputs should follow."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from framework._errors import Error
from framework.arrays import Array, per_channel
from framework.options import Component, NonNegative, PerChannel, Positive


@dataclass(kw_only=True)
class Reference(Component):
    """The set point signal, as a deviation of the outputs from their operating point."""

    shape: Literal["none", "step", "square", "sine"] = "none"
    """The waveform of the reference. With `none`, the set point is the operating point."""
    amplitude: PerChannel = 1.0
    """Height of the step, or peak of the wave."""
    start: NonNegative | None = None
    """Time in seconds at which the reference begins to move. Unset: a tenth of the run."""
    period: Positive | None = None
    """Period of the wave in seconds. Unset: half the run."""
    preview: bool = field(default=True, metadata={"if_missing": True})
    """Let a predictive controller read the reference ahead. With `false`, every controller is told
    only the present set point, as a PID always is."""

    def generate(self, samples: int, channels: int, dt: float) -> Array:
        """The deviation over a run of ``samples``, shaped (samples, channels)."""
        amplitude = per_channel(self.amplitude, "reference.amplitude", channels)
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
            "square": np.where(first_half, 1.0, -1.0),
            "sine": np.sin(2 * np.pi * elapsed / period),
        }
        return np.outer(np.where(elapsed >= 0, waves[self.shape], 0.0), amplitude)
