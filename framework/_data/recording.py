"""The data that every method learns from."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from framework._errors import Error
from framework.arrays import Array, as_signal
from framework.channels import Channel, as_channels, require_distinct


class Recording:
    """One unbroken experiment on a plant, sampled every ``dt`` seconds.

    Row k holds y(k), measured at the instant when u(k) begins to be applied, so u(k) first shows
    in y(k+1). ``u`` is (samples, inputs) and ``y`` is (samples, outputs); a 1-D array is one
    channel. ``r`` is the reference of a closed-loop experiment, shaped like ``y``. ``excitation``
    is a test signal that was added to the input, shaped like ``u``. ``inputs`` and ``outputs`` name
    the channels (u1, u2, ... and y1, y2, ... by default). The arrays are copied and are read-only.
    """

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        dt: float = 1.0,
        r: ArrayLike | None = None,
        *,
        excitation: ArrayLike | None = None,
        inputs: Sequence[Channel | str] | None = None,
        outputs: Sequence[Channel | str] | None = None,
    ) -> None:
        self.u: Array = _frozen(u, "u")
        self.y: Array = _frozen(y, "y")
        self.r: Array | None = None if r is None else _frozen(r, "r")
        self.excitation: Array | None = (
            None if excitation is None else _frozen(excitation, "excitation")
        )
        if len(self.u) != len(self.y):
            raise Error(
                f"u has {len(self.u)} samples and y has {len(self.y)}. "
                "Both need one row per sample, shaped (samples, channels)."
            )
        if self.r is not None and self.r.shape != self.y.shape:
            raise Error(f"r must have the shape of y, {self.y.shape}, but has {self.r.shape}.")
        if self.excitation is not None and self.excitation.shape != self.u.shape:
            raise Error(
                f"excitation must have the shape of u, {self.u.shape}, "
                f"but has {self.excitation.shape}."
            )
        if not isinstance(dt, numbers.Real) or not 0 < float(dt) < math.inf:
            raise Error(f"dt must be a positive number of seconds, but is {dt!r}.")
        self.dt: float = float(dt)
        self.inputs: tuple[Channel, ...] = _named(inputs, "u", self.u.shape[1])
        self.outputs: tuple[Channel, ...] = _named(outputs, "y", self.y.shape[1])
        require_distinct(self.inputs + self.outputs)

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        inputs, outputs = ([each.name for each in side] for side in (self.inputs, self.outputs))
        return f"<Recording of {len(self)} samples, dt={self.dt:g}: {inputs} -> {outputs}>"


def as_recordings(data: Recording | Sequence[Recording]) -> list[Recording]:
    """What ``fit`` was given, as a list of recordings that agree in channels and sample time."""
    recordings = list(data) if isinstance(data, list | tuple) else [data]
    checked = [each for each in recordings if isinstance(each, Recording)]
    if not checked or len(checked) < len(recordings):
        raise Error("fit needs a framework.Recording(u=..., y=..., dt=...), or a list of them.")
    first = checked[0]
    for other in checked[1:]:
        same_channels = (
            other.u.shape[1] == first.u.shape[1] and other.y.shape[1] == first.y.shape[1]
        )
        if not same_channels or not math.isclose(other.dt, first.dt, rel_tol=1e-6):
            raise Error(
                "Pooled recordings must have the same channels and sample time dt, "
                f"but {first} differs from {other}."
            )
    return checked


def pooled(recordings: Sequence[Recording]) -> Array:
    """The rows [u, y] of them all."""
    return np.vstack([np.hstack([each.u, each.y]) for each in recordings])


def _frozen(value: ArrayLike, name: str) -> Array:
    signal = as_signal(value, name)
    samples, channels = signal.shape
    if channels > samples:
        raise Error(
            f"{name} has shape {signal.shape}: {samples} sample(s) of {channels} channels. "
            f"Arrays are shaped (samples, channels); if it is transposed, pass {name}.T."
        )
    signal.flags.writeable = False
    return signal


def _named(given: Sequence[Channel | str] | None, signal: str, count: int) -> tuple[Channel, ...]:
    channels = as_channels([f"{signal}{i + 1}" for i in range(count)] if given is None else given)
    if len(channels) != count:
        raise Error(f"{signal} has {count} channel(s), but {len(channels)} are named.")
    return channels
