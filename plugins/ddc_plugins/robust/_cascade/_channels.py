"""Which input and which two outputs of a plant form a cascade."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

import framework
from framework import Channel, Message, Setting

_INPUT = Setting("controller", "input", placeholder="NAME")
_INNER = Setting("controller", "inner", placeholder="NAME")
_OUTER = Setting("controller", "outer", placeholder="NAME")


class CascadeChannels(NamedTuple):
    """Positions among the plant's channels."""

    input: int
    outputs: tuple[int, int]
    """In the plant's order."""
    inner: int | None
    """Which of those two is the inner one, if an option says so."""

    @classmethod
    def of(
        cls,
        inputs: Sequence[Channel],
        outputs: Sequence[Channel],
        input_: str | None,
        inner: str | None,
        outer: str | None,
    ) -> Self:
        """Refuse options that do not pick out one input and two outputs."""
        if len(outputs) < 2:
            raise framework.Error(
                f"A cascade needs an inner and an outer output, but there is only "
                f"'{outputs[0].name}'. Add the other one, or use "
                + Message(Setting("controller", value="robust_pid"), ".")
            )
        if input_ is None and len(inputs) > 1:
            raise framework.Error(
                f"A cascade moves one input, but there are {len(inputs)}: {_names(inputs)}. "
                + Message("Choose one with ", _INPUT, ".")
            )
        named = [_position(each, outputs, "output") for each in (inner, outer) if each is not None]
        if len(outputs) > 2 and len(named) < 2:
            raise framework.Error(
                f"A cascade controls two outputs, but there are {len(outputs)}: {_names(outputs)}. "
                + Message("Choose them with ", _INNER, " and ", _OUTER, ".")
            )
        if len(set(named)) < len(named):
            raise framework.Error(f"'{inner}' cannot be both the inner and the outer output.")
        both = (min(named), max(named)) if len(named) == 2 else (0, 1)
        which = None
        if named:
            which = both.index(named[0]) if inner is not None else 1 - both.index(named[0])
        return cls(0 if input_ is None else _position(input_, inputs, "input"), both, which)

    def selected_from(self, recordings: Sequence[framework.Recording]) -> list[framework.Recording]:
        """Return the cascade's own data, in which other inputs that move are disturbances."""
        recordings = [each.disturbances_as_inputs() for each in recordings]
        first, rows = recordings[0], list(self.outputs)
        moves = np.any(
            [np.ptp(each.u[:-1], axis=0) for each in recordings if len(each) > 1], axis=0
        )
        others = [j for j in np.flatnonzero(moves) if j != self.input]
        is_whole = (len(first.inputs), len(first.outputs), self.input) == (1 + len(others), 2, 0)
        return [
            framework.Recording(
                each.u[:, self.input],
                each.y[:, rows],
                each.dt,
                None if each.r is None else each.r[:, rows],
                excitation=None if each.excitation is None else each.excitation[:, self.input],
                inputs=[first.inputs[self.input]],
                outputs=[first.outputs[i] for i in rows],
                d=each.u[:, others] if others else None,
                disturbances=[first.inputs[j] for j in others],
                response=each.response if is_whole else None,
            )
            for each in recordings
        ]


def _position(name: str, channels: Sequence[Channel], side: str) -> int:
    names = [each.name for each in channels]
    if name not in names:
        raise framework.Error(f"There is no {side} '{name}', only {_names(channels)}.")
    return names.index(name)


def _names(channels: Sequence[Channel]) -> str:
    return ", ".join(each.name for each in channels)
