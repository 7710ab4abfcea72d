"""The measured disturbances of a PID structure, and the lead-lags that feed them forward."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ddc_plugins.robust._structure.blocks import LeadLagBlock, Signal
from framework import Error
from framework.arrays import Array, as_forecast
from framework.deployment import LeadLag
from framework.reporting import counted
from framework.supervision import OVERLOAD, Supervisor


class Feedforward:
    """Runs the lead-lags ``of_loops``. It ``also_reads`` the disturbance at that position."""

    def __init__(
        self,
        of_loops: Sequence[Sequence[LeadLag]],
        d_op: Array,
        names: Sequence[str],
        dt: float,
        also_reads: int = -1,
    ) -> None:
        self._given = [(n, each) for n, own in enumerate(of_loops) for each in own]
        for _, each in self._given:
            _check(each, len(names))
        self._of_loops = [[LeadLagBlock(each, dt) for each in own] for own in of_loops]
        self.blocks = [each for own in self._of_loops for each in own]
        self._d_op: list[float] = d_op.tolist()
        self._fed = {each.disturbance for each in self.blocks}
        self._needed = sorted((self._fed | {also_reads}) & set(range(len(names))))
        self.start(None)

    @property
    def sums(self) -> list[Signal]:
        """What is added to the output of each loop."""
        return [sum(each.output for each in own) for own in self._of_loops]

    def start(self, d_past: ArrayLike | None) -> None:
        """Rest at the last row. Where that is not known, the first reading will take its place."""
        self.last, self._unseen = self._d_op.copy(), set(self._fed)
        """The last valid reading of each disturbance that is needed."""
        for each in self.blocks:
            each.rest_at(0.0)
        if d_past is not None and self._needed:
            self._take(as_forecast(d_past, len(self.last))[-1].tolist())

    def read(self, disturbance: ArrayLike | None, supervisor: Supervisor) -> tuple[bool, bool]:
        """Take d(k). Return whether a value is lost, and whether a lead-lag got its first one."""
        if disturbance is None:
            return bool(self._needed), False
        rows = supervisor.screened_forecast(as_forecast(disturbance, len(self.last))[:1])
        unseen = len(self._unseen)
        return self._take(rows[0].tolist()), len(self._unseen) < unseen

    def advance(self) -> list[float]:
        """Go on by one sample, and return the ``sums``."""
        for each in self.blocks:
            each.advance(self.last[each.disturbance] - self._d_op[each.disturbance])
        return self.sums

    def as_arrays(self) -> dict[str, Array]:
        if not self.blocks:
            return {}
        return {
            "feedforward.blocks": np.array([(n, *each) for n, each in self._given], np.float64),
            "feedforward.state": np.concatenate([each.state for each in self.blocks]),
            "feedforward.last": np.array(self.last),
            "feedforward.unseen": np.array(sorted(self._unseen), np.float64),
        }

    @staticmethod
    def saved_blocks(state: Mapping[str, Array], loop: int) -> tuple[LeadLag, ...]:
        rows = state.get("feedforward.blocks", np.zeros(0)).tolist()
        return tuple(LeadLag(int(j), *numbers) for n, j, *numbers in rows if n == loop)

    def restore(self, state: Mapping[str, Array]) -> None:
        if self.blocks:
            sizes = np.cumsum([len(each.state) for each in self.blocks])
            parts = np.split(state["feedforward.state"].reshape(sizes[-1]), sizes[:-1])
            for each, part in zip(self.blocks, parts, strict=True):
                each.state = part.tolist()
            self.last = state["feedforward.last"].reshape(len(self.last)).tolist()
            self._unseen = set(map(int, state["feedforward.unseen"]))

    def _take(self, readings: list[float]) -> bool:
        is_lost = False
        for j in self._needed:
            if not abs(readings[j]) <= OVERLOAD:
                is_lost = True
                continue
            self.last[j] = readings[j]
            if j in self._unseen:
                self._unseen.remove(j)
                for each in self.blocks:
                    if each.disturbance == j:
                        each.rest_at(readings[j] - self._d_op[j])
        return is_lost


def _check(block: LeadLag, disturbances: int) -> None:
    if block.disturbance not in range(disturbances):
        have = counted(disturbances, "measured disturbance")
        raise Error(f"A lead-lag reads the disturbance {block.disturbance}, but there are {have}.")
    if not (np.isfinite(block).all() and min(block.lag, block.dead_time) >= 0):
        raise Error(f"{block} needs finite numbers, and no negative lag or dead time.")
