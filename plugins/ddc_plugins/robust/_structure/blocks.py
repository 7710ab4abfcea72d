"""A PID and a lead-lag as running blocks. The C templates hold the same laws.

Signals are deviations from the operating point. They are numbers while a controller runs, and rows
of a matrix while its explicit law is written, so no block changes a signal in place.
"""

from collections import deque
from typing import Any, TypeAlias

from framework.deployment import LeadLag, PidLoop

Signal: TypeAlias = Any


class LeadLagBlock:
    """A dead time, and then a lead-lag."""

    def __init__(self, block: LeadLag, dt: float) -> None:
        self.disturbance, self._gain, self._delay = block.disturbance, block.gain, block.delay(dt)
        num, den = block.transfer_function(dt)
        (self._now, self._before), self._pole = num[-2:].tolist(), -den.item(1)
        self.rest_at(0.0)

    @property
    def state(self) -> list[Signal]:
        """The last output, and then the inputs that it still needs, oldest first."""
        return [self.output, *self._inputs]

    @state.setter
    def state(self, values: list[Signal]) -> None:
        self.output, self._inputs = values[0], deque(values[1:])

    def rest_at(self, level: Signal) -> None:
        self.state = [self._gain * level] + [level] * (self._delay + 1)

    def advance(self, level: Signal) -> None:
        self._inputs.append(level)
        before = self._before * self._inputs.popleft()
        self.output = self._pole * self.output + self._now * self._inputs[0] + before


class PidBlock:
    """A PID in position form, whose integral tracks a limited output with the time constant Ti."""

    def __init__(self, loop: PidLoop) -> None:
        self.gains, self.output = (gains := loop.gains), loop.output
        self._tracking = gains.dt / (gains.ti + gains.dt)
        self._lag = (gains.tf if gains.kd else 0.0) + gains.dt
        self._direct_gain = gains.kp + gains.ki * gains.dt + gains.c * gains.kd / self._lag
        self.state: list[Signal] = [0.0] * 4
        """The integral term, the derivative term, and the last measurement and set point."""

    def propose(self, y: Signal, r: Signal) -> tuple[Signal, list[Signal]]:
        """Return the output, and the state that goes with it."""
        gains, (integral, derivative, last_y, last_r) = self.gains, self.state
        integral = integral + gains.ki * gains.dt * (r - y)
        change = gains.c * (r - last_r) - (y - last_y)
        derivative = ((self._lag - gains.dt) * derivative + gains.kd * change) / self._lag
        return gains.kp * (gains.b * r - y) + integral + derivative, [integral, derivative, y, r]

    def track(self, excess: Signal) -> Signal:
        """Follow an output that was this much larger than the one proposed.

        Return the excess of the set point that would have asked for it, which an outer loop tracks.
        At a lasting limit, that set point is the measurement, as in external reset feedback.
        """
        self.state[0] = self.state[0] + self._tracking * excess
        return excess / self._direct_gain

    def set_point_for(self, output: Signal) -> Signal:
        """Return the set point at which this output lasts, if the measurement stays as it is."""
        gains, (_, derivative, y, _) = self.gains, self.state
        return y if gains.ki else (y + (output - derivative) / gains.kp) / gains.b

    def resume(self, output: Signal) -> None:
        """Set the integral, if there is one, so that the next output goes on from this one."""
        gains, (_, derivative, y, r) = self.gains, self.state
        if gains.ki:
            self.state[0] = output - gains.kp * (gains.b * r - y) - derivative
