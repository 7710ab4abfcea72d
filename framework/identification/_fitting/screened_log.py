"""A log whose faulty readings are marked, and the part of it that a fit can afford."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from framework._data.recording import Recording, moved_inputs
from framework._data.response import MeasuredResponse
from framework._errors import counted
from framework.arrays import Array
from framework.identification._fitting.sensor_faults import Mask, SensorFaults, sensor_faults
from framework.identification._spectrum import measured_response

_MOST_SEGMENTS, _WINDOWS = 60, 10
_ZERO_AFTER_ONE_STEP = 25.0
# A spectrum cannot leave readings out. With fewer true ones than this share, it is not believed.
_SOUND = 0.95


@dataclass(frozen=True, eq=False)
class ScreenedLog:
    """The data that an identifier is given.

    Measured disturbances are the last inputs. Readings that are not trusted have been replaced by
    straight lines between their neighbours, and should be left out of a fit.
    """

    recordings: Sequence[Recording]
    trusted: Sequence[Mask]
    """For each recording, which readings to believe, shaped like its y."""
    notes: Sequence[str] = ()
    """Sentences that name what was left out."""
    renewal: int = 1
    """The most samples for which a sensor repeats its reading."""
    clipped_at: Sequence[Array] = ()
    """For each output, the values at which its sensor's range was seen to end."""

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> Self:
        """Mark spikes and the readings of a frozen, clipped or slowly renewed sensor."""
        recordings = [each.disturbances_as_inputs() for each in recordings]
        starts = np.cumsum([0, *map(len, recordings)])[:-1].tolist()
        u, y = (np.vstack([getattr(each, name) for each in recordings]) for name in "uy")
        faults = [sensor_faults(column, u, starts) for column in y.T]
        notes = [
            note
            for channel, each, column in zip(recordings[0].outputs, faults, y.T, strict=True)
            for note in _notes(f"'{channel.name}'", each, column)
        ]
        trusted = np.split(np.column_stack([each.trusted for each in faults]), starts[1:])
        bridged = [_bridged(*each) for each in zip(recordings, trusted, strict=True)]
        ends = [np.unique(column[each.clipped]) for each, column in zip(faults, y.T, strict=True)]
        return cls(bridged, trusted, notes, max(each.renewal for each in faults), ends)

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return self.recordings[0].dt

    @property
    def moved_inputs(self) -> int:
        """The number of inputs that are no measured disturbances."""
        return moved_inputs(self.recordings[0])

    @property
    def samples(self) -> int:
        """The number of rows in all recordings."""
        return sum(map(len, self.recordings))

    @functools.cached_property
    def spreads(self) -> tuple[Array, Array]:
        """The standard deviation of each input and of each output, or 1 if it is constant."""
        u, y = (np.vstack([getattr(each, name) for each in self.recordings]) for name in "uy")
        u_spread, y_spread = (np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0) for x in (u, y))
        return u_spread, y_spread

    @functools.cached_property
    def response(self) -> MeasuredResponse | None:
        """The frequency response that it shows without a model, if its test is rich enough."""
        is_sound = np.vstack(self.trusted).mean(axis=0).min() > _SOUND
        is_given = self.recordings[0].response is not None
        return measured_response(self.recordings) if is_sound or is_given else None

    def most_excited(self, rows: int) -> Self:
        """Return a log of at most about so many rows, in which the inputs move most."""
        longest = max(map(len, self.recordings))
        if longest * len(self.recordings) <= 2 * rows and self.samples <= rows:
            return self
        # A long recording offers windows that overlap by half, of which two are taken.
        length = longest if longest <= rows else rows // 2
        offered = [
            (self._excitation(each.u[start : start + length]), i, int(start))
            for i, each in enumerate(self.recordings)
            for start in np.linspace(
                0, max(len(each) - length, 0), 1 + 2 * (len(each) // (length + 1))
            ).astype(int)
        ]
        taken: list[tuple[int, slice]] = []
        for _, i, start in sorted(offered, reverse=True):
            if all(i != j or abs(start - part.start) >= length for j, part in taken):
                taken.append((i, slice(start, start + length)))
            if len(taken) >= min(max(rows // length, 2), _MOST_SEGMENTS):
                break
        return self._parts(taken)

    def spanning(self, rows: int, shortest: int) -> Self:
        """Return a log of about so many rows, in windows that visit every level of every signal."""
        if max(map(len, self.recordings)) * len(self.recordings) <= rows:
            return self
        length = min(max(rows // _WINDOWS, shortest), rows // 2, max(map(len, self.recordings)))
        both = [np.hstack([each.u, each.y]) for each in self.recordings]
        low, size = np.vstack(both).min(axis=0), np.ptp(np.vstack(both), axis=0) * 1.001 + 1e-300
        offered = [
            (i, slice(k, k + length)) for i, x in enumerate(both) for k in range(0, len(x), length)
        ]
        # What a window shows of a level grows with its time there, and with the inputs' moves.
        shown, taken = [], list[int]()
        for i, part in offered:
            levels = (_WINDOWS * ((both[i][part] - low) / size + np.arange(len(low)))).astype(int)
            moves = np.linalg.norm(self.recordings[i].u[part].std(axis=0) / self.spreads[0])
            shown.append(
                np.bincount(levels.ravel(), minlength=_WINDOWS * len(low)) * (moves + 0.01)
            )
        for _ in range(min(rows // length, len(offered), _MOST_SEGMENTS)):
            worth = np.log1p(np.add(shown, sum(shown[i] for i in taken))).sum(axis=1)
            worth[taken] = -np.inf
            taken.append(int(worth.argmax()))
        return self._parts([offered[i] for i in taken])

    def _parts(self, taken: list[tuple[int, slice]]) -> Self:
        taken.sort(key=lambda each: (each[0], each[1].start))
        recordings = [self.recordings[i][part] for i, part in taken]
        trusted = [self.trusted[i][part] for i, part in taken]
        return dataclasses.replace(self, recordings=recordings, trusted=trusted)

    def _excitation(self, u: Array) -> float:
        return float(np.log(len(u) * (u.var(axis=0) / self.spreads[0] ** 2 + 1e-3)).sum())


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The rows of a log that a fit works on, as means over blocks of ``factor`` samples.

    Signals are shaped (channels, segments, rows), in standard deviations from a segment's first
    row. A short segment is padded with rows that are not trusted.
    """

    source: ScreenedLog
    """The same rows, at the log's own sample time."""
    factor: int
    u_scale: Array
    y_scale: Array
    skipped: int = 0
    """So many rows at the start of each segment are not trusted."""

    MOST_ROWS: ClassVar = 6000
    """A fit works on about this many rows."""
    MANY_MOVES: ClassVar = 8
    """After so many moves, the start of a log and a ramp no longer blur the response."""

    @classmethod
    def of(cls, log: ScreenedLog, factor: int) -> Self:
        """Return the log's most excited part, in blocks of about ``factor`` samples."""
        # An odd block has a middle sample.
        factor = max(factor - 1 + factor % 2, 1)
        return cls(log.most_excited(cls.MOST_ROWS * factor), factor, *log.spreads)

    @classmethod
    def suited_to(cls, log: ScreenedLog, time_scales: Array, dead_times: Array) -> Self:
        """Average as far as paths with these times, in samples, bear it."""
        factor = min(max(dead_times.min() / 4, time_scales.min() / 300), time_scales.min() / 50)
        excerpt = cls.of(log, math.floor(min(factor, max(map(len, log.recordings)) / 600)))
        if excerpt.moves.max() < cls.MANY_MOVES:
            return excerpt
        # The first rows answer inputs from before the log. Among many moves they can be spared.
        rows = min(math.ceil(dead_times.max() / excerpt.factor) + 1, excerpt.u.shape[-1] // 3)
        return dataclasses.replace(excerpt, skipped=rows)

    @functools.cached_property
    def moves(self) -> Array:
        """For each input, the number of equal steps that would spread its changes as widely."""
        squares = np.diff(self.u) ** 2 + 1e-100
        return np.asarray(squares.sum(axis=(1, 2)) ** 2 / np.sum(squares**2, axis=(1, 2)))

    @property
    def zero_penalty(self) -> Array:
        """For each input, the further evidence that a zero in one of its paths needs.

        After few steps, a pole and a zero can pass a wandering load off as the response.
        """
        return np.asarray(_ZERO_AFTER_ONE_STEP / np.sqrt(self.moves))

    @functools.cached_property
    def u(self) -> Array:
        """The inputs."""
        return self.of_inputs([each.u for each in self.source.recordings])

    @functools.cached_property
    def y(self) -> Array:
        """The outputs."""
        return self.of_outputs([each.y for each in self.source.recordings])

    @functools.cached_property
    def trusted(self) -> Mask:
        """Which rows of ``y`` a fit may use."""
        trusted = self._blocks(self.source.trusted, 0, "constant") > 0
        trusted[:, :, : self.skipped] = False
        return trusted

    def of_inputs(self, segments: Sequence[Array]) -> Array:
        """Return signals like the source's u in the form of ``u``."""
        # A block of u begins in the middle of its block of y, as a row's u does at its y.
        relative = [(each - each[0]) / self.u_scale for each in segments]
        return self._blocks(relative, self.factor // 2, "edge")

    def of_outputs(self, segments: Sequence[Array]) -> Array:
        """Return signals like the source's y in the form of ``y``."""
        return self._blocks([(each - each[0]) / self.y_scale for each in segments], 0, "edge")

    def _blocks(self, segments: Sequence[Array] | Sequence[Mask], skip: int, mode: str) -> Array:
        counts = [(len(each) - self.factor // 2) // self.factor for each in segments]
        result = np.zeros((segments[0].shape[1], len(segments), max(counts)))
        for i, (each, count) in enumerate(zip(segments, counts, strict=True)):
            if count > 0:
                blocks = each[skip : skip + count * self.factor].reshape(count, self.factor, -1)
                result[:, i, :count] = blocks.mean(axis=1).T
                result[:, i, count:] = result[:, i, count - 1 : count] if mode == "edge" else 0.0
        return result


def _bridged(recording: Recording, trusted: Mask) -> Recording:
    if trusted.all():
        return recording
    y, rows = recording.y.copy(), np.arange(len(recording))
    for column, good in zip(y.T, trusted.T, strict=True):
        if good.any():
            column[~good] = np.interp(rows[~good], rows[good], column[good])
    return recording.replace(y=y)


def _notes(name: str, faults: SensorFaults, y: Array) -> Iterator[str]:
    def rows(mask: Mask) -> str:
        samples = counted(int(mask.sum()), "sample")
        return f"{samples}, the first being number {np.argmax(mask) + 1}"

    if faults.spikes.any():
        worst = y[faults.spikes][np.argmax(np.abs(y[faults.spikes] - np.median(y)))]
        yield (
            f"{name} has spikes in {rows(faults.spikes)}, which reach {worst:.6g}. They were left "
            "out of the model."
        )
    if faults.frozen.any():
        yield (
            f"The sensor of {name} is frozen in {rows(faults.frozen)}. They were left out of the "
            "model."
        )
    if faults.clipped.any():
        limits = " and ".join(f"{each:.6g}" for each in np.unique(y[faults.clipped]))
        yield (
            f"The sensor of {name} is clipped at {limits} in {rows(faults.clipped)}. They were "
            "left out of the model. Keep the set point inside the sensor's range."
        )
    if faults.renewal > 1:
        yield (
            f"The sensor of {name} is renewed only every {faults.renewal} samples, and held in "
            "between. The repeated readings were left out of the model."
        )
