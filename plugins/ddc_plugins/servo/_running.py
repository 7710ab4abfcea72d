"""One sample of a servo law, in plain floats. The C template `servo.c.jinja` repeats it."""

import math
from collections.abc import Sequence

import numpy as np

from ddc_plugins.servo._law import filtered
from framework.arrays import Array
from framework.deployment import ServoLaw


class Path:
    """Follows a set point, and tells its motion from its jumps."""

    def __init__(self, at: float, jump: float) -> None:
        self._jump = jump
        self.state = [at, 0.0, 0.0, 0.0]

    def motion(self, value: float) -> float:
        """Return the change since the last sample. Through a jump, the motion goes on as it was."""
        last, moved, one_ago, two_ago = self.state
        size = abs(value - last)
        if size <= self._jump * max(one_ago, two_ago):
            moved = value - last
        self.state = [value, moved, size, one_ago]
        return moved


class Running:
    """A law that has held a plant at rest, at the input ``u`` and the output ``y``.

    Unless that output ``is_measured``, the first reading counts as no motion.
    """

    def __init__(self, law: ServoLaw, u: float, y: float, is_measured: bool = True) -> None:
        self.law, self._tracking = law, law.dt / (law.ti + law.dt)
        self._now, self._ahead = Path(y, law.jump), Path(y, law.jump)
        self._filters = [[0.0, 0.0] for _ in law.filters]
        self._velocity = y if law.measures_speed else 0.0
        steady = self._steady_input(self._velocity)
        self._smoothing, self._integral = [[0.0, steady], [0.0, steady]], u - steady
        self.last_y, self._signal = y, 0.0
        self.tracked = u
        """The last input that was wanted, with what the integral has tracked since."""
        # The samples since the last reading, and how far the set point has moved in them.
        self._samples, self._moved = 0.0 if is_measured else math.inf, 0.0

    def wanted(self, y: float | None, set_points: Sequence[float]) -> float:
        """Return the input before it is clipped. ``y`` is None if the reading is lost.

        The filters then go on with their last input, so that they keep their frequencies. The
        ``set_points`` start with the present one, and reach at most the law's ``lead`` ahead.
        """
        law, set_point = self.law, set_points[0]
        self._samples += 1
        self._moved += self._now.motion(set_point)
        if y is not None:
            slip = (self._moved - (y - self.last_y)) / self._samples
            self._signal = self._braked(set_point - y) + law.td / law.dt * slip
            self.last_y, self._samples, self._moved = y, 0.0, 0.0
        signal = self._signal
        for section, state in zip(law.filters, self._filters, strict=True):
            signal, state[0], state[1] = filtered(section, signal, state[0], state[1])
        if y is not None:
            self._integral += law.kc * law.dt / law.ti * signal
        return law.kc * signal + self._integral + self._feedforward(set_points)

    def track(self, excess: float) -> None:
        """Let the integral follow an input that was this much larger than the one wanted."""
        self._integral += self._tracking * excess
        self.tracked += self._tracking * excess

    def resume(self, u: float) -> None:
        """Set the integral so that the next input goes on from this one."""
        self._integral += u - self.tracked
        self.tracked = u

    def as_array(self) -> Array:
        own = [
            self._velocity,
            self._integral,
            self.last_y,
            self._signal,
            self._samples,
            self._moved,
        ]
        parts = own, self._now.state, self._ahead.state, *self._smoothing, *self._filters
        return np.concatenate(parts)

    def restore(self, state: Array) -> None:
        own, now, ahead, pairs = np.split(state, [6, 10, 14])
        self._velocity, self._integral, self.last_y, *others = own.tolist()
        self._signal, self._samples, self._moved = others
        self._now.state, self._ahead.state = now.tolist(), ahead.tolist()
        rows = pairs.reshape(len(self._filters) + 2, 2).tolist()
        self._smoothing, self._filters = rows[:2], rows[2:]

    def _braked(self, error: float) -> float:
        limit = self.law.linear_range
        if abs(error) <= limit:
            return error
        return math.copysign(math.sqrt(limit * (2 * abs(error) - limit)), error)

    def _steady_input(self, velocity: float) -> float:
        return self.law.viscous * velocity + self.law.friction * ((velocity > 0) - (velocity < 0))

    def _feedforward(self, set_points: Sequence[float]) -> float:
        law, ahead = self.law, set_points[-1]
        rate = self._ahead.motion(ahead) / law.dt
        velocity = ahead if law.measures_speed else rate
        acceleration = rate if law.measures_speed else (rate - self._velocity) / law.dt
        needed = law.inertia * acceleration + self._steady_input(velocity)
        self._velocity, (once, twice) = velocity, self._smoothing
        smooth, once[0], once[1] = filtered(law.smoothing, needed, once[0], once[1])
        older, twice[0], twice[1] = filtered(law.smoothing, smooth, twice[0], twice[1])
        # Smoothing it again delays it by damping / tangent samples, which gives its slope.
        slope = (smooth - older) * law.smoothing.tangent / law.smoothing.damping
        return smooth + (law.lead + 1 - len(set_points)) * slope
