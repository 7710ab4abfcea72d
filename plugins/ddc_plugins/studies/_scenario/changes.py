"""What an operator does, as assignments to a controller's options."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from framework import Channel, Error
from framework.arrays import Array, per_channel
from framework.reporting import label_of

# The options with a value for each channel, and what stands for one that is not set.
UNSET = {
    **{"u_min": -math.inf, "u_max": math.inf, "du_max": math.inf, "u_target": math.nan},
    **{"y_min": -math.inf, "y_max": math.inf, "y_penalty": math.nan},
}
_MODES = ("manual", "auto")


class Change(NamedTuple):
    """The entries of one item of ``changes``, with the sample before whose step they are made."""

    sample: int
    entries: Mapping[str, Any]

    def __str__(self) -> str:
        return ", ".join(self._parts())

    def _parts(self) -> Iterator[str]:
        for option, value in self.entries.items():
            if option in _MODES:
                yield f"{' and '.join(_names(value))} to {option}"
            elif isinstance(value, Mapping):
                yield from (f"{option} of {name} to {each}" for name, each in value.items())
            else:
                yield f"{option} to {value}"


def in_order(items: Sequence[Mapping[str, Any]], dt: float) -> list[Change]:
    """Those for the same sample are joined, so that they may only make sense together."""
    by_sample: dict[int, dict[str, Any]] = {}
    for item in items:
        entries, time = {k: each for k, each in item.items() if k != "time"}, item.get("time")
        if not (entries and isinstance(time, int | float) and 0 <= time < math.inf):
            raise Error(
                "A change needs a time in seconds and what changes, as in {time: 60, u_max: 55} or "
                f"{{time: 60, manual: NAME}}, but one is {dict(item)}."
            )
        # The small shift keeps a time on its own sample despite rounding.
        joined = by_sample.setdefault(math.ceil(time / dt - 1e-6), {})
        if twice := joined.keys() & entries.keys():
            raise Error(f"{min(twice)} changes twice at {time:g} s. Give both in one entry.")
        joined |= entries
    return [Change(*each) for each in sorted(by_sample.items())]


class Operator:
    """Makes changes on a controller. It remembers the bounds of an input that is in manual."""

    def __init__(
        self, controller: Any, inputs: Sequence[Channel], outputs: Sequence[Channel]
    ) -> None:
        self._controller, self._held = controller, dict[int, float]()
        self._channels = {"u": [e.name for e in inputs], "y": [e.name for e in outputs]}
        self._in_auto = {option: self.value_of(option) for option in ("u_min", "u_max")}

    def value_of(self, option: str) -> Array:
        """Return the present value for each channel."""
        return self._per_channel(option, getattr(self._controller, option, None))

    def make(self, change: Change, last_input: Array) -> None:
        for option, value in change.entries.items():
            if option in _MODES:
                self._switch(option, value, last_input)
            elif option in self._in_auto:
                self._in_auto[option] = self._changed(option, self._in_auto[option], value)
            elif option in UNSET:
                self._assign(option, self._changed(option, self.value_of(option), value).tolist())
            else:
                self._assign(option, value)
        for option, bounds in self._in_auto.items():
            self._assign(option, [self._held.get(i, x) for i, x in enumerate(bounds.tolist())])
        self._controller.adopt_assignments()

    def _switch(self, mode: str, value: Any, last_input: Array) -> None:
        """An input that goes to manual stays where it is, unless it is given a value."""
        for name in _names(value):
            place = self._place("u_min", name)
            self._held.pop(place, None)
            if mode == "manual":
                wanted = value[name] if isinstance(value, Mapping) else last_input[place]
                self._held[place] = per_channel(wanted, f"manual.{name}", 1).item()

    def _assign(self, option: str, value: Any) -> None:
        if option not in (adjustable := getattr(self._controller, "adjustable", ())):
            label = label_of("controller", self._controller)
            can = f"It can change {', '.join(adjustable) or 'no option'}."
            raise Error(f"The controller '{label}' cannot change {option} while it runs. {can}")
        setattr(self._controller, option, value)

    def _changed(self, option: str, present: Array, value: Any) -> Array:
        if not isinstance(value, Mapping):
            return self._per_channel(option, value)
        changed = present.copy()
        for name, each in value.items():
            changed[self._place(option, name)] = self._per_channel(option, each)[0]
        return changed

    def _per_channel(self, option: str, value: Any) -> Array:
        if value is None or (np.ndim(value) == 0 and value != value):
            return np.full(len(self._names_for(option)), UNSET[option])
        if isinstance(value, list) and len(value) == len(self._names_for(option)):
            return np.array([self._per_channel(option, each)[0] for each in value])
        return per_channel(value, option, len(self._names_for(option)))

    def _names_for(self, option: str) -> list[str]:
        return self._channels["y" if option.startswith("y") else "u"]

    def _place(self, option: str, name: str) -> int:
        if name not in (names := self._names_for(option)):
            side = "output" if option.startswith("y") else "input"
            raise Error(
                f"A change names the {side} '{name}', but there is only {', '.join(names)}."
            )
        return names.index(name)


def _names(value: Any) -> list[str]:
    return list(map(str, value)) if isinstance(value, list | Mapping) else [str(value)]
