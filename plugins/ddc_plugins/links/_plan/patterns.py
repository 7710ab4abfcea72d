"""The shapes of the tests, with values from -1 to 1 and time in samples."""

import math
from typing import NamedTuple

import numpy as np

from ddc_plugins.links._plan.knowledge import Pace
from framework import create
from framework.arrays import Array

# Times are in quarters of the response time. A block goes up, down for twice as long, and up again,
# which brings even an integrator back. Long blocks show the gain, and short ones the dead time. The
# last is as long as the first, because task=design holds out the last 30 %.
_REST, _BLOCKS, _SETTLING = 4, (6, -1, 2, -1, 5), 6
# An integrator has no gain to wait for, and only short blocks can be large.
_RAMPING_BLOCKS = (4, -1, 2, -1, 1, -2, 1, -3)
# In closed loop the input soon falls back after a step, and only quick steps keep it moving.
_CLOSED_BLOCKS = (6, -1, 1, -1, 1, -1, 4, -1, 1, -1, 1)
# A staircase has this many steps on each side, and stays on each for so many quarters.
_STAIRS, _ON_A_STAIR = 3, 12
# A period of a multisine or a sweep lasts this many times the decay of the plant. That puts two
# spectral lines between the half-power points of a resonance.
_PERIOD, _PERIODS = 2 * math.pi, 4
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


def steps(
    directions: int, response: float, rounds: int, closed_loop: bool, integrates: bool
) -> Pattern:
    """The directions take turns in each block, so that every stretch of the log has them all.

    Blocks of one length are a part, because a shorter one may be larger.
    """
    blocks = _CLOSED_BLOCKS if closed_loop else _RAMPING_BLOCKS if integrates else _BLOCKS
    lengths = sorted(set(map(abs, blocks)))
    moves = [
        (
            lengths.index(abs(block)) * directions + direction,
            np.sign(block) * level * (-1) ** turn,
            abs(block * length),
        )
        for turn in range(rounds)
        for block in blocks
        for direction in range(directions)
        for level, length in ((1, 1), (-1, 2), (1, 1))
    ]
    return Pattern(_held(moves, len(lengths) * directions, response), "steps")


def staircase(inputs: int, response: float, rounds: int) -> Pattern:
    """The way back stops between the levels of the way out, and so doubles the points of a curve."""
    out = np.arange(1, _STAIRS + 1) / _STAIRS
    back = out[::-1] - 0.5 / _STAIRS
    levels = [*out, *back, *-out, *-back]
    moves = [(j, x, _ON_A_STAIR) for _ in range(rounds) for j in range(inputs) for x in levels]
    return Pattern(_held(moves, inputs, response), "a staircase")


def waves(kind: str, directions: int, pace: Pace, dt: float, factor: float, rounds: int) -> Pattern:
    """Whole periods of a multisine, or sweeps of alternating sign. Both have a mean of zero."""
    response = pace.response / dt
    top = pace.resonance.highest if pace.resonance else 1 / (2 * math.pi * max(pace.delay, dt))
    period = max(math.ceil(_PERIOD * response * directions), 16 * directions)
    high = float(np.clip(_ABOVE * factor * top * dt, 4 * directions / period, _MOST_CYCLES))
    if kind == "multisine":
        lines = int(high * period) // directions
        signal = create("excitation", "multisine", high=high, sinusoids=lines)
        signs = np.ones(_PERIODS * rounds)
    else:
        signal = create("excitation", "chirp", high=high)
        signs = np.resize([1.0, -1.0], _PERIODS * rounds)
    values = np.kron(signs[:, np.newaxis], signal.generate(period, directions))
    rests = (round(response * each / 4) + 1 for each in (_REST, _SETTLING))
    return Pattern(np.pad(values, (tuple(rests), (0, 0))), f"a {kind} up to {high / dt:.3g} Hz")


def _held(moves: list[tuple[int, float, int]], parts: int, response: float) -> Array:
    """Each move is a part, its level, and its length in quarters."""
    turns, levels, quarters = np.transpose([(0, 0, _REST), *moves, (0, 0, _SETTLING)])
    rows = np.eye(parts)[turns.astype(int)] * levels[:, np.newaxis]
    return np.asarray(np.repeat(rows, quarters.astype(int) * max(round(response / 4), 1), axis=0))
