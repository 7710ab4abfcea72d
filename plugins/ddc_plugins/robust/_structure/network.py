"""PID blocks that are wired side by side and in cascades, with anti-windup across them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddc_plugins.robust._structure.blocks import PidBlock, Signal
from framework import Error
from framework.deployment import PidLoop


class Proposal(NamedTuple):
    moves: list[Signal]
    """One for each input. NaN holds it."""
    states: dict[PidBlock, tuple[list[Signal], Signal]]
    """For each block that acts: its next state, and what its own bounds added to its output."""


class Network:
    """Signals are deviations from the operating point. If it ``is_bounded``, they are numbers."""

    def __init__(
        self, loops: Sequence[PidLoop], inputs: int, y_op: list[float], dt: float, is_bounded: bool
    ) -> None:
        _check(loops, inputs, len(y_op), dt)
        self.blocks, self._inputs = [PidBlock(each) for each in loops], inputs
        self._chains: dict[int, list[tuple[int, PidBlock]]] = {}
        """The blocks of each input that is moved, with their positions, from the inside out."""
        self._bounds: dict[PidBlock, tuple[float, float]] = {}
        outer_of = {each.inner: n for n, each in enumerate(loops)}
        for first in (n for n, each in enumerate(loops) if each.inner is None):
            chain = [first]
            while (n := outer_of.get(chain[-1])) is not None:
                at = y_op[loops[chain[-1]].output]
                bounds = loops[n].set_point_min - at, loops[n].set_point_max - at
                self._bounds |= {self.blocks[n]: bounds} if is_bounded else {}
                chain.append(n)
            self._chains[loops[first].input] = [(n, self.blocks[n]) for n in chain]
        if sum(map(len, self._chains.values())) < len(loops):
            raise Error("Each loop must move an input, or give a set point, that no other does.")

    def propose(
        self, y: list[Signal], r: list[Signal], added: list[Signal], lost: list[int]
    ) -> Proposal:
        """A block without its reading holds, and so do those outside it, which could only wind up.

        Args:
            y: The outputs.
            r: Their set points. That of an inner loop is not used.
            added: The feedforward of each block.
            lost: The positions of the outputs that have no reading.
        """
        spare = math.nan if lost and any(each.output in lost for each in self.blocks) else 0.0
        proposal = Proposal([spare] * self._inputs, {})
        for input_, chain in self._chains.items():
            signal, acting = r[chain[-1][1].output], len(chain)
            if lost:
                acting = next((i for i, (_, e) in enumerate(chain) if e.output in lost), acting)
            if acting < len(chain):
                signal = chain[acting - 1][1].state[3] if acting else math.nan
            for n, block in reversed(chain[:acting]):
                own, state = block.propose(y[block.output], signal)
                signal = self._cut(block, wanted := own + added[n])
                proposal.states[block] = state, signal - wanted
            proposal.moves[input_] = signal
        return proposal

    def accept(self, proposal: Proposal, excess: list[Signal]) -> None:
        """Take the next states, given by how much each input exceeds its proposed move."""
        for input_, chain in self._chains.items():
            passed = excess[input_]
            for _, block in chain:
                if block not in proposal.states:
                    break
                block.state, own = proposal.states[block]
                passed = block.track(passed + own)

    def track(self, excess: list[float]) -> None:
        """Follow inputs that were this much larger than the last ones."""
        for input_, chain in self._chains.items():
            passed = excess[input_]
            for _, block in chain:
                passed = block.track(passed)

    def rest_at(self, y: list[Signal]) -> None:
        """Forget the past. A block with integral action has had its set point at its output."""
        for each in self.blocks:
            level = y[each.output]
            each.state = [0 * level, 0 * level, level, bool(each.gains.ki) * level]

    def resume(self, input_: int, signal: Signal, added: list[Signal]) -> None:
        """Let this input go on from a value. An outer loop goes on from the inner measurement."""
        chain = self._chains.get(input_, [])
        for i, (n, block) in enumerate(chain):
            output = signal - added[n]
            if i + 1 < len(chain):
                signal = block.state[3] = self._cut(chain[i + 1][1], block.set_point_for(output))
            block.resume(output)

    def _cut(self, block: PidBlock, signal: Signal) -> Signal:
        bounds = self._bounds.get(block)
        return min(max(signal, bounds[0]), bounds[1]) if bounds else signal


def _check(loops: Sequence[PidLoop], inputs: int, outputs: int, dt: float) -> None:
    if not loops or len({each.output for each in loops}) < len(loops):
        raise Error("A PID structure needs at least one loop, and each with an output of its own.")
    for n, each in enumerate(loops):
        gains, name = each.gains, f"Loop {n + 1}"
        if each.input not in range(inputs) or each.output not in range(outputs):
            raise Error(f"{name} names an input or an output that the data lack.")
        if not math.isclose(gains.dt, dt, rel_tol=1e-6):
            raise Error(f"{name} has gains for dt={gains.dt:g}, but the data have {dt:g} s.")
        is_finite = np.isfinite([gains.kp, gains.ki, gains.kd, gains.tf, gains.b, gains.c]).all()
        if not (is_finite and gains.ti > 0 and gains.kp and min(gains.td, gains.tf) >= 0):
            raise Error(f"{name} needs a Kp, a positive Ti, and no negative Td or Tf: {gains}.")
        if each.inner is None:
            continue
        if each.inner not in range(len(loops)) or loops[each.inner].input != each.input:
            raise Error(f"{name} must give the set point of another loop with the same input.")
        inner = loops[each.inner].gains
        if not (gains.ki and (inner.ki or inner.b)):
            raise Error(f"{name} needs integral action, and an inner loop that heeds a set point.")
        low, high = each.set_point_min, each.set_point_max
        if not (low <= high and low < math.inf and high > -math.inf):
            raise Error(f"{name} bounds its inner set point by {low:g} and {high:g}: none is left.")
