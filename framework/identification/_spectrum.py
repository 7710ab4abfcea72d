"""What a log shows without a model: its frequency response, and the period of its test."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from framework._components.capabilities import installed_with
from framework._data.recording import Recording, as_recordings, is_computable, moved_inputs
from framework._data.response import MeasuredResponse
from framework.arrays import Array

# A test signal is periodic if it repeats to within this share of its RMS value.
_REPEATS = 0.2


class MeasuresResponses(Protocol):
    """An identifier with a method for ``measured_response``, which asks the first installed one."""

    def measure_response(
        self, recordings: Sequence[Recording], moved: int, acting: Sequence[Array] | None, /
    ) -> MeasuredResponse | None:
        """Return the response with its radius. The inputs after ``moved`` are disturbances."""


def measured_response(
    recording: Recording | Sequence[Recording], acting: Sequence[Array] | None = None
) -> MeasuredResponse | None:
    """Estimate the frequency response of a plant from its recordings, without a model.

    Any test will do that moves every input in its own way over a band of frequencies. The
    estimate has no bias in closed loop if the recordings hold their ``excitation`` or ``r``. The
    periods of a periodic test are averaged, and tell noise from nonlinear distortion.

    Args:
        recording: One recording, or a list of them. Measured disturbances are further inputs.
        acting: For each recording, what acted on the plant in the place of its u, such as u less
            the friction. The test signals are still those of the recordings.

    Returns:
        The response at the frequencies that the test shows, or None if it shows too few.

    Example:
        >>> u = np.random.default_rng(0).normal(size=500)
        >>> found = measured_response(Recording(u[1:], 2 * u[:-1], dt=0.1))
        >>> round(found.band[1]), float(np.abs(found.values).mean().round(3))
        (5, 2.0)
    """
    recordings = [each.disturbances_as_inputs() for each in as_recordings(recording)]
    method = next(installed_with("identifier", MeasuresResponses), None)
    if method is None or not (recordings[0].response or is_computable(recordings)):
        return None
    return method.measure_response(recordings, moved_inputs(recordings[0]), acting)


def period_of(signals: Array) -> int | None:
    """Return the samples after which the signals repeat, if the log has two periods or more.

    Args:
        signals: Shaped (samples, channels).

    Example:
        >>> period_of(np.tile([0.0, 1.0, 3.0, -2.0, 0.5], 4)[:, np.newaxis])
        5
    """
    from scipy.signal import correlate

    x = (signals - signals.mean(axis=0)) / (signals.std(axis=0) + 1e-100)
    half = len(x) // 2
    last = x[-half:]
    energy = np.cumsum(np.append(0.0, np.sum(x**2, axis=1)))
    distance = (
        energy[half:] - energy[:-half] + np.sum(last**2) - 2 * correlate(x, last, "valid")[:, 0]
    )
    mismatch = distance[::-1][: half + 1] / (np.sum(last**2) + 1e-300)
    # A smooth signal also resembles itself a few samples later.
    mismatch[np.maximum.accumulate(mismatch) < 1] = np.inf
    if not mismatch.min() < _REPEATS**2:
        return None
    dip = np.flatnonzero(mismatch <= 1.5 * mismatch.min() + 1e-9)
    dip = dip[dip < 1.5 * dip[0]]
    return int(dip[np.argmin(mismatch[dip])])
