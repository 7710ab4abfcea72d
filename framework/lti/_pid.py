"""A controller of the PID family as the numbers that are typed into a plant."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from framework.lti._transfer_function import TransferFunction
from framework.lti.polynomials import DIFFERENCE, ONE, polyadd, polymul


@dataclass(frozen=True)
class Gains:
    """The PID C = kp + ki / s + kd s / (1 + tf s), with s = (1 - q^-1) / dt.

    Times are in seconds. In the standard form it is kp (1 + 1 / (ti s) + td s / (1 + tf s)).
    The set point r reaches the proportional term as b r - y, and the derivative term as c r - y.

    Example:
        >>> pi = Gains(kp=2.0, ki=0.5, kd=0.0, tf=0.0, dt=1.0)
        >>> pi.ti, pi.transfer_function().as_option()
        (4.0, {'num': [2.5, -2.0], 'den': [1.0, -1.0]})
    """

    kp: float
    ki: float
    kd: float
    tf: float
    dt: float
    b: float = 1.0
    c: float = 1.0

    @property
    def ti(self) -> float:
        """The integral time in seconds. It is infinite without integral action."""
        return self.kp / self.ki if self.ki else math.inf

    @property
    def td(self) -> float:
        """The derivative time in seconds."""
        return self.kd / self.kp if self.kp else math.inf if self.kd else 0.0

    @property
    def series(self) -> tuple[float, float, float] | None:
        """Kc, Ti and Td of the series form Kc (1 + 1 / (Ti s)) (1 + Td s) / (1 + tf s).

        It is None if the controller's zeros are complex, which that form cannot give.
        """
        if not self.kd:
            return self.kp, self.ti, 0.0
        if not self.ki:
            return self.kp, math.inf, self.td + self.tf
        half_sum, product = (self.ti + self.tf) / 2, self.ti * (self.td + self.tf)
        if not (self.ti > 0 and half_sum > 0 and half_sum**2 >= product):
            return None
        ti = half_sum + math.sqrt(half_sum**2 - product)
        return self.kp * ti / self.ti, ti, product / ti

    def times(self, factor: float) -> Self:
        """Return the PID with so many times the gain, and the same times."""
        return replace(self, kp=factor * self.kp, ki=factor * self.ki, kd=factor * self.kd)

    def transfer_function(self) -> TransferFunction:
        """Return C, from -y to u. With set point weights of 1, that is from reference - y."""
        return self._weighted(1.0, 1.0)

    def from_set_point(self) -> TransferFunction:
        """Return the transfer function from the set point to u. It has the denominator of C."""
        return self._weighted(self.b, self.c)

    def _weighted(self, b: float, c: float) -> TransferFunction:
        controller = TransferFunction(b * self.kp * ONE, ONE)
        if self.kd:
            lag = self.tf + self.dt
            den = np.array([1.0, -self.tf / lag]) if self.tf else ONE
            num = polyadd(b * self.kp * den, c * self.kd / lag * DIFFERENCE)
            controller = TransferFunction(num, den)
        if not self.ki:
            return controller
        num = polyadd(polymul(controller.num, DIFFERENCE), self.ki * self.dt * controller.den)
        return TransferFunction(num, polymul(controller.den, DIFFERENCE))

    @classmethod
    def of(cls, controller: TransferFunction, dt: float) -> Self | None:
        """Return the gains of a controller, or None if it is no PID with a stable filter."""
        num, den = controller
        integrates = abs(den.sum()) <= 1e-12 * np.abs(den).sum()
        num, den = (num, np.cumsum(den)[:-1]) if integrates else (polymul(num, DIFFERENCE), den)
        if num[3:].any() or den[2:].any() or np.abs(den[1:]).sum() >= 1:
            return None
        b0, _, b2 = np.append(num, [0.0, 0.0])[:3].tolist()
        pole = 0.0 - float(den[1:].sum())
        # By partial fractions, C = kp + integral / (1 - q^-1) + jump (1 - q^-1) / (1 - pole q^-1).
        integral = float(num.sum()) / (1 - pole) if integrates else 0.0
        kp = (b0 - integral - b2) / (1 - pole)
        jump = b2 - kp * pole
        return cls(kp, integral / dt, jump * dt / (1 - pole), pole * dt / (1 - pole), dt)
