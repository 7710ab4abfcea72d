"""From a log's recordings to the signals that a model is fitted to."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

import framework
from ddc_plugins.model_based._measured.state_space.model import Stretch
from framework import Message, Setting
from framework.arrays import Array

_MOST_VALUES, _MOST_OUTPUTS, _MOST_STRETCHES, _SHORTEST = 40_000, 6, 20, 30
# A disturbance has set in if the outputs then swing this many times as far as before.
_ONSET = 5
# The spectrum holds a signal where it is this many times above its floor. Averaging leaves the
# highest such frequency so many samples a period, and the log so many samples.
_ABOVE_FLOOR, _SAMPLES_PER_PERIOD, _FEWEST_SAMPLES = 8, 6, 200
# Filtering to a band leaves its top so many samples a period. The filter spans so many of those.
_SAMPLES_AT_TOP, _FILTER = 3, 12
# A filter colours the noise, which does not pay for a smaller factor than this.
_WORTH_FILTERING = 3


class Prepared(NamedTuple):
    stretches: list[Stretch]
    """Of unit size, around zero."""
    dt: float
    to_outputs: Array
    """Leads from the stretches' y to the outputs in their own units."""
    kind: Literal["a probing test", "a ringdown", "the outputs alone"]
    notes: list[str]


def require_motion(recordings: Sequence[framework.Recording]) -> None:
    longest = sorted(recordings, key=len, reverse=True)[:_MOST_STRETCHES]
    if not any(np.ptp(each.y, axis=0).any() for each in longest):
        raise framework.Error("No output moves, so the log shows no mode.")


def prepared(recordings: Sequence[framework.Recording], top: float) -> Prepared:
    """``top`` is the highest frequency of interest, in Hz."""
    dt, notes = recordings[0].dt, list[str]()
    longest = sorted(recordings, key=len, reverse=True)[:_MOST_STRETCHES]
    stretches = [Stretch(each.u, each.y) for each in longest]
    u_size, y_size = (
        np.vstack([s[i] - s[i].mean(axis=0) for s in stretches]).std(axis=0) for i in (0, 1)
    )
    u_moves, y_moves = (
        np.max([np.ptp(s[i], axis=0) for s in stretches], axis=0) > 0 for i in (0, 1)
    )
    stretches = [
        Stretch(u[:, u_moves] / u_size[u_moves], y[:, y_moves] / y_size[y_moves])
        for u, y in stretches
    ]
    to_outputs = np.diag(y_size)[:, y_moves]
    kind: Literal["a probing test", "a ringdown", "the outputs alone"] = "a probing test"
    if not u_moves.any():
        onsets = [_onset(each.y) for each in stretches]
        stretches = [Stretch(u[at:], y[at:]) for (u, y), at in zip(stretches, onsets, strict=True)]
        kind = "a ringdown" if _decays(stretches[0].y) else "the outputs alone"
        if onsets[0]:
            notes.append(
                "A disturbance sets in, so the fit starts at its largest swing, "
                f"{onsets[0] * dt:g} s into the data. To choose another part, set "
                + Message(Setting("data", "start"), " and ", Setting("data", "end"), ".")
            )
    factor = int(min(1 / (_SAMPLES_AT_TOP * top * dt), len(stretches[0].y) / _FEWEST_SAMPLES))
    if factor >= _WORTH_FILTERING and kind != "a ringdown":
        # The filter spreads the effect of an input into its own row, so the outputs move down one.
        slow = [_decimated(np.hstack(each), factor) for each in stretches]
        stretches = [Stretch(x[1:, : u_moves.sum()], x[:-1, u_moves.sum() :]) for x in slow]
        dt *= factor
        notes.append(
            f"The signals were filtered and read every {factor} samples, to suit the band."
        )
    # A mean of successive samples has the same modes. That does not hold for a probed plant.
    elif kind != "a probing test" and (factor := _oversampling(stretches[0].y)) > 1:
        stretches = [Stretch(u[: len(y) // factor], _averaged(y, factor)) for u, y in stretches]
        dt *= factor
        notes.append(f"Every {factor} samples were averaged, since the outputs are much slower.")
    stretches = [
        Stretch(u - u.mean(axis=0), y - y.mean(axis=0)) for u, y in stretches if len(y) >= _SHORTEST
    ]
    if not stretches:
        raise framework.Error(
            f"The log is too short to show a mode. It needs {_SHORTEST} samples in a row."
        )

    # Outputs that are copies or sums of others would make the noise singular.
    _, sizes, axes = np.linalg.svd(np.vstack([each.y for each in stretches]), full_matrices=False)
    axes = axes[sizes > 1e-6 * sizes[0]]
    if len(axes) > _MOST_OUTPUTS:
        axes = axes[:_MOST_OUTPUTS]
        notes.append(f"The fit uses the {len(axes)} principal components of the outputs.")
    kept, room = [], _MOST_VALUES // len(axes)
    for u, y in stretches:
        kept += [Stretch(u[:room], y[:room] @ axes.T)] * (room >= _SHORTEST)
        room -= len(y)
    if room < 0 or len(recordings) > len(longest):
        notes.append(f"The fit uses {sum(len(each.y) for each in kept) * dt:g} s of the log.")
    return Prepared(kept, dt, to_outputs @ axes.T, kind, notes)


def _onset(y: Array) -> int:
    """Return the sample of the largest swing, if the outputs were quiet before it. Otherwise 0."""
    swing = np.linalg.norm(y - y[: max(len(y) // 100, 3)].mean(axis=0), axis=1)
    begins = int(np.argmax(swing > swing.max() / 3))
    # The last samples before that may belong to the disturbance already.
    before, after = y[: int(0.8 * begins)], y[begins : begins + max(begins, _SHORTEST)]
    if len(before) < 4 or _size(after) < _ONSET * _size(before):
        return 0
    centred = np.linalg.norm(y[begins:] - np.median(y[begins:], axis=0), axis=1)
    # An oscillation that grows is largest at the end, and is fitted from its first swing.
    return begins + int(np.argmax(centred[: max(len(centred) // 10, 1)]))


def _size(y: Array) -> float:
    return float(np.linalg.norm(y.std(axis=0)))


def _decays(y: Array) -> bool:
    return _size(y[: len(y) // 4 + 1]) > 3 * _size(y[-len(y) // 4 :])


def _oversampling(y: Array) -> int:
    from scipy.signal import welch

    if len(y) < 2 * _FEWEST_SAMPLES:
        return 1
    frequencies, power = welch(y, nperseg=min(len(y) // 6, 1024), axis=0)
    floor = np.median(power[len(power) // 2 :], axis=0)
    highest = frequencies[np.any(power > _ABOVE_FLOOR * floor, axis=1)].max(initial=0.0)
    return int(min(1 / (_SAMPLES_PER_PERIOD * highest), len(y) / _FEWEST_SAMPLES)) if highest else 1


def _averaged(y: Array, factor: int) -> Array:
    return np.asarray(y[: len(y) // factor * factor].reshape(-1, factor, y.shape[1]).mean(axis=1))


def _decimated(y: Array, factor: int) -> Array:
    """Unlike a mean, this keeps a faster mode from folding into the band."""
    from scipy.signal import firwin, upfirdn

    taps = firwin(_FILTER * factor + 1, 1 / factor, window=("kaiser", 6))
    return np.asarray(upfirdn(taps, y - y.mean(axis=0), down=factor, axis=0)[_FILTER:-_FILTER])
