"""Identifying the same data only once, where several controllers are tuned from them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar

import numpy as np

from framework._components.protocols import Identifier
from framework._data.recording import Recording
from framework.identification._models.result import Identification

_IN_USE: ContextVar["ModelMemory | None"] = ContextVar("model_memory", default=None)


class ModelMemory:
    def __init__(self) -> None:
        self._known: list[tuple[Sequence[Recording], str, Identification]] = []

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        """Meanwhile, ``identify`` returns what it found before for the same data and methods."""
        token = _IN_USE.set(self)
        try:
            yield
        finally:
            _IN_USE.reset(token)


def remembered(
    recordings: Sequence[Recording],
    identifiers: Sequence[Identifier],
    identify: Callable[[], Identification],
) -> Identification:
    if (memory := _IN_USE.get()) is None:
        return identify()
    methods = repr(list(identifiers))
    for data, known_methods, found in memory._known:
        same_size = len(data) == len(recordings)
        if known_methods == methods and same_size and all(map(_are_same, data, recordings)):
            return found
    memory._known.append((recordings, methods, found := identify()))
    return found


def _are_same(one: Recording, other: Recording) -> bool:
    described = [(each.dt, each.inputs, each.outputs) for each in (one, other)]
    signals = ((getattr(one, name), getattr(other, name)) for name in ("u", "y", "r", "excitation"))
    return described[0] == described[1] and all(np.array_equal(*each) for each in signals)
