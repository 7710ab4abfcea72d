"""An environment of Gymnasium as a plant."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import framework
from ddc_plugins.simulators._simulator import UserModel
from framework import Channel
from framework.arrays import Array
from framework.options import Positive
from framework.reporting import require_extra


@dataclass(kw_only=True)
class Gymnasium(UserModel):
    """An environment of Gymnasium with continuous actions.

    The actions are the inputs u1, u2, ... and the observations the outputs y1, y2, ... The reward
    is not used. The time limit is lifted, and an episode that ends anyway counts as a divergence.
    """

    id: str = field(metadata={"runs_code": True})
    """The environment, such as `Pendulum-v1`, or `module:Name-v0` if a module registers it."""
    arguments: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments of the environment."""
    reset_options: dict[str, Any] = field(default_factory=dict)
    """The `options` of the environment's `reset`, which may choose the initial state."""
    output_names: Annotated[list[str], Field(min_length=1)] | None = None
    """The observations to use, as in `[y2,y3]`. Unset: all."""
    dt: Positive = None  # type: ignore[assignment]
    """The seconds that one step of the environment stands for. Unset: its own, or else 1."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_extra("gymnasium", "plant", "gymnasium")
        from gymnasium import spaces

        environment = self._made()
        try:
            actions, observations = environment.action_space, environment.observation_space
            self.dt = self.dt or _sample_time(environment.unwrapped)
        finally:
            environment.close()
        if not (isinstance(actions, spaces.Box) and actions.dtype and actions.dtype.kind == "f"):
            raise framework.Error(
                f"The environment {self.id} has the actions {actions}. A plant needs continuous "
                "actions, which is a Box of floats."
            )
        if not observations.is_np_flattenable:
            raise framework.Error(f"The observations of {self.id} are no fixed set of numbers.")
        names = [f"y{i + 1}" for i in range(spaces.flatdim(observations))]
        for name in set(self.output_names or ()) - set(names):
            raise framework.Error(f"{self.id} has no output '{name}', only y1 to y{len(names)}.")
        self._observed = [names.index(each) for each in self.output_names or names]
        bounds = zip(actions.low.ravel().tolist(), actions.high.ravel().tolist(), strict=True)
        self._set_channels(
            [Channel(f"u{i}", low=low, high=high) for i, (low, high) in enumerate(bounds, 1)],
            [Channel(names[i]) for i in self._observed],
        )

    def _made(self) -> Any:
        import gymnasium

        try:
            # A value of -1 lifts the time limit.
            return gymnasium.make(self.id, **{"max_episode_steps": -1, **self.arguments})
        except (gymnasium.error.Error, ImportError, TypeError, ValueError) as error:
            raise framework.Error(f"The environment {self.id} cannot be made: {error}") from error

    def _started(self, seed: int) -> "_Episode":
        environment = self._made()
        try:
            first, _ = environment.reset(seed=seed, options=self.reset_options or None)
        except BaseException:
            environment.close()
            raise
        return _Episode(environment, self._observed, first)


class _Episode:
    def __init__(self, environment: Any, observed: list[int], first: Any) -> None:
        self._environment, self._observed = environment, observed
        self.outputs = self._outputs_in(first)

    def advance(self, u: Array) -> None:
        space = self._environment.action_space
        observation, _, terminated, truncated, _ = self._environment.step(
            u.astype(space.dtype).reshape(space.shape)
        )
        if terminated or truncated:
            raise framework.Diverged("the environment ended its episode")
        self.outputs = self._outputs_in(observation)

    def close(self) -> None:
        self._environment.close()

    def _outputs_in(self, observation: Any) -> Array:
        from gymnasium import spaces

        flat = spaces.flatten(self._environment.observation_space, observation)
        return np.asarray(flat, np.float64)[self._observed]


def _sample_time(environment: Any) -> float:
    """Gymnasium has no rule for this, but these names are customary."""
    holders = (environment, getattr(environment, "physical_system", None))
    found = (getattr(each, name, None) for each in holders for name in ("dt", "tau"))
    return next((float(each) for each in found if isinstance(each, int | float) and each > 0), 1.0)
