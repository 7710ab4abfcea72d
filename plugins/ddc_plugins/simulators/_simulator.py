"""What the plants of other programs share: an instance that lives from `reset` to `close`."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

import framework
from framework import Channel
from framework.arrays import Array, as_bounds, as_sample, per_channel
from framework.channels import input_bounds
from framework.options import Bound, Component, NonNegativePerChannel, PerChannel


class Instance(Protocol):
    """A simulation that is under way."""

    @property
    def outputs(self) -> Array: ...
    def advance(self, u: Array) -> None: ...
    def close(self) -> None: ...


@dataclass(kw_only=True)
class Simulator(Component, ABC):
    """A subclass sets ``inputs``, ``outputs`` and ``_noise`` when it is built."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inputs: tuple[Channel, ...] = ()
        self.outputs: tuple[Channel, ...] = ()
        self._noise: Array = np.zeros(0)
        self._instance: Instance | None = None

    @abstractmethod
    def _started(self, seed: int) -> Instance: ...

    def reset(self, seed: int = 0) -> Array:
        self.close()
        self._random, self._bounds = np.random.default_rng(seed), input_bounds(self.inputs)
        self._instance = self._started(seed)
        return self._measured(self._instance)

    def step(self, u: ArrayLike) -> Array:
        if self._instance is None:
            raise framework.Error("Call the plant's reset before its step.")
        self._instance.advance(np.clip(as_sample(u, "u", len(self.inputs)), *self._bounds))
        return self._measured(self._instance)

    def close(self) -> None:
        """Free the simulation. ``reset`` starts a new one."""
        instance, self._instance = self._instance, None
        if instance is not None:
            instance.close()

    def _measured(self, instance: Instance) -> Array:
        return instance.outputs + self._noise * self._random.standard_normal(len(self._noise))

    def __getstate__(self) -> dict[str, Any]:
        """A live simulation cannot be copied, so a copy needs a ``reset`` of its own."""
        return vars(self) | {"_instance": None}


@dataclass(kw_only=True)
class UserModel(Simulator, ABC):
    """A simulator whose operating point and sensors the user may have to describe."""

    u_min: Bound = None
    """Lower saturation limit of the input. Unset: the model's own limit."""
    u_max: Bound = None
    """Upper saturation limit of the input. Unset: the model's own limit."""
    u_op: PerChannel | None = None
    """Input at the operating point, to which the test signal is added. Unset: the model's start
    value, or else zero."""
    y_op: PerChannel | None = None
    """Output at the operating point, to which the reference is added. Unset: the first output,
    without noise."""
    noise: NonNegativePerChannel = 0.0
    """Standard deviation of the white noise on the measurements."""

    def without_noise(self) -> Self:
        return dataclasses.replace(self, noise=0.0)

    def _set_channels(self, inputs: Sequence[Channel], outputs: Sequence[Channel]) -> None:
        """Take the model's own channels, with what the user has set in place of their values."""
        own, given = input_bounds(inputs), as_bounds(self.u_min, self.u_max, "u", len(inputs))
        low, high = np.maximum(own[0], given[0]).tolist(), np.minimum(own[1], given[1]).tolist()
        u_op = [each.nominal for each in inputs]
        if self.u_op is not None:
            u_op = per_channel(self.u_op, "u_op", len(inputs)).tolist()
        self.inputs = tuple(
            dataclasses.replace(each, low=low[i], high=high[i], nominal=u_op[i])
            for i, each in enumerate(inputs)
        )
        if self.y_op is not None:
            y_op = per_channel(self.y_op, "y_op", len(outputs)).tolist()
            outputs = [
                dataclasses.replace(c, nominal=y) for c, y in zip(outputs, y_op, strict=True)
            ]
        self.outputs = tuple(outputs)
        self._noise = per_channel(self.noise, "noise", len(outputs))
