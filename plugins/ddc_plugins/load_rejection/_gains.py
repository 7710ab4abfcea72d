"""A controller of the PID family as the numbers that are typed into a plant."""

import math
from dataclasses import dataclass

import numpy as np

from ddc_plugins.load_rejection._ratio import DIFFERENCE, ONE, Ratio, plus, times


@dataclass(frozen=True)
class Gains:
    """C = kp + ki / s + kd s / (1 + tf s), with s = (1 - q^-1) / dt and times in seconds.

    In the standard form that is kp (1 + 1 / (ti s) + td s / (1 + tf s)).
    """

    kp: float
    ki: float
    kd: float
    tf: float
    dt: float

    @property
    def ti(self) -> float:
        """Infinite without integral action."""
        return self.kp / self.ki if self.ki else math.inf

    @property
    def td(self) -> float:
        return self.kd / self.kp if self.kp else math.inf if self.kd else 0.0


def ratio_of(gains: Gains) -> Ratio:
    controller = Ratio(gains.kp * ONE, ONE)
    if gains.kd:
        lag = gains.tf + gains.dt
        den = np.array([1.0, -gains.tf / lag]) if gains.tf else ONE
        controller = Ratio(plus(gains.kp * den, gains.kd / lag * DIFFERENCE), den)
    if not gains.ki:
        return controller
    num = plus(times(controller.num, DIFFERENCE), gains.ki * gains.dt * controller.den)
    return Ratio(num, times(controller.den, DIFFERENCE))


def gains_of(controller: Ratio, dt: float) -> Gains | None:
    """None if the controller is no PID with a stable filter."""
    num, den = controller
    integrates = abs(den.sum()) <= 1e-12 * np.abs(den).sum()
    num, den = (num, np.cumsum(den)[:-1]) if integrates else (times(num, DIFFERENCE), den)
    if num[3:].any() or den[2:].any() or np.abs(den[1:]).sum() >= 1:
        return None
    b0, _, b2 = np.append(num, [0.0, 0.0])[:3].tolist()
    pole = 0.0 - float(den[1:].sum())
    # By partial fractions, C = kp + integral / (1 - q^-1) + jump (1 - q^-1) / (1 - pole q^-1).
    integral = float(num.sum()) / (1 - pole) if integrates else 0.0
    kp = (b0 - integral - b2) / (1 - pole)
    jump = b2 - kp * pole
    return Gains(kp, integral / dt, jump * dt / (1 - pole), pole * dt / (1 - pole), dt)
