"""Which part of a log the controller learns from, and which is held out to judge it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from framework._data.logs.log import Log
from framework._data.logs.row_timing import first_samples, training_samples
from framework._data.recording import Recording, is_computable, moved_inputs, pooled
from framework._errors import Error
from framework.identification import Identification
from framework.identification._models.excited_band import input_energy

# An input that first moves later than this share of the log needs the rest to show its effect.
_LATE = 0.4
_FEWEST_MOVES = 4
_FAIR_SHARE, _MOST_OF_THE_RANGE = 0.3, 0.97
# Chance leaves more than this share of the energy at a frequency in the first 70 % of a test.
_SOME_ENERGY = 0.03


class Split(NamedTuple):
    """The parts of a log, from ``split_log``."""

    whole: Sequence[Recording]
    judged: Sequence[Recording]
    """The log without any idle tail."""
    training: Sequence[Recording]
    """Its first 70 %."""
    learned_from: Sequence[Recording]
    """What the controller is fitted to."""
    notes: list[str]


def split_log(log: Log, refit: bool = False, models: Identification | None = None) -> Split:
    """Return the part of a log that a controller learns from, and the part that is held out.

    Args:
        log: The log.
        refit: Whether the controller learns from all of it.
        models: Those of the whole log. If they are not linear, it must learn of the whole range.

    Returns:
        The recordings to fit to as ``learned_from``, and ``notes`` on how they were chosen.

    Raises:
        Error: The log is too short, or its values are too large.
    """
    recordings = [each.disturbances_as_inputs() for each in log.recordings]
    if not is_computable(recordings):
        raise Error("Its values are too large to compute with.")
    if log.response:
        return Split(recordings, recordings, recordings, recordings, [])
    total, notes = sum(map(len, recordings)), []
    moves = [_moves(recordings, j) for j in range(moved_inputs(recordings[0]))]
    judged, every = recordings, np.unique(np.concatenate(moves))
    if len(every) >= _FEWEST_MOVES:
        end = int(every[-1] + np.diff(every).max())
        if end < 0.75 * total and every[-1] < training_samples(recordings):
            judged = first_samples(recordings, end)
            notes.append(
                f"The inputs rest after sample {every[-1] + 1}. So the validation data are "
                f"the last 30 % of the first {end} samples, where they still move."
            )
    training = first_samples(judged, training_samples(judged))
    if not training:
        raise Error("It is too short.")
    late = [
        j for j, each in enumerate(moves) if len(each) and each[0] > _LATE * sum(map(len, judged))
    ]
    if refit:
        notes.append("The controller was then fitted again, to all samples.")
    elif late:
        name = recordings[0].inputs[late[0]].name
        notes.append(
            f"'{name}' first moves late in the log, so the controller was fitted to all samples."
        )
    elif refit := bool(models and not models.is_linear and not _covers(training, recordings)):
        notes.append(
            "The plant is not linear, and the training data do not cover its logged range. So the "
            "controller was fitted to all samples."
        )
    elif refit := bool(models and not _covers_the_band(training, models)):
        notes.append(
            "The training data do not cover the band of frequencies of the test. So the controller "
            "was fitted to all samples."
        )
    return Split(recordings, judged, training, recordings if refit or late else training, notes)


def _covers(part: Sequence[Recording], whole: Sequence[Recording]) -> bool:
    """Whether it has a fair share of the samples in each fifth of every signal's range."""
    for own, every in zip(pooled(part).T, pooled(whole).T, strict=True):
        counts, edges = np.histogram(every, 5)
        if np.any(np.histogram(own, edges)[0] < _FAIR_SHARE * counts):
            return False
        if np.ptp(own) < _MOST_OF_THE_RANGE * np.ptp(every):
            return False
    return True


def _covers_the_band(part: Sequence[Recording], models: Identification) -> bool:
    """Whether it has some of the energy in each half octave, which a sweep's start lacks."""
    if models.response is None:
        return True
    low, high = 2 * np.pi * models.log.dt * np.array(models.response.band)
    edges = np.geomspace(low, high, 2 + int(2 * np.log2(high / low)))
    own, every = (input_energy(each, edges) for each in (part, models.log.recordings))
    return bool(np.all(own >= _SOME_ENERGY * every))


def _moves(recordings: Sequence[Recording], j: int) -> NDArray[np.intp]:
    """The samples, counted through all recordings, at which an input enters another band."""
    u = np.concatenate([each.u[:, j] for each in recordings])
    # The bands are a fifth of its range wide, and centred on where it starts and where it ends.
    crossings = [
        np.diff(np.round(5 * (u - level) / (np.ptp(u) or 1.0))) != 0 for level in u[[0, -1]]
    ]
    first, last = (np.flatnonzero(each) + 1 for each in crossings)
    return np.asarray(
        last[last >= first[0]] if len(first) and len(last) and last[-1] >= first[0] else first
    )
