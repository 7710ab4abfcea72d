"""A controller whose gains are given."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import framework
from framework import Message, Setting
from framework.lti import Gains, TransferFunction, TransferFunctionOption
from framework.options import Finite, Positive
from framework.tuning import LoopData, LoopDesign, SingleLoopController


@dataclass(kw_only=True)
class PID(SingleLoopController):
    """A PID with the gains that you give. It only judges them: to tune gains, use `robust_pid`.

    The law is kp [b r - y + (r - y) / (ti s) + td s / (1 + tf s) (c r - y)], s = (1 - q^-1) / dt.
    """

    kp: Finite | None = None
    """Proportional gain, in units of u per unit of y. Unset: 1."""
    ti: float | None = None
    """Integral time in seconds. Unset: no integral action."""
    td: Finite = 0.0
    """Derivative time in seconds."""
    tf: Finite = 0.0
    """Time constant of the derivative's filter, in seconds."""
    b: Finite = field(default=1.0, metadata={"if_missing": 1.0})
    """Weight of the set point in the proportional term. Below 1 it lessens the overshoot."""
    c: Finite = field(default=1.0, metadata={"if_missing": 1.0})
    """Weight of the set point in the derivative term. With 0, only the measurement is
    differentiated."""
    coefficients: TransferFunctionOption | None = field(
        default=None, metadata={"replaces": ("kp", "ti", "td", "tf", "b", "c")}
    )
    """Any controller in place of the gains, as `{num:[...],den:[...]}` in rising powers of q^-1."""
    dt: Positive | None = None
    """Sample time in seconds, to run around zero without `fit`. Unset: that of the data."""

    home_plant: ClassVar[str] = "load_benchmark"
    needs_data: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ti is not None and not abs(self.ti) > 0:
            raise framework.Error(
                f"ti={self.ti} is no time. For no integral action leave it unset."
            )
        if self.coefficients is not None:
            if (self.kp, self.ti, self.td, self.tf, self.b, self.c) != (None, None, 0, 0, 1, 1):
                raise framework.Error(
                    "Give either coefficients or kp, ti, td, tf, b and c, not both."
                )
            TransferFunction.of(self.coefficients, "The controller")
        if self.dt is not None and self.input is None and self.output is None:
            self.set_design(self._given(self.dt))

    def check(self, plant: framework.Plant) -> None:
        super().check(plant)
        self._given(plant.dt)

    def tune(self, data: LoopData) -> LoopDesign:
        return self._given(data.dt)

    def tuning_notes(self) -> list[str]:
        notes: list[str] = [
            "These gains were not tuned: pid only judges those that it is given. To tune gains "
            "from the data, use " + Message(Setting("controller", value="robust_pid"), ".")
        ]
        if self.kp is None and self.coefficients is None:
            kp, ti = Setting("controller", "kp"), Setting("controller", "ti")
            notes.append(Message("No Kp was given, so it is 1. Set ", kp, " and ", ti, "."))
        return notes

    def _given(self, dt: float) -> LoopDesign:
        if self.dt is not None and not math.isclose(self.dt, dt, rel_tol=1e-6):
            raise framework.Error(f"The PID has dt={self.dt:g}, but the sample time is {dt:g} s.")
        if self.coefficients is not None:
            return LoopDesign(TransferFunction.of(self.coefficients, "The controller"), dt)
        if self.tf <= -dt / 2:
            raise framework.Error(f"tf={self.tf:g} makes the derivative's filter unstable.")
        kp = 1.0 if self.kp is None else self.kp
        ki = 0.0 if self.ti is None else kp / self.ti
        return LoopDesign.of(
            Gains(kp, ki, kp * self.td, self.tf * bool(self.td), dt, self.b, self.c)
        )
