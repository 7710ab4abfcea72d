"""The warnings of a running loop."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddc_plugins.links._row import Channels, Row
from ddc_plugins.links._watching.design import (
    Design,
    allowed_inputs,
    design_of,
    time_to_compare,
    tracked_outputs,
)
from ddc_plugins.links._watching.detector import Detector, Sample
from ddc_plugins.links._watching.levels import FrozenReading, OutsideRange, Saturation
from ddc_plugins.links._watching.mismatch import Mismatch, ModelCheck
from ddc_plugins.links._watching.oscillation import Forcing, Oscillation
from framework import Finding
from framework.supervision import OVERLOAD

# The least swing that counts, as a share of the logged range. An input carries amplified noise.
_OUTPUT_SWING, _INPUT_SWING = 0.08, 0.25
# A test commonly moves an input by this share of the distance between its bounds.
_TESTED_SHARE = 0.2
# A control error below this share of the logged range does not matter.
_TOLERANCE = 0.02
# How far a signal may be outside the logged range, as a share of it, and for how many response
# times. An input overshoots in an ordinary response, and must also make up for loads.
_OUTPUT_LEEWAY, _INPUT_LEEWAY = (0.1, 0.25), (0.25, 2.0)
# Noise may take a signal outside for a few samples.
_LEAST_PATIENCE = 5.0
# A fault that returns is warned of again after so many response times without it.
_QUIET = 20.0


@dataclass
class _Occurrence:
    text: str
    first: float
    """In seconds."""
    samples: int = 0
    last: int = 0
    """The number of the last sample at which the fault was present."""


class Watch:
    """Warns of a loop that oscillates, leaves its design's range or stops matching its model.

    The controller is only read, and only here. ``notes`` says what cannot be watched with it.
    """

    def __init__(self, controller: object, channels: Channels) -> None:
        design = design_of(controller, channels)
        self._dt, self._quiet = channels.dt, _QUIET * design.response_time
        first_d, first_y = len(channels.inputs), len(channels.inputs + channels.disturbances)
        self._tracked = tracked_outputs(controller, channels)
        self._set_points = self._no_set_points = [math.nan] * len(design.low)
        self._first_y = first_y
        self._model = _model_check(controller, design)
        margins = np.nan_to_num(design.span) * _OUTPUT_SWING / 4
        self._forcing = Forcing(margins.tolist(), range(first_d, first_y))
        self._detectors = list(self._detectors_for(controller, channels, design))
        self._occurred: dict[int, _Occurrence] = {}
        self._sample = 0
        self.notes: Sequence[str] = list(_notes(channels, design, self._model is not None))

    def _detectors_for(
        self, controller: object, channels: Channels, design: Design
    ) -> Iterator[Detector]:
        time, first_y, spans = design.response_time, self._first_y, design.span.tolist()
        tolerances = {i: _TOLERANCE * np.nan_to_num(spans[i]) for i in range(first_y, len(spans))}
        for i, channel in enumerate(channels.outputs, first_y):
            least = _OUTPUT_SWING * float(np.nan_to_num(spans[i]))
            yield Oscillation(channel, i, least, time, self._forcing, channels.dt)
            yield FrozenReading(channel, i)
            if self._model:
                yield Mismatch(channel, i - first_y, self._model)
        for i, (low, high) in enumerate(allowed_inputs(controller, channels).T.tolist()):
            span = _TESTED_SHARE * (high - low) if math.isnan(spans[i]) else spans[i]
            channel = channels.inputs[i]
            if low < high:
                yield Oscillation(channel, i, _INPUT_SWING * span, time, self._forcing, channels.dt)
                yield Saturation(channel, i, (low, high), tolerances, time)
        for i, channel in enumerate(channels.inputs + channels.disturbances + channels.outputs):
            share, patience = _INPUT_LEEWAY if i < len(channels.inputs) else _OUTPUT_LEEWAY
            if not math.isnan(spans[i]):
                ends = design.low.item(i), design.high.item(i)
                yield OutsideRange(
                    channel, i, ends, share * spans[i], max(patience * time, _LEAST_PATIENCE)
                )

    def observe(self, row: Row) -> Sequence[Finding]:
        """Take the next row, and return what is newly to be warned of."""
        values = row.u.tolist() + row.d.tolist() + row.y.tolist()
        if not sum(map(abs, values)) < OVERLOAD:
            values = [each if abs(each) < OVERLOAD else math.nan for each in values]
        set_points = self._no_set_points
        if row.mode == "control":
            set_points, wanted = self._set_points.copy(), row.set_point.tolist()
            for i in self._tracked:
                if abs(wanted[i]) < OVERLOAD:
                    set_points[self._first_y + i] = wanted[i]
        self._set_points = set_points
        sample, new = Sample(values, set_points, row.mode), []
        self._sample += 1
        self._forcing.advance(sample)
        if self._model:
            self._model.advance(sample)
        for i, detector in enumerate(self._detectors):
            if detector.holds(sample):
                known = self._occurred.get(i)
                if known is None or self._sample - known.last > self._quiet:
                    text = detector.describe()
                    new.append(Finding(detector.code, text, remedies=detector.remedies))
                    known = self._occurred.setdefault(i, _Occurrence(text, row.time))
                known.samples, known.last = known.samples + 1, self._sample
        return new

    @property
    def active(self) -> Sequence[str]:
        """The codes of the faults that are present now."""
        present = (i for i, each in self._occurred.items() if each.last == self._sample)
        return list(dict.fromkeys(self._detectors[i].code for i in present))

    @property
    def findings(self) -> Sequence[Finding]:
        """One for each fault and channel that has occurred, the earliest first."""
        return [
            Finding(
                self._detectors[i].code,
                f"{each.text} That was noticed at {each.first:.6g} s, and held for "
                f"{each.samples * self._dt:.6g} s in all"
                f"{', until the end' if each.last == self._sample else ''}.",
                remedies=self._detectors[i].remedies,
            )
            for i, each in self._occurred.items()
        ]


def _model_check(controller: object, design: Design) -> ModelCheck | None:
    if design.basis is None or not np.isfinite(design.low).all():
        return None
    try:
        time = time_to_compare(controller, design.basis, design.response_time)
        return ModelCheck(design.basis, time)
    except np.linalg.LinAlgError:
        return None


def _notes(channels: Channels, design: Design, has_check: bool) -> Iterator[str]:
    if design.basis is None:
        yield (
            "The controller's file holds no model of these channels, so a change of the plant is "
            "not watched for, and nothing is predicted. The file of a new design has one."
        )
    elif not has_check:
        yield (
            "The design does not tell how closely the plant should follow its model, so a change "
            "of the plant is not watched for."
        )
    every = channels.inputs + channels.disturbances + channels.outputs
    if unknown := [
        f"'{x.name}'" for x, span in zip(every, design.span, strict=True) if math.isnan(span)
    ]:
        yield f"No range of {', '.join(unknown)} is known from the design, so none is watched."
