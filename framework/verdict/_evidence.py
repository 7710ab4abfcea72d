"""Everything that a check may read: the log, its models, the controller and its loops."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from framework._components.protocols import Controller
from framework._data.logs.log import Log
from framework._data.recording import Recording, is_computable, moved_inputs
from framework._experiment.loop import keeps_growing
from framework.channels import Channel
from framework.identification import Identification
from framework.identification._excitation import InputActivity, activity_of, all_moves
from framework.identification._feedback import share_of_feedback
from framework.lti._doubt import Doubt, doubt_about
from framework.models import OperatingPoint
from framework.reporting import apart
from framework.tuning._robustness import Robustness
from framework.verdict._preview import Preview


@dataclass(frozen=True, eq=False, kw_only=True)
class JudgedLoop:
    """A controller in closed loop with the models of a log, at one operating point."""

    point: OperatingPoint
    robustness: Robustness | None
    """Its margins. None where the controller does not act like a linear one."""
    preview: Preview | None = None
    """Its simulation. Every loop of a design has one, but that of a rival may not."""

    @property
    def held(self) -> float:
        """The share of the plausible models with a stable loop: by Nyquist, or by simulation."""
        if self.robustness or not (preview := self.preview):
            return self.robustness.held if self.robustness else math.nan
        return float(np.mean([preview.settles(run) for run in preview.spread or [preview.run]]))

    @property
    def doubt(self) -> Doubt | None:
        """The ``code`` of the gravest reason not to trust it, and whether that is ``fatal``."""
        if self.preview and self.preview.run.diverged:
            return doubt_about(self.held, math.inf)
        if margins := self.robustness:
            return doubt_about(self.held, margins.peak, margins.usual_peak, margins.exposure)
        return doubt_about(self.held)

    @property
    def risk(self) -> tuple[float, ...]:
        """A key by which loops sort from the safest to the least safe."""
        doubt, peak = self.doubt, self.robustness.peak if self.robustness else 0.0
        return bool(doubt and doubt.fatal), bool(doubt), -self.held, peak


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """What is known of a log, and of the controller that was designed from it.

    The inputs of every recording and model here end with any measured disturbances.

    Example:
        >>> from framework.logs import Log
        >>> recording = Recording(u=[0, 0, 1, 1], y=[0, 0, 0, 2], d=[5, 6, 6, 5])
        >>> evidence = Evidence(log=Log([recording]))
        >>> [each.name for each in evidence.inputs], evidence.activity[0].moves
        (['u1'], 1)
    """

    log: Log
    learned_from: Sequence[Recording] = ()
    """The part of the log that the controller was fitted to. Unset: all of it."""
    models: Identification | None = None
    """The models of the whole log."""
    controller: Controller | None = None
    """The fitted controller."""
    warnings: Sequence[str] = ()
    """What it warned of while it was fitted."""
    loops: Sequence[JudgedLoop] = ()
    """The closed loop at each operating point. The middle of the logged range comes first."""

    def __post_init__(self) -> None:
        whole = [each.disturbances_as_inputs() for each in self.log.recordings]
        part = [each.disturbances_as_inputs() for each in self.learned_from]
        object.__setattr__(self, "log", dataclasses.replace(self.log, recordings=whole))
        object.__setattr__(self, "learned_from", part or whole)

    @property
    def inputs(self) -> tuple[Channel, ...]:
        """The inputs that a controller moves."""
        first = self.log.recordings[0]
        return first.inputs[: moved_inputs(first)]

    @property
    def disturbances(self) -> tuple[Channel, ...]:
        """The measured disturbances."""
        return self.log.recordings[0].inputs[len(self.inputs) :]

    @property
    def outputs(self) -> tuple[Channel, ...]:
        """The outputs."""
        return self.log.recordings[0].outputs

    @functools.cached_property
    def activity(self) -> list[InputActivity]:
        """How often and how fast each input and measured disturbance moves in ``learned_from``.

        It is empty if the log is too short, or its values too large, to compute with.
        """
        if not is_computable(self.log.recordings) or max(map(len, self.learned_from)) < 2:
            return []
        count = len(self.inputs + self.disturbances)
        return [activity_of(self.learned_from, i) for i in range(count)]

    @property
    def moves(self) -> list[int]:
        """How often each input and disturbance steps or ramps in the whole log, however little."""
        segments = (each.u.T for each in self.log.recordings)
        return list(map(all_moves, zip(*segments, strict=True)))

    @functools.cached_property
    def runs_away(self) -> bool:
        """Whether an output grows exponentially in the log."""
        outputs = (each.y for each in self.log.recordings)
        return any(keeps_growing(y - y[0], np.zeros_like(y[:1])) for y in outputs)

    @functools.cached_property
    def feedback_share(self) -> float:
        """How far the inputs follow from the outputs alone. It is near 1 for a closed loop that
        nothing excites, and 0 if the log holds a set point or a test signal that moves."""
        recordings = self.log.recordings
        known = (signal for each in recordings for signal in (each.r, each.excitation))
        is_excited = any(each is not None and np.ptp(each, axis=0).any() for each in known)
        if is_excited or not is_computable(recordings):
            return 0.0
        # A shift has moved the y from which a controller would have computed u into the next row.
        lead = self.log.shifted and self.log.is_timing_unclear
        return share_of_feedback(recordings, len(self.inputs), lead)

    def place_of(self, point: OperatingPoint) -> str:
        """Return where a point lies, in words that can follow "at"."""
        channels = self.outputs + self.inputs + self.disturbances
        rows = np.vstack([np.hstack([each.y, each.u]) for each in self.log.recordings])
        values = zip(channels, np.append(point.y, point.inputs), rows.T, strict=True)
        told = [
            f"'{each.name}' {apart([value, logged.min(), logged.max()])[0]} {each.unit}".strip()
            for each, value, logged in values
        ]
        return f"{point.name or 'an operating point'} ({', '.join(told)})"
