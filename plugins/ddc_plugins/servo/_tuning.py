"""The numbers of a servo's feedback, as they are typed into a drive."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from framework.arrays import Array
from framework.deployment import Section
from framework.lti import FrequencyResponse, TransferFunction

Complex: TypeAlias = NDArray[np.complex128]

DIGITS = 4


class LowPass(NamedTuple):
    hertz: float
    damping: float

    def section(self, dt: float) -> Section:
        return Section(math.tan(math.pi * self.hertz * dt), self.damping)


class Notch(NamedTuple):
    hertz: float
    width: float
    """In Hz. It is twice the frequency times the damping ratio of the poles."""
    depth: float
    """The attenuation at its frequency, in dB."""

    def section(self, dt: float) -> Section:
        tangent, damping = math.tan(math.pi * self.hertz * dt), self.width / self.hertz / 2
        return Section(tangent, damping, 1.0, 10 ** (-self.depth / 20), 1.0)


class Tuning(NamedTuple):
    """C = kc (1 + 1 / (ti s)) (1 + td s) low-pass notches, with s = (1 - q^-1) / dt."""

    kc: float
    ti: float
    td: float
    low_pass: LowPass | None
    notches: Sequence[Notch]
    dt: float

    @classmethod
    def of_cascade(
        cls,
        position_gain: float | None,
        velocity_gain: float,
        integral_time: float,
        low_pass: LowPass | None,
        notches: Sequence[Notch],
        dt: float,
    ) -> Self:
        """Return a position loop around a velocity PI, or without a position gain that PI alone."""
        kc = velocity_gain * (position_gain or 1.0)
        td = 1 / position_gain if position_gain else 0.0
        return cls(kc, integral_time, td, low_pass, tuple(notches), dt)

    @property
    def position_gain(self) -> float | None:
        return 1 / self.td if self.td else None

    @property
    def velocity_gain(self) -> float:
        return self.kc * (self.td or 1.0)

    @property
    def parallel(self) -> tuple[float, float, float]:
        """Kp, Ki and Kd."""
        return self.kc * (1 + self.td / self.ti), self.kc / self.ti, self.kc * self.td

    @property
    def filters(self) -> list[Section]:
        return [each.section(self.dt) for each in (self.low_pass, *self.notches) if each]

    def rounded(self) -> Self:
        """Return it with the digits that are printed, so that what is typed in was judged."""
        return self.of_cascade(
            self.position_gain and rounded(self.position_gain),
            rounded(self.velocity_gain),
            rounded(self.ti),
            self.low_pass and LowPass(*map(rounded, self.low_pass)),
            sorted(Notch(*map(rounded, each)) for each in self.notches),
            self.dt,
        )

    def biquads(self) -> Array:
        """Return C as the rows b0, b1, b2, 1, a1, a2, of which the first is the PID."""
        pi, lead = [1 + self.dt / self.ti, -1], [1 + self.td / self.dt, -self.td / self.dt]
        pid = [*(self.kc * np.convolve(pi, lead)), 1.0, -1.0, 0.0]
        return np.array([pid, *map(biquad, self.filters)])

    def transfer_function(self) -> TransferFunction:
        from scipy.signal import sos2tf

        return TransferFunction(*sos2tf(self.biquads()))

    def feedback(self, z: Complex) -> FrequencyResponse:
        """Return -C at the points z. Its factors keep the digits that a polynomial would lose."""
        difference = (z - 1) / z
        s, tustin = difference / self.dt, (z - 1) / (z + 1)
        values = self.kc * (1 + 1 / (self.ti * s)) * (1 + self.td * s)
        for tangent, damping, high, band, low in self.filters:
            s = tustin / tangent
            values = values * (high * s**2 + band * 2 * damping * s + low)
            values = values / (s**2 + 2 * damping * s + 1)
        return FrequencyResponse(-values[:, np.newaxis, np.newaxis], difference)

    def as_array(self) -> Array:
        """Return its numbers in a row. A low-pass that is left out is two zeros."""
        notches = (number for each in self.notches for number in each)
        return np.array([self.dt, self.kc, self.ti, self.td, *(self.low_pass or (0, 0)), *notches])

    @classmethod
    def from_array(cls, numbers: Array) -> Self:
        dt, kc, ti, td, hertz, damping = numbers[:6].tolist()
        notches = tuple(Notch(*each) for each in numbers[6:].reshape(-1, 3).tolist())
        return cls(kc, ti, td, LowPass(hertz, damping) if hertz else None, notches, dt)


def biquad(section: Section) -> Array:
    """Return b0, b1, b2, 1, a1 and a2, as a row for ``scipy.signal.sosfilt``."""
    g, k = section.tangent, 2 * section.damping
    powers = np.array([[1, -2, 1], [k * g, 0, -k * g], [g * g, 2 * g * g, g * g]])
    row: Array = np.ravel(np.array([section[2:], (1, 1, 1)]) @ powers)
    return row / row.item(3)


def rounded(value: float) -> float:
    return float(f"{value:.{DIGITS}g}")
