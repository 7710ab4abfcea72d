"""The signals that stand for a frequency response, for the methods that learn from signals."""

import numpy as np

from ddc_plugins.log_formats._response.sampling import FEWEST_FREQUENCIES
from framework.arrays import Array
from framework.identification import MeasuredResponse

# The test lasts for two periods of its slowest line, within these numbers of rows.
_FEWEST_ROWS, _MOST_ROWS, _MOST_LINES = 4000, 16_000, 1000
# Noise of this share of the weakest lines gives the data matrices of a method their full rank.
_DITHER = 1e-3


def multisine_test(response: MeasuredResponse, dt: float) -> tuple[Array, Array]:
    """Return u and y in the steady state of a multisine at the response's own frequencies."""
    cycles, random = response.hertz * dt, np.random.default_rng(0)
    rows = int(np.clip(2 / cycles[0], _FEWEST_ROWS, _MOST_ROWS))
    # A line that is slower than the test is long would only be a drift.
    slowest = min(max(cycles[0], 1 / rows), cycles[-FEWEST_FREQUENCIES])
    wanted = np.geomspace(slowest, cycles[-1], _MOST_LINES)
    lines = np.unique(np.searchsorted(cycles, wanted).clip(max=len(cycles) - 1))
    gains, inputs = response.values[lines], response.values.shape[2]
    to_signals = np.hstack([np.broadcast_to(np.eye(inputs), (len(lines), inputs, inputs)), gains])
    # Every octave gets the same power, however the frequencies are spaced.
    sizes = np.sqrt(np.gradient(np.log(cycles[lines])))[:, np.newaxis]
    phasors = sizes * np.exp(2j * np.pi * random.random((len(lines), inputs)))
    amplitudes = np.einsum("lsi,li->ls", to_signals, phasors / np.linalg.norm(sizes))
    times = np.array_split(np.arange(rows), rows // 500)
    waves = (np.exp(2j * np.pi * np.outer(each, cycles[lines])) for each in times)
    signals = np.vstack([(each @ amplitudes).real for each in waves])
    weakest = np.quantile(np.linalg.norm(to_signals, axis=2), 0.1, axis=0)
    signals += _DITHER * weakest * random.normal(size=signals.shape)
    # A response is about deviations, so the operating point is zero.
    u, y = np.hsplit(signals - signals.mean(axis=0), [inputs])
    return u, y
