"""The shapes of the tests, with values from -1 to 1 and time in samples."""

import math
from typing import NamedTuple

import numpy as np

from ddc_plugins.links._plan.knowledge import Pace
from framework import create
from framework.arrays import Array

# Times are in quarters of the response time. A block goes up, down for twice as long, and up again,
# which brings even an integrator back. Long blocks show the gain, and short ones the dead time. The
# last is long too, because task=design holds out the last 30 %.
_BLOCKS = (6, -1, 2, -1, 5)
# An integrator has no gain to wait for, and only short blocks can be large.
_RAMPING_BLOCKS = (4, -1, 2, -1, 1, -2, 1, -3)
# In closed loop the input soon falls back after a step, and only quick steps keep it moving.
_CLOSED_BLOCKS = (6, -1, 1, -1, 1, -1, 4, -1, 1, -1, 1)
# A staircase has this many steps on each side, and stays on each for so many quarters.
_STAIRS, _ON_A_STAIR = 3, 12
# A period of a multisine or a sweep lasts this many times the decay of the plant. That puts a
# spectral line between the half-power points of a resonance.
_PERIOD, _PERIODS = math.pi, 4
# A resonance keeps such a signal small, so blocks of this length show the static gain.
_BESIDE_WAVES = 4
# The band ends this far above the highest frequency that matters, but below the Nyquist frequency.
_ABOVE, _MOST_CYCLES = 1.5, 0.4


class Pattern(NamedTuple):
    """It is shaped (samples, parts). Each part gets a size of its own.

    A direction is a way to move the commands together, and there are as many as commands. The
    parts go through the directions in turn.
    """

    values: Array
    kind: str
    """In words."""


class _Move(NamedTuple):
    part: int
    level: float
    quarters: int


_REST, _SETTLING = _Move(0, 0.0, 4), _Move(0, 0.0, 6)


def steps(
    directions: int, response: float, rounds: int, closed_loop: bool, integrates: bool
) -> Pattern:
    """The directions take turns in each block, so that every stretch of the log has them all.

    Blocks of one length are a part, because a shorter one may be larger.
    """
    blocks = _CLOSED_BLOCKS if closed_loop else _RAMPING_BLOCKS if integrates else _BLOCKS
    lengths = sorted(set(map(abs, blocks)))
    moves = [
        move
        for turn in range(rounds)
        for block in blocks
        for j in range(directions)
        for move in _block(lengths.index(abs(block)) * directions + j, block * (-1) ** turn)
    ]
    return Pattern(_held([_REST, *moves, _SETTLING], len(lengths) * directions, response), "steps")


def staircase(inputs: int, response: float, rounds: int) -> Pattern:
    """The way back stops between the levels of the way out, for more points of the curve."""
    out = np.arange(1, _STAIRS + 1) / _STAIRS
    back = out[::-1] - 0.5 / _STAIRS
    levels = [*out, *back, *-out, *-back]
    moves = [_Move(j, x, _ON_A_STAIR) for _ in range(rounds) for j in range(inputs) for x in levels]
    return Pattern(_held([_REST, *moves, _SETTLING], inputs, response), "a staircase")


def waves(kind: str, directions: int, pace: Pace, dt: float, factor: float, rounds: int) -> Pattern:
    """Whole periods of a multisine, or sweeps of alternating sign. Both have a mean of zero.

    A block of steps comes before the first and before the last, which is held out with it.
    """
    response = pace.response / dt
    top = pace.resonance.highest if pace.resonance else 1 / (2 * math.pi * max(pace.delay, dt))
    period = max(math.ceil(_PERIOD * response * directions), 16 * directions)
    high = float(np.clip(_ABOVE * factor * top * dt, 4 * directions / period, _MOST_CYCLES))
    if kind == "multisine":
        lines = int(high * period) // directions
        signal, sign = create("excitation", "multisine", high=high, sinusoids=lines), 1
    else:
        signal, sign = create("excitation", "chirp", high=high), -1
    wave = np.pad(signal.generate(period, directions, 1.0, 0), ((0, 0), (0, directions)))
    *first, last = (wave * sign**i for i in range(_PERIODS * rounds))
    moves = [x for j in range(directions) for x in _block(directions + j, _BESIDE_WAVES)]
    block, rest, settling = (
        _held(each, 2 * directions, response) for each in (moves, [_REST], [_SETTLING])
    )
    values = np.vstack([rest, block, *first, -block, last, settling])
    return Pattern(values, f"a {kind} up to {high / dt:.3g} Hz, between steps")


def _block(part: int, length: int) -> list[_Move]:
    """One of negative length goes down first."""
    sign, quarters = math.copysign(1, length), abs(length)
    return [
        _Move(part, sign * level, count * quarters) for level, count in ((1, 1), (-1, 2), (1, 1))
    ]


def _held(moves: list[_Move], parts: int, response: float) -> Array:
    rows = [each.level * np.eye(parts)[each.part] for each in moves]
    quarter = max(round(response / 4), 1)
    return np.repeat(rows, [each.quarters * quarter for each in moves], axis=0)
