"""Choosing a test: its signal, its size and its length."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ddc_plugins.links._plan import patterns
from ddc_plugins.links._plan.information import model_error
from ddc_plugins.links._plan.knowledge import Knowledge
from ddc_plugins.links._plan.limits import Limits
from ddc_plugins.links._plan.options import PlanOptions, option
from ddc_plugins.links._plan.patterns import Pattern
from ddc_plugins.links._plan.rig import PI, Disturbances, Rig, closed_rig
from ddc_plugins.links._plan.sizing import Sizer, ways_to_move
from ddc_plugins.links._test_table import PlantTest
from framework import Channel, Error, Message, Setting
from framework.arrays import Array, per_channel
from framework.lti import DelayedModel

WANTED_ERROR = 0.08
"""A test is repeated until its model error is below this, on a plant with the least gain."""
_MOST_ROUNDS, _MOST_SAMPLES = 3, 200_000
# Steps excite a resonance well enough unless its peak is narrower than this damping ratio makes it.
_LIGHT_DAMPING = 0.1
# Unless it is given, the noise is this share of the output's move, and the drift so many times it.
_USUAL_NOISE, _USUAL_DRIFT = 0.01, 2.0
# A load wanders with a correlation time of this many response times.
_LOAD_MEMORY = 3.0
# This many standard deviations of noise and drift are kept clear of a limit, but the test keeps at
# least the given share of the room.
_CLEARANCE, _LEAST_SHARE = 3.0, 0.5
# A way to move the inputs that is harder to follow by hand must cut the model error by this factor.
_WORTHWHILE = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class Proposal:
    known: Knowledge
    limits: Limits
    kind: str
    commands: Array
    """For each sample, the changes of the inputs, or of the set points in closed loop."""
    expected: Rig
    rig_of: Callable[[DelayedModel], Rig | None]
    """Returns a plant as it would be tested, or None if its loop could not be running."""
    sizer: Sizer
    disturbances: Disturbances
    model_error: float
    crowded: Sequence[Channel]
    """The signals that noise and drift alone might take to a limit."""

    @property
    def is_closed_loop(self) -> bool:
        return self.expected.feedback is not None

    @property
    def moved(self) -> tuple[Channel, ...]:
        return self.known.outputs if self.is_closed_loop else self.known.inputs

    def table(self) -> PlantTest:
        """Return a row for each change, and one for the end."""
        changes = np.flatnonzero(np.diff(self.commands, axis=0).any(axis=1)) + 1
        rows = np.r_[0, changes, len(self.commands)]
        values = self.commands[np.minimum(rows, len(self.commands) - 1)]
        if self.limits.covers_range:
            count = values.shape[1]
            values = _tidy(values + self.limits.start[:count])
            values = values.clip(self.limits.low[:count], self.limits.high[:count])
        return PlantTest(
            times=_tidy(rows * self.known.dt),
            values={each.name: x for each, x in zip(self.moved, values.T, strict=True)},
            is_relative=not self.limits.covers_range,
            dt=self.known.dt,
            limits=self.limits.of_the_table,
        )


def propose(
    options: PlanOptions, known: Knowledge, limits: Limits, duration: float | None
) -> Proposal:
    """Return the shortest test that tells enough, or the one that fills the ``duration``."""
    rig_of = _rigs(options, known, limits)
    rigs = [each for each in map(rig_of, known.extremes) if each]
    expected = rig_of(known.model) or (rigs[0] if rigs else None)
    if expected is None:
        raise Error(
            Message(
                "No PI would keep this plant stable."
                if options.kp is None
                else "The present PI would not keep this plant stable.",
                " Check the sign of the gain, the dead time, and ",
                option("kp"),
                ". Each loop runs from an output to the input of the same number.",
            )
        )
    disturbances = _disturbances(options, known, limits)
    shape = functools.partial(_pattern, options, known, limits, expected.feedback is not None)

    def proposal(pattern: Pattern) -> Proposal:
        if len(pattern.values) > _MOST_SAMPLES:
            raise Error(
                Message(
                    f"The test would have {len(pattern.values)} samples, and at most "
                    f"{_MOST_SAMPLES} are planned. Raise ",
                    option("dt"),
                    ", or shorten it with ",
                    Setting("duration", placeholder="SECONDS"),
                )
            )
        sizer, crowded = _sizer(known, limits, [expected, *rigs], pattern, disturbances)
        error, commands = _best_commands(known, limits, sizer, pattern, disturbances)
        return Proposal(
            known=known,
            limits=limits,
            kind=pattern.kind,
            commands=commands,
            expected=expected,
            rig_of=rig_of,
            sizer=sizer,
            disturbances=disturbances,
            model_error=error,
            crowded=crowded,
        )

    if duration is not None:
        return proposal(_filling(shape, duration, known.dt))
    once = proposal(shape(1, 1.0))
    needed = (min(once.model_error, 1.0) / WANTED_ERROR) ** 2
    rounds = min(math.ceil(needed), _MOST_ROUNDS, _MOST_SAMPLES // len(once.commands))
    return once if rounds <= 1 else proposal(shape(rounds, 1.0))


def _rigs(
    options: PlanOptions, known: Knowledge, limits: Limits
) -> Callable[[DelayedModel], Rig | None]:
    if not (options.closed_loop or known.is_unstable):
        if options.kp is not None:
            raise Error(Message(option("kp"), " needs ", Setting("task", "closed_loop", True), "."))
        if limits.covers_range and known.integrates:
            raise Error(
                Message(
                    "An integrator would run away on a staircase. Test it with ",
                    option("u_change", "SIZE"),
                    " at each operating point.",
                )
            )
        return Rig
    if limits.covers_range or len(known.inputs) != len(known.outputs):
        needed = option("u_change", "SIZE")
        raise Error(Message("A test in closed loop needs an input for each output, and ", needed))
    feedback = None
    if options.kp is not None:
        kp = per_channel(options.kp, "kp", len(known.inputs))
        feedback = PI(kp, kp * known.dt / per_channel(options.ti or np.inf, "ti", len(kp)))
    return functools.partial(closed_rig, feedback=feedback, response=known.pace.response / known.dt)


def _disturbances(options: PlanOptions, known: Knowledge, limits: Limits) -> Disturbances:
    inputs, outputs = len(known.inputs), len(known.outputs)
    response, room = known.pace.response / known.dt, np.maximum(limits.down, limits.up)
    # The gain to a load as slow as this is nearly the static one, and is finite for an integrator.
    slow = np.exp([1j / (_LOAD_MEMORY * response)])
    gain = np.abs(known.model.response(slow).values[0])
    usual = _USUAL_NOISE * np.minimum(gain @ room[:inputs], room[inputs:])
    noise = next(each for each in (options.noise, known.noise, usual) if each is not None)
    noise = np.maximum(per_channel(noise, "noise", outputs), 1e-6 * usual)
    drift = next(x for x in (options.drift, known.drift, _USUAL_DRIFT * noise) if x is not None)
    drift = per_channel(drift, "drift", outputs)
    # The inputs share each output's drift, and none may exceed that of any output.
    loads = drift[:, np.newaxis] / np.maximum(gain, 1e-100) / math.sqrt(inputs)
    return Disturbances(noise, loads.min(axis=0), _LOAD_MEMORY * response)


def _pattern(
    options: PlanOptions,
    known: Knowledge,
    limits: Limits,
    closed_loop: bool,
    rounds: int,
    stretch: float,
) -> Pattern:
    count, pace = len(known.inputs), known.pace._replace(response=stretch * known.pace.response)
    kind = options.signal
    if limits.covers_range:
        if kind not in ("auto", "steps"):
            raise Error(Message("A range is covered by steps. Leave out ", option("signal"), "."))
        return patterns.staircase(count, pace.response / known.dt, rounds)
    if kind == "auto":
        rings = pace.resonance and pace.resonance.damping < _LIGHT_DAMPING
        kind = "multisine" if rings else "steps"
    if kind == "steps":
        return patterns.steps(
            count, pace.response / known.dt, rounds, closed_loop, known.integrates
        )
    return patterns.waves(kind, count, pace, known.dt, known.factor, rounds)


def _filling(shape: Callable[[int, float], Pattern], duration: float, dt: float) -> Pattern:
    """Return as many rounds as come nearest, stretched to end within the duration."""
    samples = int(duration / dt + 1e-6)
    if samples > _MOST_SAMPLES:
        text = f" is over {_MOST_SAMPLES} samples of {dt:g} s, which is more than is planned."
        raise Error(Message(Setting("duration", value=duration), text))
    rounds = max(round(samples / len(shape(1, 1.0).values)), 1)
    stretch = 1.2 * samples / len(shape(rounds, 1.0).values)
    for _ in range(100):
        if len((pattern := shape(rounds, stretch)).values) <= samples:
            return pattern._replace(
                values=np.pad(pattern.values, ((0, samples - len(pattern.values)), (0, 0)))
            )
        stretch *= 0.98
    shortest, usual = (len(shape(1, each).values) * dt for each in (0.0, 1.0))
    text = f" is too short. The test takes at least {shortest:g} s, and {usual:g} s would suit it."
    raise Error(Message(Setting("duration", value=duration), text))


def _sizer(
    known: Knowledge,
    limits: Limits,
    rigs: Sequence[Rig],
    pattern: Pattern,
    disturbances: Disturbances,
) -> tuple[Sizer, list[Channel]]:
    """The first of the rigs is the expected one."""
    channels = known.inputs + known.outputs
    scatter = _CLEARANCE * rigs[0].scatter(len(pattern.values), disturbances)
    room = np.array([limits.down, limits.up])
    # A controller passes noise to its input with or without a test, which matters only at a bound.
    edges = np.nan_to_num([limits.start - limits.low, limits.high - limits.start], nan=np.inf)
    edges[:, len(known.inputs) :] = room[:, len(known.inputs) :]
    for i in np.flatnonzero(scatter > edges.min(axis=0)):
        raise Error(
            Message(
                f"No test within these limits can work: noise and drift alone move "
                f"'{channels[i].name}' by about {scatter[i]:.2g}, and it has only "
                f"{edges[:, i].min():g} to its limit. Allow it more, start further from the limit, "
                "or correct ",
                option("noise"),
                " and ",
                option("drift"),
                ".",
            )
        )
    down, up = np.minimum(room, np.maximum(edges - known.factor * scatter, _LEAST_SHARE * edges))
    is_crowded = known.factor * scatter > edges.min(axis=0)
    # In closed loop, one path cannot change without changing all.
    alone = known.paths_vary_alone and rigs[0].feedback is None
    sizer = Sizer(rigs=rigs, paths_vary_alone=alone, down=down, up=up)
    return sizer, [each for each, crowded in zip(channels, is_crowded, strict=True) if crowded]


def _best_commands(
    known: Knowledge, limits: Limits, sizer: Sizer, pattern: Pattern, disturbances: Disturbances
) -> tuple[float, Array]:
    """Return the model error on a plant with the least gain, and the commands."""
    inputs, expected, values = len(known.inputs), sizer.rigs[0], pattern.values
    if limits.covers_range:
        whole = values * np.where(values > 0, limits.up[:inputs], limits.down[:inputs])
        sides = (np.maximum(whole, 0), np.minimum(whole, 0))
        commands = sum((each * sizer.largest(each) for each in sides), 0 * whole)
        candidates = [commands * min(sizer.largest(commands), 1.0)]
    else:
        step = np.ones((int(2 * known.pace.response / known.dt) + 2, inputs))
        response = expected.paths(step)[-1, inputs:] / disturbances.noise[:, np.newaxis]
        room = np.array([sizer.largest(values[:, :1] * each) for each in np.eye(inputs)])
        room = room if expected.feedback else np.maximum(limits.down, limits.up)[:inputs]
        # An integrator runs away unless its input goes as far down as up.
        lopsided = bool(expected.feedback) or not known.integrates
        candidates = [sizer.sized(values, each, lopsided) for each in ways_to_move(response, room)]
    best = math.inf, np.zeros((len(values), inputs))
    for each in candidates:
        if np.linalg.matrix_rank(each / (np.abs(each).max(axis=0) + 1e-300)) == inputs:
            error = known.factor * model_error(known, expected, each, disturbances)
            best = (error, each) if error <= _WORTHWHILE * best[0] else best
    commands = sizer.rounded(best[1], 2 if inputs == 1 and pattern.kind == "steps" else 3)
    if not commands.any(axis=0).all():
        raise Error(
            Message(
                "No test within these limits can work: an input has no room to move"
                + " both up and down, as an integrator needs" * known.integrates
                + ". Start further from its limits, or correct ",
                option("u_start"),
                ".",
            )
        )
    return best[0], commands


def _tidy(values: Array) -> Array:
    """Return the values without the last digits that binary fractions leave."""
    return np.array([float(f"{each:.12g}") for each in values.flat]).reshape(values.shape)
