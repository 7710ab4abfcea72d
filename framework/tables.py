"""Recordings and runs as the columns that ``Report.tables`` takes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from framework._data.recording import Recording, pooled
from framework._experiment.run import Run
from framework.arrays import Array
from framework.channels import Channel

__all__ = ["columns", "pooled", "recording_table", "run_table", "time_column"]


def columns(channels: Sequence[Channel], signal: Array, prefix: str = "") -> dict[str, ArrayLike]:
    """Return each column of a signal under its channel's name, with the prefix before it."""
    return {prefix + each.name: column for each, column in zip(channels, signal.T, strict=True)}


def time_column(source: Run | Recording, samples: ArrayLike) -> dict[str, ArrayLike]:
    """Return the time of the samples with these numbers, under a name that no channel has."""
    taken = any(
        channel.name == "time" for channel in source.inputs + source.outputs + source.disturbances
    )
    # Rounded, so that 3 * 0.1 is written as 0.3.
    seconds = [float(f"{k * source.dt:.15g}") for k in np.asarray(samples).tolist()]
    return {"time/s" if taken else "time": seconds}


def run_table(run: Run) -> dict[str, ArrayLike]:
    """Return the time, the signals and the reference of a closed loop."""
    return {
        **time_column(run, np.arange(len(run.y))),
        **columns(run.inputs, run.u),
        **columns(run.outputs, run.y),
        **({} if run.d is None else columns(run.disturbances, run.d)),
        **columns(run.outputs, run.reference, "reference/"),
    }


def recording_table(recordings: Sequence[Recording]) -> dict[str, ArrayLike]:
    """Return all signals of the recordings. The time starts again from zero with each."""
    first = recordings[0]
    table = time_column(first, np.concatenate([np.arange(len(each)) for each in recordings]))
    for signal, channels, prefix in (
        ("u", first.inputs, ""),
        ("y", first.outputs, ""),
        ("d", first.disturbances, ""),
        ("r", first.outputs, "reference/"),
        ("excitation", first.inputs, "excitation/"),
    ):
        if getattr(first, signal) is not None:
            rows = np.vstack([getattr(each, signal) for each in recordings])
            table |= columns(channels, rows, prefix)
    return table
