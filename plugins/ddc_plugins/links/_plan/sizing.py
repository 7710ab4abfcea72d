"""The largest test that keeps its limits on every plant that could be the true one."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddc_plugins.links._plan.rig import Rig
from framework.arrays import Array

# Room is left for what a simple model lacks: overshoot, an inverse response, a curved valve.
_UNMODELLED = 1.25
# With less difference than this between the room above and below, a test stays symmetric.
_LOPSIDED = 1.5
# What a convolution by FFT leaves of an exact zero, as a share of the signal's peak.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizer:
    rigs: Sequence[Rig]
    paths_vary_alone: bool
    down: Array
    up: Array
    """How far each signal may move because of the test alone."""

    def envelope(self, commands: Array) -> tuple[Array, Array]:
        """Return the lowest and the highest value of each signal at each sample."""
        low, high = np.array(np.inf), np.array(-np.inf)
        for rig in self.rigs:
            paths = rig.paths(commands)
            paths = paths if self.paths_vary_alone else paths.sum(axis=2, keepdims=True)
            low, high = np.minimum(low, paths), np.maximum(high, paths)
        return np.sum(low, axis=2), np.sum(high, axis=2)

    def usage(self, commands: Array) -> Array:
        """Return the share of its room that each signal may need."""
        low, high = self.envelope(commands)
        needed = np.array([-low.min(axis=0), high.max(axis=0)])
        needed[needed <= _ROUNDING * needed.max(axis=0)] = 0.0
        inputs = self.rigs[0].model.inputs
        needed[:, inputs:] *= _UNMODELLED
        if self.rigs[0].feedback:
            needed[:, :inputs] *= _UNMODELLED
            # A set point stays within its output's limits, even if the loop would not follow it.
            set_points = -commands.min(axis=0), commands.max(axis=0)
            needed[:, inputs:] = np.maximum(needed[:, inputs:], set_points)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(needed > 0, needed / [self.down, self.up], 0.0)
        return np.asarray(shares.max(axis=0))

    def largest(self, commands: Array) -> float:
        """Return the factor by which the commands may be multiplied."""
        return 1 / usage if (usage := float(self.usage(commands).max())) else 0.0

    def sized(self, pattern: Array, directions: Array, may_be_lopsided: bool) -> Array:
        """Return the commands for a pattern, with each of its parts as large as it may be.

        A plant near a limit is moved further the other way, if that is allowed.
        """
        commands = np.zeros((len(pattern), len(directions)))
        for values, direction in zip(pattern.T, itertools.cycle(directions.T)):
            own = np.outer(values, direction)
            if may_be_lopsided:
                sides = [own * (sign * values > 0)[:, np.newaxis] for sign in (1, -1)]
                up, down = map(self.largest, sides)
                if max(up, down) > _LOPSIDED * min(up, down):
                    own = own * (up + down) / 2 + np.outer(values != 0, direction) * (up - down) / 2
            commands += own * self.largest(own)
        return commands * self.largest(commands)

    def rounded(self, commands: Array, digits: int) -> Array:
        """Return values that a person can enter, which still keep the limits."""
        for shrunk in (commands * 0.98**i for i in range(200)):
            decimals = digits - 1 - np.floor(np.log10(np.abs(shrunk).max(axis=0) * 1.0001 + 1e-300))
            result = np.column_stack(
                [np.round(x, min(int(n), 100)) for x, n in zip(shrunk.T, decimals, strict=True)]
            )
            if self.usage(result).max() <= 1 + _ROUNDING:
                return np.where(result == 0, 0.0, result)  # Nobody enters -0.
        return 0 * commands


def ways_to_move(response: Array, room: Array) -> Iterator[Array]:
    """Yield sets of directions, as columns, in which the commands could move.

    The first moves one command at a time, and the second all at once without correlation. The last
    are the plant's own directions, so that its weakest can get the largest moves.

    Args:
        response: The outputs some time after a step of each command, in units of their noise.
        room: How far each command may move.
    """
    from scipy.linalg import hadamard

    yield np.diag(room)
    if (count := len(room)) > 1:
        signs = np.where(np.eye(count) > 0, -1.0, 1.0) if count & (count - 1) else hadamard(count)
        yield room[:, np.newaxis] * signs
        yield room[:, np.newaxis] * np.linalg.svd(response * room)[2].T
