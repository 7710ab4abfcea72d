"""Thinning a long signal for a figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from framework._experiment.run import Run
from framework.arrays import Array

# What a job tells its sweep of its closed loop.
_MOST_OUTPUTS, _MOST_INPUTS, _MOST_POINTS = 3, 2, 1000


def envelope(signal: Array, most_points: int = 4000) -> tuple[Array, Array]:
    """Return the lowest and the highest value of each piece of a long signal, to lose no spike."""
    if len(signal) <= most_points:
        return np.arange(len(signal), dtype=np.float64), signal
    starts = np.linspace(0, len(signal), most_points // 2, endpoint=False).astype(int)
    extremes = [extreme.reduceat(signal, starts) for extreme in (np.minimum, np.maximum)]
    return np.repeat(starts, 2).astype(np.float64), np.column_stack(extremes).ravel()


def traces_of(run: Run | None) -> dict[str, Any]:
    """Return what a job tells its sweep of its run: by label, the times and the values."""
    if run is None or not len(run.y):
        return {}

    def thinned(channels: Sequence[Any], signal: Any) -> dict[str, list[list[float]]]:
        traces = (envelope(column, _MOST_POINTS) for column in signal.T)
        return {
            channel.label: [(run.dt * samples).tolist(), values.tolist()]
            for channel, (samples, values) in zip(channels, traces, strict=False)
        }

    outputs = run.outputs[:_MOST_OUTPUTS]
    return {
        "outputs": thinned(outputs, run.y),
        "references": thinned(outputs, run.reference),
        "inputs": thinned(run.inputs[:_MOST_INPUTS], run.u),
    }
