"""The baseline of every comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from numpy.typing import ArrayLike

from framework import Error, Recording, as_recordings
from framework.arrays import Array
from framework.channels import nominal_inputs


@dataclass
class NoControl:
    """No feedback: the inputs stay at their nominal values."""

    needs_data: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._u: Array | None = None

    def fit(self, recording: Recording | Sequence[Recording]) -> Self:
        self._u = nominal_inputs(as_recordings(recording)[0].inputs)
        return self

    def reset(self) -> None:
        """There is no history to forget."""

    def step(
        self, y: ArrayLike, reference: ArrayLike | None = None, disturbance: ArrayLike | None = None
    ) -> Array:
        return self.get_state()["u"]

    def get_state(self) -> dict[str, Array]:
        if self._u is None:
            raise Error("The controller does not know the plant's inputs yet. Call its fit first.")
        return {"u": self._u.copy()}

    def set_state(self, state: Mapping[str, Array]) -> None:
        self._u = state["u"]
