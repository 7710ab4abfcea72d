"""Recordings made ready for regression: checked, normalised and compressed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import framework
from framework.arrays import Array
from framework.hankel import triangular_factor

# An input pattern weaker than this, relative to the strongest, counts as absent.
_WEAKEST_EXCITATION = 1e-7
# An input is an exact function of the other signals if less than this share of it is its own.
_WEAKEST_NOVELTY = 1e-10


@dataclass(frozen=True, kw_only=True)
class HankelData:
    """The Hankel matrix of z = ([y; u] - centre) / scale, reduced to its triangular factor."""

    factor: Array
    """Upper triangular, with a column per entry of a window. Any constant term is projected out."""
    means: Array
    """The column means that were projected out; zero without a constant term."""
    centre: Array
    scale: Array
    rounding: float
    """Singular values below this fraction of the largest are rounding error."""
    outputs: int


def hankel_data(recordings: Sequence[framework.Recording], depth: int, affine: bool) -> HankelData:
    """Compress windows of ``depth`` samples, or say why these data cannot support a fit."""
    signals = [np.hstack([each.y, each.u]) for each in recordings]
    first = recordings[0]
    _require_enough(recordings, depth, affine)

    pooled = np.vstack(signals)
    constant = np.ptp(pooled, axis=0) == 0
    for channel, still in zip(first.inputs, constant[len(first.outputs) :], strict=True):
        if still:
            raise framework.Error(
                f"The input '{channel.name}' is constant, so the recording shows nothing of its "
                "effect. Excite it, for example with white noise or a PRBS."
            )
    centre = np.where(constant, pooled[0], pooled.mean(axis=0)) * affine
    scale = np.sqrt(np.mean((pooled - centre) ** 2, axis=0))
    scale[scale == 0] = 1.0

    factor = triangular_factor(((z - centre) / scale for z in signals), depth, constant=affine)
    means = factor[0, 1:] / factor[0, 0] if affine else np.zeros(len(factor))
    factor = factor[1:, 1:] if affine else factor
    _require_excitation(factor, first, depth)

    # A value far from zero keeps fewer digits of its variation.
    largest = np.max(np.abs(pooled[:, ~constant]) / scale[~constant])
    return HankelData(
        factor=factor,
        means=means,
        centre=centre,
        scale=scale,
        rounding=max(1e-12, float(largest * np.finfo(np.float64).eps)),
        outputs=len(first.outputs),
    )


def _require_enough(recordings: Sequence[framework.Recording], depth: int, affine: bool) -> None:
    inputs, outputs = len(recordings[0].inputs), len(recordings[0].outputs)
    needed = depth * (inputs + outputs) + affine
    found = sum(max(len(each) - depth + 1, 0) for each in recordings)
    if found < needed:
        raise framework.Error(
            f"Too few samples: {' + '.join(str(len(each)) for each in recordings)} samples give "
            f"{found} windows of past + future = {depth}, but {inputs} input(s) and {outputs} "
            f"output(s) need {needed}. Record at least {needed + depth - 1} samples (several times "
            "that if they are noisy), or shorten past or future."
        )


def _require_excitation(factor: Array, recording: framework.Recording, depth: int) -> None:
    inputs, outputs = len(recording.inputs), len(recording.outputs)
    columns = np.arange(len(factor)).reshape(depth, -1)[:, outputs:]
    rank = _rank(factor[:, columns.ravel()])
    if rank < columns.size:
        weak = [
            f"'{channel.name}'"
            for i, channel in enumerate(recording.inputs)
            if _rank(factor[:, columns[:, i]]) < depth
        ]
        cause = f"too simple on {', '.join(weak)}" if weak else "the inputs move together"
        raise framework.Error(
            f"The input is not exciting enough ({cause}): its Hankel matrix has rank {rank}, and "
            f"past + future = {depth} with {inputs} input(s) needs {columns.size}. Use a richer "
            f"signal, independent for each input (white noise, a PRBS, or at least "
            f"{depth // 2 + 1} sinusoids), or shorten past or future."
        )
    # The diagonal holds what is new in each column, given all the columns before it.
    novelty = np.abs(np.diag(factor)) / np.linalg.norm(factor, axis=0).max()
    for channel, new in zip(recording.inputs, novelty[columns[-1]], strict=True):
        if new < _WEAKEST_NOVELTY:
            raise framework.Error(
                f"The input '{channel.name}' is not exciting enough: it follows from the outputs "
                "and earlier inputs alone, as under pure feedback, so its effect cannot be told "
                "from theirs. Add an independent excitation to it."
            )


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(matrix, rtol=_WEAKEST_EXCITATION))
