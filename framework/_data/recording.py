"""The data that every method learns from."""

import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from framework._data.response import UNPOOLED, MeasuredResponse, response_format
from framework._errors import Error, counted, unknown
from framework.arrays import Array, as_signal
from framework.channels import Channel, as_channels, require_distinct

_SIGNALS = ("u", "y", "r", "excitation", "d")
_DESCRIPTION = ("dt", "inputs", "outputs", "disturbances", "response")
_HUGE = 1e100


class Recording:
    """One unbroken experiment on a plant, sampled every ``dt`` seconds.

    Row k holds y(k), measured at the instant when u(k) begins to be applied, so u(k) first shows
    in y(k+1). ``u`` is (samples, inputs) and ``y`` is (samples, outputs); a 1-D array is one
    channel. ``r`` is the reference of a closed-loop experiment, shaped like ``y``. ``excitation``
    is a test signal that was added to the input, shaped like ``u``. ``d`` holds measured
    disturbances, shaped (samples, disturbances): signals that act on the plant like an input, and
    that the controller can read but not move. ``inputs``, ``outputs`` and ``disturbances`` name the
    channels (u1, ..., y1, ... and d1, ... by default). The arrays are copied and are read-only.
    ``response`` is set if the data are a measured frequency response. The signals are then only the
    test that would have measured it, for the methods that need signals.

    Example:
        >>> log = Recording(u=[1, 0, 1, 0], y=[0, 2, 0, 2], dt=0.5, d=[5, 5, 6, 6])
        >>> log[1:]
        <Recording of 3 samples, dt=0.5: ['u1'] and the disturbances ['d1'] -> ['y1']>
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
        d: ArrayLike | None = None,
        disturbances: Sequence[Channel | str] | None = None,
        response: MeasuredResponse | None = None,
    ) -> None:
        self.response = response
        self.u: Array = _frozen(u, "u")
        self.y: Array = _frozen(y, "y")
        self.r: Array | None = None if r is None else _frozen(r, "r")
        self.excitation: Array | None = (
            None if excitation is None else _frozen(excitation, "excitation")
        )
        self.d: Array | None = None if d is None else _frozen(d, "d")
        for name, signal in (("y", self.y), ("d", self.d)):
            if signal is not None and len(signal) != len(self.u):
                raise Error(
                    f"u has {len(self.u)} samples and {name} has {len(signal)}. "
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
        measured = 0 if self.d is None else self.d.shape[1]
        self.disturbances: tuple[Channel, ...] = _named(disturbances, "d", measured)
        require_distinct(self.inputs + self.outputs + self.disturbances)

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, samples: slice) -> "Recording":
        """Return a run of successive samples, such as ``recording[100:500]``, with all signals."""
        if not isinstance(samples, slice) or samples.step not in (None, 1):
            raise Error(
                f"A recording is cut to successive samples, as in recording[100:500], and not by "
                f"{samples!r}. Skipping samples would change the sample time and cause aliasing."
            )
        if not len(self.u[samples]):
            raise Error(f"{samples!r} leaves none of the recording's {len(self)} samples.")
        signals = {name: getattr(self, name) for name in _SIGNALS}
        return self.replace(**{k: None if v is None else v[samples] for k, v in signals.items()})

    # Python would otherwise iterate through __getitem__, and a recording is no sequence of rows.
    __iter__ = None

    def replace(self, **changes: Any) -> "Recording":
        """Return a copy in which these arguments of the constructor have other values."""
        arguments = {name: getattr(self, name) for name in (*_SIGNALS, *_DESCRIPTION)}
        for name in changes.keys() - arguments.keys():
            raise unknown("argument", name, arguments, " of a recording")
        if "d" in changes and (changes["d"] is None or self.d is None):
            arguments["disturbances"] = None
        return Recording(**arguments | changes)

    def disturbances_as_inputs(self) -> "Recording":
        """Return the recording as a model sees it, with the columns of d behind those of u."""
        if self.d is None:
            return self
        unmoved = ((0, 0), (0, len(self.disturbances)))
        return self.replace(
            u=np.hstack([self.u, self.d]),
            inputs=[*self.inputs, *(DisturbanceInput(**vars(each)) for each in self.disturbances)],
            excitation=None if self.excitation is None else np.pad(self.excitation, unmoved),
            d=None,
        )

    def __repr__(self) -> str:
        inputs, disturbances, outputs = (
            [each.name for each in side] for side in (self.inputs, self.disturbances, self.outputs)
        )
        causes = f"{inputs} and the disturbances {disturbances}" if disturbances else inputs
        return f"<Recording of {len(self)} samples, dt={self.dt:g}: {causes} -> {outputs}>"


class DisturbanceInput(Channel):
    """A model's input that is a measured disturbance, so that no error asks to excite it."""


def moved_inputs(recording: Recording) -> int:
    """Return how many inputs are no measured disturbances. They come first."""
    return sum(not isinstance(each, DisturbanceInput) for each in recording.inputs)


def disturbances_apart(recording: Recording) -> Recording:
    """Undo ``Recording.disturbances_as_inputs``."""
    moved = moved_inputs(recording)
    if moved == len(recording.inputs):
        return recording
    return recording.replace(
        u=recording.u[:, :moved],
        inputs=recording.inputs[:moved],
        excitation=None if recording.excitation is None else recording.excitation[:, :moved],
        d=recording.u[:, moved:],
        disturbances=[Channel(**vars(each)) for each in recording.inputs[moved:]],
    )


def as_recordings(data: Recording | Sequence[Recording]) -> list[Recording]:
    """Return what ``fit`` was given as a list, checked to agree in channels and sample time.

    A ``MeasuredResponse`` or a ``control.frd`` becomes one recording, with its ``response`` set.
    """
    recordings = list(data) if isinstance(data, list | tuple) else [data]
    for i, each in enumerate(recordings):
        if not isinstance(each, Recording) and (format := response_format(each, None)):
            log = format.read_response(each, None)
            recordings[i] = log.recordings[0]
            for note in log.notes:
                warnings.warn(note, stacklevel=2)
    checked = [each for each in recordings if isinstance(each, Recording)]
    if not checked or len(checked) < len(recordings):
        raise Error("fit needs a framework.Recording(u=..., y=..., dt=...), or a list of them.")
    first = checked[0]
    for other in checked[1:]:
        if other.response is not first.response:
            raise Error(UNPOOLED)
        same_channels = (
            other.u.shape[1] == first.u.shape[1]
            and other.y.shape[1] == first.y.shape[1]
            and len(other.disturbances) == len(first.disturbances)
        )
        if not same_channels or not math.isclose(other.dt, first.dt, rel_tol=1e-6):
            raise Error(
                "Pooled recordings must have the same channels and sample time dt, "
                f"but {first} differs from {other}."
            )
    return checked


def pooled(recordings: Sequence[Recording]) -> Array:
    """Return the rows [u, y] of all the recordings, one after the other."""
    return np.vstack([np.hstack([each.u, each.y]) for each in recordings])


def mean_of(recordings: Sequence[Recording]) -> tuple[Array, Array]:
    """Return the mean of u and that of y."""
    u, y = (np.vstack([getattr(each, name) for each in recordings]) for name in "uy")
    return u.mean(axis=0), y.mean(axis=0)


def is_computable(recordings: Sequence[Recording]) -> bool:
    """Return whether the values of u and y are small enough to be squared."""
    return all(np.abs(signal).max() <= _HUGE for each in recordings for signal in (each.u, each.y))


def _frozen(value: ArrayLike, name: str) -> Array:
    signal = as_signal(value, name)
    samples, channels = signal.shape
    if channels > samples:
        raise Error(
            f"{name} has shape {signal.shape}: {counted(samples, 'sample')} of {channels} "
            f"channels. Arrays are shaped (samples, channels); if it is transposed, pass {name}.T."
        )
    signal.flags.writeable = False
    return signal


def _named(given: Sequence[Channel | str] | None, signal: str, count: int) -> tuple[Channel, ...]:
    channels = as_channels([f"{signal}{i + 1}" for i in range(count)] if given is None else given)
    if len(channels) != count:
        raise Error(f"{signal} has {counted(count, 'channel')}, but {len(channels)} are named.")
    return channels
