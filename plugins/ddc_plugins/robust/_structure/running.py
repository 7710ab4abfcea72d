"""One sample of PIDs that work together. The C template `pid.c.jinja` repeats it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ddc_plugins.robust._structure.feedforward import Feedforward
from ddc_plugins.robust._structure.matrices import matrices_of
from ddc_plugins.robust._structure.network import Network
from framework import Recording
from framework.arrays import Array, as_reference, as_sample
from framework.deployment import ExplicitLaw, PidLoop, Wiring, as_history
from framework.feedback import Limited
from framework.lti import Gains
from framework.supervision import bounded
from framework.tuning import LoopData

_AS_MATRICES = (
    "As matrices, the law holds every input while any reading is lost, and has no bounds on the "
    "set point of an inner loop."
)


class Signals(NamedTuple):
    """The channels of a structure, and their operating point."""

    wiring: Wiring
    u_op: Array
    y_op: Array
    d_op: Array
    disturbances: tuple[str, ...]

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> Self:
        """Each channel rests at its nominal value, or else at its mean."""
        first, inputs = recordings[0], len(recordings[0].inputs)
        as_inputs = [each.disturbances_as_inputs() for each in recordings]
        u_op, y_op = LoopData(as_inputs, 0, 0, identifier="auto").operating_point()
        names = tuple(each.label for each in first.disturbances)
        return cls(Wiring.of(first), u_op[:inputs], y_op, u_op[inputs:], names)


def supervise(
    owner: Limited, recordings: Sequence[Recording], signals: Signals, watched: Array
) -> None:
    """Let the owner judge its readings by these data. A plant at rest shows only its noise."""
    excited = [each for each in recordings if np.ptp(each.u, axis=0).any() and not each.response]
    y = np.vstack([each.y for each in excited] or [signals.y_op])
    d = [each.d for each in excited if each.d is not None and signals.disturbances]
    owner.supervise(y, signals.wiring.dt, signals.u_op, np.vstack(d or [signals.d_op]), watched)


class RunningLoops:
    """Runs PID loops in the user's units. Its ``owner`` screens readings and limits the inputs."""

    def __init__(self, owner: Limited, loops: Sequence[PidLoop], signals: Signals) -> None:
        if not any(each.feedforward for each in loops):
            signals = signals._replace(d_op=np.zeros(0), disturbances=())
        self._owner, self.signals = owner, signals
        self.loops = [each._replace(feedforward=tuple(each.feedforward)) for each in loops]
        self._u_op, self._y_op = signals.u_op.tolist(), signals.y_op.tolist()
        self._network, self._feedforward = self._parts()
        used = np.isin(range(len(self._y_op)), [each.output for each in loops])
        self.watched = used.astype(np.float64)
        """1 for each output that a loop reads."""
        self.reset()

    def reset(self) -> None:
        self.start([self._u_op], [self._y_op], self.signals.d_op)

    def start(self, u_past: ArrayLike, y_past: ArrayLike, d_past: ArrayLike | None) -> None:
        """Take the plant to have rested at the last rows, with each set point at its output."""
        last = as_history(u_past, y_past, len(self._u_op), len(self._y_op))[-1]
        y, u = np.split(last, [len(self._y_op)])
        self._owner.start_limits(u)
        self._feedforward.start(d_past)
        self._network.rest_at((y - self._y_op).tolist())
        self.release([True] * len(u))

    def step(
        self, y: ArrayLike, reference: ArrayLike | None, disturbance: ArrayLike | None, holds: bool
    ) -> Array:
        """Return u(k). Unless a loop ``holds`` without its reading, it goes on with the last."""
        owner, y_op = self._owner, self.signals.y_op
        given = as_sample(y, "y", len(y_op), finite=False)
        wanted = None if reference is None else bounded(as_reference(reference, len(y_op))[0])
        measured, lacks_d = owner.supervisor.screened(given, wanted), False
        if self._feedforward.blocks:
            lacks_d, is_first = self._feedforward.read(disturbance, owner.supervisor)
            if is_first:
                self.release([True] * len(self._u_op))
        lost = [] if measured is given else np.flatnonzero(np.isnan(measured)).tolist()
        owner.note_step(lacks_d or bool(lost))
        levels = (measured - y_op).tolist()
        for each in self._network.blocks if lost else ():
            if each.output in lost:
                levels[each.output] = each.state[2]
        set_points = [0.0] * len(y_op) if wanted is None else (wanted - y_op).tolist()
        proposal = self._network.propose(
            levels, set_points, self._feedforward.advance(), lost if holds else []
        )
        asked = [at + each for at, each in zip(self._u_op, proposal.moves, strict=True)]
        u = owner.limited(asked)
        self._network.accept(proposal, [a - b for a, b in zip(u, asked, strict=True)])
        return np.array(u)

    def applied(self, u: ArrayLike) -> None:
        self._network.track(self._owner.note_applied(u).tolist())

    def release(self, inputs: Array | list[bool]) -> None:
        """Let the loops of these inputs go on from the last ones."""
        last, sums = self._owner.recent_inputs[2], self._feedforward.sums
        for i in np.flatnonzero(inputs).tolist():
            self._network.resume(i, last[i] - self._u_op[i], sums)

    def explicit_law(self, feeds_forward: bool = True) -> ExplicitLaw:
        """Return the law as matrices, which is the feedback alone unless it ``feeds_forward``."""
        signals, (low, high, rate) = self.signals, np.transpose(self._owner.limits)
        network, feedforward = self._parts(feeds_forward, is_bounded=False)
        d_op, names = (signals.d_op, signals.disturbances) if feeds_forward else (np.zeros(0), ())
        return ExplicitLaw(
            **matrices_of(network, feedforward, len(low), len(self._y_op), len(d_op)),
            u_op=signals.u_op,
            y_op=signals.y_op,
            u_min=low,
            u_max=high,
            du_max=rate,
            wiring=signals.wiring,
            caveat=_AS_MATRICES * (len(self.loops) > 1),
            d_op=d_op,
            forecast=int(bool(names)),
            disturbances=names,
            supervisor=self._owner.supervisor,
            holds_without=self.watched,
            releases=True,
        )

    def as_arrays(self) -> dict[str, Array]:
        rows = [
            (
                *dataclasses.astuple(each.gains),
                *(each.input, each.output, -1 if each.inner is None else each.inner),
                *(each.u_span or 0, each.y_span or 0),
                *np.nan_to_num([each.set_point_min, each.set_point_max]),
            )
            for each in self.loops
        ]
        return {
            **self.signals.wiring.as_arrays(),
            **self._feedforward.as_arrays(),
            **{name: getattr(self.signals, name).copy() for name in ("u_op", "y_op", "d_op")},
            "disturbances": np.array(self.signals.disturbances, dtype=str),
            "recent_inputs": np.array(self._owner.recent_inputs),
            "loops": np.array(rows, np.float64),
            "loops.state": np.array([each.state for each in self._network.blocks], np.float64),
        }

    @classmethod
    def from_arrays(cls, owner: Limited, state: Mapping[str, Array]) -> Self | None:
        """None if the state holds no loops."""
        if "loops" not in state or (wiring := Wiring.from_arrays(state)) is None:
            return None
        loops = []
        for n, row in enumerate(state["loops"].tolist()):
            *gains, input_, output, inner, u_span, y_span, low, high = row
            low, high = (e * math.inf if abs(e) == np.finfo(float).max else e for e in (low, high))
            loops.append(
                PidLoop(
                    Gains(*gains),
                    int(input_),
                    int(output),
                    u_span or None,
                    y_span or None,
                    feedforward=Feedforward.saved_blocks(state, n),
                    inner=None if inner < 0 else int(inner),
                    set_point_min=low,
                    set_point_max=high,
                )
            )
        names = tuple(map(str, state["disturbances"]))
        signals = Signals(wiring, state["u_op"], state["y_op"], state["d_op"], names)
        running = cls(owner, loops, signals)
        saved = state["loops.state"].reshape(len(loops), 4).tolist()
        for each, own in zip(running._network.blocks, saved, strict=True):
            each.state = own
        running._feedforward.restore(state)
        owner.start_limits(state["recent_inputs"].reshape(3, len(signals.u_op)))
        return running

    def _parts(
        self, feeds_forward: bool = True, is_bounded: bool = True
    ) -> tuple[Network, Feedforward]:
        wiring, u_op, y_op, d_op, names = self.signals
        blocks = [each.feedforward if feeds_forward else () for each in self.loops]
        network = Network(self.loops, len(u_op), y_op.tolist(), wiring.dt, is_bounded)
        return network, Feedforward(blocks, d_op, names, wiring.dt)
