"""Checks that turn what a user passes into float64 arrays of a known shape."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from framework._errors import Error, counted

__all__ = [
    "Array",
    "as_bounds",
    "as_forecast",
    "as_reference",
    "as_sample",
    "as_signal",
    "per_channel",
]

Array: TypeAlias = NDArray[np.float64]
"""A NumPy array of float64. A signal is shaped (samples, channels)."""


def as_signal(value: ArrayLike, name: str, channels: int | None = None) -> Array:
    """A finite copy shaped (samples, channels). A 1-D array is one channel."""
    signal = _as_floats(value, name)
    given = signal.shape
    if signal.ndim == 1:
        signal = signal[:, np.newaxis]
    if signal.ndim != 2 or signal.size == 0 or channels not in (None, signal.shape[1]):
        hint = " Is it transposed?" if len(given) == 2 and given[0] == channels else ""
        expected = f"(samples, {channels or 'channels'})"
        raise Error(f"{name} must have shape {expected}, but has shape {given}.{hint}")
    if not np.isfinite(signal).all():
        rows, columns = np.nonzero(~np.isfinite(signal))
        raise Error(
            f"{name} holds {counted(len(rows), 'NaN or infinite value')}, the first in row "
            f"{rows[0]}, column {columns[0]}. Every value must be a finite number."
        )
    return signal


def as_sample(value: ArrayLike, name: str, channels: int, *, finite: bool = True) -> Array:
    """A copy of one sample, shaped (channels,). With ``finite=False`` it may hold NaN."""
    sample = _as_floats(value, name)
    if sample.size != channels:
        raise Error(f"{name} must have shape ({channels},), but has shape {sample.shape}.")
    if finite and np.count_nonzero(np.isfinite(sample)) < channels:
        raise Error(f"{name} must be finite, without NaN, but is {sample.tolist()}.")
    return sample if sample.ndim == 1 else sample.reshape(channels)


def as_reference(value: ArrayLike, outputs: int) -> Array:
    """The ``reference`` of a controller's ``step`` as rows r(k), r(k+1), ..., at least one.

    A 1-D array is a set point if there are several outputs, and rows if there is one.
    """
    reference = _as_floats(value, "reference")
    fits = reference.size and reference.shape[-1:] == (outputs,) and reference.ndim <= 2
    if fits and np.count_nonzero(np.isfinite(reference)) == reference.size:
        return reference.reshape(-1, outputs)
    if reference.ndim == 0 or (reference.ndim == 1 and outputs > 1):
        reference = per_channel(reference, "reference", outputs)[np.newaxis]
    return as_signal(reference, "reference", outputs)


def as_forecast(value: ArrayLike, disturbances: int) -> Array:
    """The ``disturbance`` of a controller's ``step`` as rows d(k), d(k+1), ..., at least one.

    A 1-D array is one row if there are several disturbances, and rows if there is one. Values that
    are not finite are kept.
    """
    given = _as_floats(value, "disturbance")
    rows = given.reshape(-1, 1) if given.ndim < 2 and disturbances == 1 else np.atleast_2d(given)
    if rows.ndim != 2 or rows.shape[1] != disturbances or not rows.size:
        raise Error(
            f"disturbance must have shape ({disturbances},), or (samples, {disturbances}) for a "
            f"forecast, but has shape {given.shape}."
        )
    return rows


def per_channel(value: ArrayLike, name: str, channels: int) -> Array:
    """An option that is one number for all channels, or one for each, shaped (channels,)."""
    values = _as_floats(value, name)
    if values.shape not in ((), (1,), (channels,)):
        raise Error(
            f"{name} has {values.size} values for {counted(channels, 'channel')}. "
            "Give one number, or one per channel."
        )
    return np.broadcast_to(values, channels).copy()


def as_bounds(
    low: ArrayLike | None, high: ArrayLike | None, signal: str, channels: int | None = None
) -> tuple[Array, Array]:
    """The options ``<signal>_min`` and ``<signal>_max`` per channel. None means unbounded."""
    low = -np.inf if low is None else low
    high = np.inf if high is None else high
    channels = channels or max(np.size(low), np.size(high))
    lower = per_channel(low, f"{signal}_min", channels)
    upper = per_channel(high, f"{signal}_max", channels)
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise Error(
            f"The bounds {signal}_min={low!r} and {signal}_max={high!r} leave no value between "
            f"them. {signal}_min must be a number no greater than {signal}_max on every channel."
        )
    return lower, upper


def _as_floats(value: ArrayLike, name: str) -> Array:
    # This runs several times in every step of a loop, nearly always on an array that is right.
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value.copy()
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind in "cmM":
            raise TypeError(f"got {'None' if value is None else array.dtype}")
        if isinstance(value, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(value), np.nan, array)
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise Error(f"{name} must be a rectangular array of real numbers ({error}).") from None
