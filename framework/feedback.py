"""Running a linear control law within input bounds, without windup."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from framework._components.disturbances import refusal, unused_disturbances
from framework._data.recording import Recording, as_recordings
from framework._errors import Error
from framework._laws import ExplicitLaw, Wiring, as_history
from framework._registry.components import label_of
from framework.arrays import Array, as_bounds, as_reference, as_sample, per_channel
from framework.lti import LinearModel
from framework.lti._state_space import selectors
from framework.lti.polynomials import ON_CIRCLE
from framework.options import Bound, RateBound
from framework.supervision import OVERLOAD, Supervised, bounded

__all__ = ["FeedbackOnly", "Law", "Limited", "LinearFeedback"]

# A state that has grown beyond this would soon overflow, so it is not kept.
_LARGEST_STATE = 1e100
_SAVED_FROM_REFERENCE = ("reference_to_state", "reference_to_input")


class Law(NamedTuple):
    """u = c x + d e and x(k+1) = a x + b e + windup (applied u - u), with e = y - reference."""

    a: Array
    b: Array
    c: Array
    d: Array
    windup: Array


class FeedbackOnly:
    """Mix-in for a controller that cannot use measured disturbances, and says so."""

    takes_disturbances: ClassVar[bool] = False

    def warn_of_disturbances(self, recording: Recording | Sequence[Recording]) -> None:
        """Warn if the data that ``fit`` was given hold measured disturbances."""
        if message := unused_disturbances(self, as_recordings(recording)[0]):
            warnings.warn(message, stacklevel=3)

    def refuse_disturbance(self) -> NoReturn:
        """Raise the error for a ``step`` that was given a disturbance."""
        raise refusal(self)


@dataclass(kw_only=True)
class Limited(Supervised):
    """Base of a controller whose moves are cut to limits that may be assigned while it runs."""

    u_min: Bound = None
    """Input constraint: the lowest input that the controller gives. Unset: no limit."""
    u_max: Bound = None
    """Input constraint: the highest input that the controller gives. Unset: no limit."""
    du_max: RateBound = field(default=None, metadata={"if_missing": None, "since": 3})
    """Rate constraint: the largest change of the input between two samples. Unset: no limit."""

    adjustable: ClassVar[tuple[str, ...]] = ("u_min", "u_max", "du_max")

    def __post_init__(self) -> None:
        super().__post_init__()
        as_bounds(self.u_min, self.u_max, "u")

    def start_limits(self, u: Array) -> None:
        """Go on from a plant that has rested at this input, or from saved ``recent_inputs``."""
        bounds = as_bounds(self.u_min, self.u_max, "u", inputs := u.shape[-1])
        rate = per_channel(self.du_max or math.inf, "du_max", inputs)
        self.limits: list[list[float]] = np.transpose([*bounds, rate]).tolist()
        """The low bound, the high bound and the rate bound that are in effect on each input."""
        self.recent_inputs: list[list[float]] = np.broadcast_to(u, (3, inputs)).tolist()
        """Three rows: the input before the last step, what that gave, and what the plant got."""

    def limited(self, move: list[float]) -> list[float]:
        """Note and return a step's input, which obeys ``after_blind`` too. NaN holds an input."""
        last, given = self.recent_inputs[2], []
        if (supervisor := self.supervisor).timed_out:
            move = supervisor.fallback(np.array(last)).tolist()
        for i, (low, high, rate) in enumerate(self.limits):
            u = move[i] if -OVERLOAD <= move[i] <= OVERLOAD else last[i]
            u = u if -rate <= u - last[i] <= rate else last[i] + math.copysign(rate, u - last[i])
            given.append(low if u < low else high if u > high else u)
        self.recent_inputs[:] = last, given, given
        return given

    def note_applied(self, u: ArrayLike) -> Array:
        """Note the argument of ``applied``, and return by how much it exceeds the last input."""
        self.adopt_assignments(warn=False)
        real = bounded(as_sample(u, "u", len(self.limits)))
        last, self.recent_inputs[2] = self.recent_inputs[2], real.tolist()
        return real - last

    def adjust(self) -> None:
        old, (before, given, _) = self.limits, self.recent_inputs
        self.start_limits(np.array(self.recent_inputs))
        (low, high), (new_low, new_high) = (
            np.clip([before - rate, before + rate], *bounds)
            for *bounds, rate in map(np.transpose, (old, self.limits))
        )
        self.release((given <= low) & (new_low < low) | (given >= high) & (new_high > high))

    def release(self, inputs: Array) -> None:
        """Go on without a jump from these inputs, which sat on a limit that is now wider."""


@dataclass(kw_only=True)
class LinearFeedback(Limited, FeedbackOnly):
    """Base of a controller that is a linear law on y - reference, clipped to its bounds.

    A subclass's ``fit`` calls ``set_law``. Running, linearising, saving and export follow.
    """

    hold_when_lost: bool = field(default=True, metadata={"if_missing": False})
    """Hold the input of a PID, or of any law that integrates, while the measurement is missing.
    Otherwise the law goes on with the last reading, whose error an integrator adds up."""

    adjustable: ClassVar[tuple[str, ...]] = (*Limited.adjustable, "hold_when_lost")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._law: Law | None = None

    def set_law(
        self,
        law: Law,
        u_op: Array,
        y_op: Array,
        wiring: Wiring | None = None,
        from_reference: tuple[Array, Array] | None = None,
        recordings: Sequence[Recording] = (),
    ) -> None:
        """Start afresh with a law in deviations from this operating point.

        ``from_reference`` gives it a second degree of freedom: two matrices that are shaped like
        b and d, and add the reference to the next state and to u, as those add the error.
        The ``recordings`` that it was learned from tell which readings are absurd.
        """
        self.start_limits(u_op)
        self._from_reference = from_reference
        self._law, self._u_op, self._y_op, self._wiring = law, u_op, y_op, wiring
        used: Array = np.asarray(np.vstack([law.b, law.d]).any(axis=0), dtype=np.float64)
        self._holds_without = used * self._must_hold(law)
        # A plant at rest shows only its noise.
        excited = [
            each.y for each in recordings if np.ptp(each.u, axis=0).any() and not each.response
        ]
        seen = np.vstack(excited or [y_op])
        self.supervise(seen, wiring.dt if wiring else math.nan, u_op, watched=used)
        self.reset()

    def reset(self) -> None:
        state = np.zeros(len(self._designed().a))
        self.start_limits(self._u_op)
        self._state, self._last_y, self._unlimited = state, self._y_op.copy(), (self._u_op, state)
        self.reset_status()

    def start(self, u_past: ArrayLike, y_past: ArrayLike) -> None:
        """Start again as if the plant had rested at the last of these rows, which is k-1.

        A law with integral action then holds that input for as long as y is at its reference.
        """
        law = self._designed()
        last = as_history(u_past, y_past, len(self._u_op), len(self._y_op))[-1]
        self.reset()
        self._last_y, u = np.split(last, [len(self._y_op)])
        state = _at_rest(law, self._from_reference) @ (last - np.append(self._y_op, self._u_op))
        self._state, self._unlimited = state, (u, state)
        self.start_limits(u)
        self.reset_status(self._last_y)

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        """Return u(k) from y(k). See ``hold_when_lost`` for one that is lost or absurd."""
        if disturbance is not None:
            self.refuse_disturbance()
        law = self._designed()
        self.adopt_assignments()
        given = as_sample(y, "y", len(self._y_op), finite=False)
        wanted = None if reference is None else bounded(as_reference(reference, len(given))[0])
        measured = self.supervisor.screened(given, wanted)
        is_lost = measured is not given and bool((lost := np.isnan(measured)).any())
        self.note_step(is_lost)
        if is_lost:
            measured = np.where(lost, self._last_y, measured)
            if self.hold_when_lost and lost @ self._holds_without:
                return np.array(self.limited(self.recent_inputs[2]))
        error = measured - (self._y_op if wanted is None else wanted)
        free = self._u_op + law.c @ self._state + law.d @ error
        state = law.a @ self._state + law.b @ error
        if self._from_reference is not None and wanted is not None:
            to_state, to_input = (each @ (wanted - self._y_op) for each in self._from_reference)
            state, free = state + to_state, free + to_input
        u = np.array(move := self.limited(asked := free.tolist()))
        tracked = state if move == asked else state + law.windup @ (u - free)
        if sum(map(abs, tracked.tolist())) <= _LARGEST_STATE:
            self._state, self._last_y, self._unlimited = tracked, measured, (free, state)
        return u

    def applied(self, u: ArrayLike) -> None:
        """Note that the plant got ``u`` instead of what the last ``step`` returned."""
        self._state = self._designed().windup @ self.note_applied(u) + self._state

    def release(self, inputs: Array) -> None:
        """Let the integrators make up what these inputs lack. A stable law has none."""
        by_u = _at_rest(self._designed(), None)[:, len(self._y_op) :]
        self._state = self._state + by_u @ (inputs * (self.recent_inputs[2] - self._tracked()))

    def linearise(self) -> LinearModel:
        """The law from y to u while no constraint is active."""
        law = self._designed()
        return LinearModel(law.a, law.b, law.c, law.d)

    def explicit_law(self) -> ExplicitLaw:
        """The same law, whose state ends with the last measurement."""
        law = self._designed()
        self.adopt_assignments(warn=False)
        low, high, rate = np.transpose(self.limits)
        states, inputs, outputs = len(law.a), len(self._u_op), len(self._y_op)
        x, _, y, r, _, u = selectors(states, outputs, outputs, outputs, 1, inputs)
        to_state, to_input = self._from_reference or (0 * law.b, 0 * law.d)
        free = law.c @ x + law.d @ (y - r) + to_input @ r
        state = law.a @ x + law.b @ (y - r) + to_state @ r + law.windup @ (u - free)
        rest = np.vstack([_at_rest(law, self._from_reference), np.eye(outputs, outputs + inputs)])
        return ExplicitLaw(
            expected=np.eye(outputs, states + outputs + 1, states),
            output=free[:, :-inputs],
            update=np.vstack([state, y]),
            rest=np.pad(rest, ((0, 0), (0, 1))),
            u_op=self._u_op,
            y_op=self._y_op,
            u_min=low,
            u_max=high,
            du_max=rate,
            wiring=self._wiring,
            supervisor=self.supervisor,
            holds_without=self._holds_without * self.hold_when_lost,
            releases=True,
        )

    def get_state(self) -> dict[str, Array]:
        """Return the law and the running state, for ``framework.save``."""
        self.adopt_assignments(warn=False)
        state = self._designed()._asdict() | {
            "u_op": self._u_op,
            "y_op": self._y_op,
            "state": self._state,
            "last_y": self._last_y,
            "last_u": np.array(self.recent_inputs[2]),
            "tracked": self._tracked(),
            "recent_inputs": np.array(self.recent_inputs),
        }
        state |= dict(zip(_SAVED_FROM_REFERENCE, self._from_reference or (), strict=False))
        state |= self.supervisor.as_arrays()
        state |= self._wiring.as_arrays() if self._wiring else {}
        return {name: value.copy() for name, value in state.items()}

    def set_state(self, state: Mapping[str, Array]) -> None:
        """Go on from the result of ``get_state``."""
        law, (to_x, to_u) = Law(*(state[name] for name in Law._fields)), _SAVED_FROM_REFERENCE
        from_reference = (state[to_x], state[to_u]) if to_x in state else None
        self.set_law(law, state["u_op"], state["y_op"], Wiring.from_arrays(state), from_reference)
        self.supervisor.restore(state)
        self._state[:], self._last_y[:] = state["state"], state["last_y"]
        self._unlimited = state.get("tracked", state["last_u"]).copy(), self._state
        self.start_limits(state.get("recent_inputs", state["last_u"]))

    def _tracked(self) -> Array:
        """The last move before its limits, with what the state has tracked of any excess since."""
        return self._unlimited[0] + self._designed().c @ (self._state - self._unlimited[1])

    def _must_hold(self, law: Law) -> bool:
        """A stable law comes to rest on the last reading. One that damps then returns to zero."""
        return bool(np.abs(np.linalg.eigvals(law.a)).max(initial=0) > 1 - ON_CIRCLE)

    def _designed(self) -> Law:
        if self._law is None:
            raise Error(f"The controller '{label_of('controller', self)}' {self._not_ready()}")
        return self._law

    def _not_ready(self) -> str:
        return "has no law yet. Call its fit first."


def _at_rest(law: Law, from_reference: tuple[Array, Array] | None) -> Array:
    """The matrix that gives the state from [y; u], for a plant that has stayed there."""
    drift = np.eye(len(law.a)) - law.a
    _, gains, right = np.linalg.svd(drift)
    integrators = right[gains <= 1e-12 * gains.max(initial=1.0)].T
    if integrators.size:
        by_u, by_y = integrators @ np.linalg.pinv(law.c @ integrators), np.zeros_like(law.b)
        if from_reference is not None:
            # The reference has been at y, and the integrators make up for what it adds to u.
            by_y = np.linalg.pinv(drift, rcond=1e-12) @ from_reference[0]
            by_y -= by_u @ (law.c @ by_y + from_reference[1])
        return np.hstack([by_y, by_u])
    return np.hstack([np.linalg.solve(drift, law.b), np.zeros_like(law.windup)])
