"""Which of a controller's bounds stands in its way."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from framework import Error, Finding, Message, Run, Setting
from framework.arrays import Array, as_bounds
from framework.channels import Channel
from framework.contracts import traits_of
from framework.deployment import PidLoop
from framework.verdict import Evidence

# A few readings outside the valid range are the faults that it is meant to catch.
_FEW = 0.05
# An output falls short if it ends with the first share of its largest error, and is far from its
# set point with the second.
_SHORT, _FAR = 0.1, 0.5
# An output is on a bound within this share of its largest error, since the bound holds for its
# prediction. An input is on its bound but for a solver's tolerance.
_NEAR, _EXACTLY = 0.05, 1e-4
# A run ends with the last of so many parts. A rate bound must act for this share of that part.
_PARTS, _MOSTLY = 12, 0.5


@dataclass
class Limits:
    """An input that its bounds fix, and a valid range that excludes readings or the set point."""

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        u_min, u_max = Setting("controller", "u_min"), Setting("controller", "u_max")
        lows, highs = _given("u", evidence)
        for channel, low, high in zip(evidence.inputs, lows, highs, strict=True):
            if low == high:
                text = Message(
                    u_min, " equals ", u_max, f" for '{channel.name}', which cannot move."
                )
                yield Finding("fixed_input", text, "fatal" if np.all(lows == highs) else "note")
        yield from _about_zones(evidence)
        y = np.vstack([each.y for each in evidence.log.recordings])
        preview = evidence.loops[0].preview if evidence.loops else None
        for bound in _bounds("y_valid", evidence):
            name, causes = bound.channel.name, []
            if (share := np.mean(bound.excess(y) > 0)) > _FEW and not evidence.log.response:
                causes.append(f"{100 * share:.0f} % of the log's readings")
            if preview and np.any(bound.excess(preview.run.reference) > 0):
                causes.append("the simulated set point")
            if causes:
                text = Message(
                    f"For '{name}', ",
                    bound.named,
                    f" excludes {' and '.join(causes)}. The controller has no feedback there.",
                )
                yield Finding("narrow_valid_range", text, remedies=[bound.remedy])


def _about_zones(evidence: Evidence) -> Iterator[Finding]:
    ignored = traits_of(evidence.controller).without_set_point
    names = {f"'{e.channel.name}'": None for e in _bounds("y", evidence) if e.place in ignored}
    if names:
        text = (
            f"There is a zone and no set point for {', '.join(names)}. The margins hold while no "
            "zone's edge is reached, and an error there is the distance beyond the zone."
        )
        yield Finding("zones", text, "note")


class _Bound(NamedTuple):
    """One side of one channel's range."""

    option: str
    channel: Channel
    place: int
    value: float
    side: int
    """It is 1 for an upper bound, and -1 for a lower one."""

    def excess(self, signals: Array) -> Array:
        """By how much the channel is beyond the bound, in one row of signals or in each."""
        return self.side * (signals[..., self.place] - self.value)

    @property
    def named(self) -> Message:
        return Message("its ", Setting("controller", self.option), f" of {self.value:g}")

    @property
    def remedy(self) -> Message:
        condition = {
            "u": "If the actuator allows it",
            "du": "If the actuator allows it",
            "y": "If the process allows it",
            "inner": "If the process allows it",
            "y_valid": "If the sensor reads further",
        }[self.option.rpartition("_")[0]]
        verb = "raise" if self.side > 0 else "lower"
        setting = Setting("controller", self.option)
        return Message(f"{condition}, {verb} ", setting, f" for '{self.channel.name}'.")


def holding_bounds(run: Run, evidence: Evidence) -> Finding | None:
    """Name the bounds that keep an output from its set point at the end of a run, if any do."""
    preview = next((e.preview for e in evidence.loops if e.preview and e.preview.run is run), None)
    run = preview.scored(run) if preview else run
    errors = np.abs(run.y - run.reference)
    size, end = errors.max(axis=0), -max(len(run.y) // _PARTS, 1)
    moved = size > 1e-9 * np.abs(run.y).max(axis=0)
    left = np.divide(errors[end:].max(axis=0), size, out=np.zeros_like(size), where=moved)
    is_short = left > _SHORT
    if not is_short.any():
        return None
    found: list[tuple[_Bound, str]] = []
    y, set_point, is_open = run.y[-1], run.reference[-1], is_short.copy()
    for bound in (*_bounds("y", evidence), *_bounds("y_valid", evidence)):
        i, name = bound.place, bound.channel.name
        is_reached = bound.excess(y) > -_NEAR * size[i] * bound.option.startswith("y_m")
        if is_short[i] and bound.excess(set_point) > 0:
            found.append((bound, f"The set point of '{name}', {set_point[i]:.4g}, is beyond "))
        elif is_reached:
            found.append((bound, f"'{name}' ends at {y[i]:.4g}, on or beyond "))
        is_open[i] &= not is_reached
    # An input that saturates to keep an output bound is not the cause.
    if is_open.any():
        found += _holding_inputs(run.u, end, evidence)
        found += [
            (bound, f"'{bound.channel.name}' ends at {y[bound.place]:.4g}, on ")
            for bound in _inner_bounds(evidence)
            if bound.excess(y) > -_NEAR * np.ptp(run.y[:, bound.place])
        ]
    if not found:
        return None
    remedies: list[str] = [bound.remedy for bound, _ in found]
    if np.ptp((preview.run if preview else run).reference, axis=0).any():
        remedies.append(
            Message("Or try another step with ", Setting("reference", "amplitude"), ".")
        )
    text = Message.joined(Message(words, bound.named, ".") for bound, words in found)
    return Finding("held_by_bound", text, "doubt" if left.max() > _FAR else "note", remedies)


def hard_bounds_reached(run: Run, evidence: Evidence) -> list[Message]:
    """Return a sentence for each hard output bound that a run meets."""
    if getattr(evidence.controller, "y_bounds", None) != "hard":
        return []
    return [
        Message(f"'{bound.channel.name}' meets ", bound.named, ".")
        for bound in _bounds("y", evidence)
        if bound.excess(run.y).max() > -_NEAR * np.ptp(run.y[:, bound.place])
    ]


def _holding_inputs(u: Array, end: int, evidence: Evidence) -> Iterator[tuple[_Bound, str]]:
    for bound in _bounds("u", evidence):
        if bound.excess(u[end:]).min() >= -_EXACTLY * np.ptp(u[:, bound.place]):
            yield bound, f"'{bound.channel.name}' ends on "
    moves = np.abs(np.diff(u, axis=0))[end:]
    for bound in _bounds("du", evidence):
        if bound.side > 0 and np.mean(bound.excess(moves) >= -_EXACTLY * bound.value) > _MOSTLY:
            yield bound, f"'{bound.channel.name}' is still moving at "


def _given(signal: str, evidence: Evidence) -> tuple[Array, Array]:
    low, high = (getattr(evidence.controller, f"{signal}_{end}", None) for end in ("min", "max"))
    count = len(_channels(signal, evidence))
    try:
        return as_bounds(low, high, signal, count)
    except Error:  # A plugin's option of that name may mean something else.
        return as_bounds(None, None, signal, count)


def _bounds(signal: str, evidence: Evidence) -> Iterator[_Bound]:
    for end, side, values in zip(("min", "max"), (-1, 1), _given(signal, evidence), strict=True):
        for i in np.flatnonzero(np.isfinite(values)).tolist():
            yield _Bound(f"{signal}_{end}", _channels(signal, evidence)[i], i, values[i], side)


def _inner_bounds(evidence: Evidence) -> Iterator[_Bound]:
    """The bounds on the inner set point of a cascade."""
    loops: list[PidLoop] = getattr(evidence.controller, "pid_loops", list)()
    for loop in loops:
        if loop.inner is not None:
            i = loops[loop.inner].output
            yield _Bound("inner_min", evidence.outputs[i], i, loop.set_point_min, -1)
            yield _Bound("inner_max", evidence.outputs[i], i, loop.set_point_max, 1)


def _channels(signal: str, evidence: Evidence) -> tuple[Channel, ...]:
    return evidence.inputs if signal in ("u", "du") else evidence.outputs
