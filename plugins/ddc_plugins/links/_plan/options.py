"""The options of task=plan."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from framework import Error, Message, Setting
from framework.options import (
    Component,
    Finite,
    NonNegative,
    NonNegativePerChannel,
    PerChannel,
    Positive,
    PositivePerChannel,
)

_Times: TypeAlias = NonNegativePerChannel | list[list[NonNegative]]


@dataclass(kw_only=True)
class PlanOptions(Component):
    gain: PerChannel | list[list[Finite]] | None = None
    """A guess of how far the output moves for a unit change of the input, or for an integrator how
    far in each second. For several loops it is a matrix with a row for each output."""
    time_constant: _Times | None = None
    """A guess of the time constant in seconds: one number, one for each output, or a matrix."""
    dead_time: _Times | None = None
    """A guess of the dead time in seconds, in the same forms. Unset: a tenth of the time
    constant."""
    integrator: bool | list[bool] = False
    """Whether the output, or each output, ramps after a step, as a level does."""
    unstable: bool = False
    """Whether the output runs away without control. It then grows by a factor of e in
    `time_constant`, and is tested in closed loop."""
    resonance: Positive | None = None
    """A guess of the frequency of a resonance, in Hz."""
    damping: Annotated[float, Field(ge=0.001, lt=1)] = 0.05
    """A guess of that resonance's damping ratio."""
    noise: PositivePerChannel | None = None
    """The standard deviation of each output's measurement noise. Unset: as in the log, or else 1 %
    of how far the output is expected to move."""
    drift: NonNegativePerChannel | None = None
    """The standard deviation of each output's slow wander under unmeasured loads. Unset: as in the
    log, or else twice the noise."""
    guess_factor: Annotated[float, Field(ge=1, le=10)] = 2.0
    """The factor by which each guess may be too high or too low."""
    inputs: str | list[str] | None = None
    """The names of the inputs, as the link knows them. Unset: the log's, or `u1`, `u2`, ..."""
    outputs: str | list[str] | None = None
    """The names of the outputs. Unset: the log's, or `y1`, `y2`, ..."""
    u_change: PositivePerChannel | None = None
    """How far each input may move, up or down, from where it is when the test starts. In closed
    loop, the noise that the controller passes on comes on top."""
    u_range: list[Finite] | list[list[Finite]] | None = None
    """For a nonlinear loop, in place of `u_change`: the range `[LOW,HIGH]` of the input to cover,
    or one for each input."""
    y_change: PositivePerChannel | None = None
    """How far each output may move, up or down, from where it is when the test starts."""
    u_start: PerChannel | None = None
    """Where the inputs are when the test starts. Unset: at the end of the log, or in the middle of
    `u_range`."""
    y_start: PerChannel | None = None
    """Where the outputs are then. Unset: at the end of the log."""
    u_min: PerChannel | None = None
    """The lowest value of each input. Unset: the controller's."""
    u_max: PerChannel | None = None
    """The highest value of each input. Unset: the controller's."""
    y_min: PerChannel | None = None
    """The lowest value that each output may reach."""
    y_max: PerChannel | None = None
    """The highest value that each output may reach."""
    closed_loop: bool = False
    """Leave the present controller running, and move its set points."""
    kp: PerChannel | None = None
    """The gain of the present PI in each loop, for a test in closed loop. Unset: it is taken to be
    tightly tuned, which leaves the least room for the set point."""
    ti: PositivePerChannel | None = None
    """The integral time of that PI in seconds. Unset: it has no integral action."""
    signal: Literal["auto", "steps", "multisine", "sweep"] = "auto"
    """The kind of signal. `auto` is a multisine for a damping ratio below 0.1, and else steps."""
    dt: Positive | None = None
    """The sample time in seconds. Unset: as the plant needs."""
    logs: Annotated[int, Field(ge=0, le=1000)] | None = None
    """The number of simulated logs for the forecast, which 0 skips. Unset: 16 for steps on a single
    loop, and fewer where a design takes longer."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.u_range is not None and self.u_change is not None:
            raise Error(Message("Give ", option("u_change"), " or ", option("u_range"), " alone."))
        if self.kp is not None and not np.all(self.kp):
            raise Error(Message("A loop whose ", option("kp"), " is 0 is not closed."))
        if self.ti is not None and self.kp is None:
            raise Error(Message(option("ti"), " needs ", option("kp", "GAIN"), " too."))


def option(name: str, placeholder: str = "") -> Setting:
    return Setting("task", name, placeholder=placeholder)
