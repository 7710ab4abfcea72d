"""Noticing a regular swing that does not die away."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ddc_plugins.links._watching.detector import Sample, amount
from framework import Channel

# It takes so many half cycles if every swing is so many times the least that counts. Noise and
# wandering loads can look regular for a few cycles, but they make small swings.
_HALF_CYCLES = (5, 5.0), (8, 2.0), (14, 0.0)
# It takes so many where no size is known, and always so many samples.
_WITHOUT_SCALE, _SAMPLES = 10, 60
# Without a known size, a swing counts from this share of the signal's level.
_OF_LEVEL = 1e-3
# Successive periods differ by at most this share.
_JITTER = 0.25
# A swing is between these multiples of that a cycle before. A smaller one shows a decay.
_SWING_RATIOS = 0.75, 4.0
# The later swings must keep this share of the earlier ones. That is a damping of under 1 %.
_SUSTAINED = 0.9
# Noise seldom swings by so many of its standard deviations.
_NOISE_SWING = 6.0
# The slow swings are looked for in a signal that is smoothed over this share of the response time.
_SMOOTHING = 0.1
# A periodic set point or disturbance changes twice in a cycle, in which a signal may turn 4 times.
_FORCED = 0.4
# In samples, the memory of the estimate of the noise.
_NOISE_MEMORY = 100


class Turns:
    """Finds the peaks and troughs of a signal, from which it comes back by more than a margin."""

    def __init__(self) -> None:
        self._direction, self._extreme, self._at = 1.0, -math.inf, 0

    def after(self, value: float, sample: int, margin: float) -> tuple[float, int] | None:
        """Return the value and the sample of the turn that this value confirms, if any."""
        ahead = self._direction * (value - self._extreme)
        if ahead > 0:
            self._extreme, self._at = value, sample
        elif ahead < -margin:
            turn = self._extreme, self._at
            self._direction, self._extreme, self._at = -self._direction, value, sample
            return turn
        return None


class Forcing:
    """Counts the jumps and the turns of the set points and the measured disturbances."""

    def __init__(self, margins: Sequence[float], disturbances: range) -> None:
        self._margins, self._disturbances = margins, disturbances
        self._turns = [Turns() for _ in margins]
        self._last, self._sample = [math.nan] * len(margins), 0
        self.events = 0

    def advance(self, sample: Sample) -> None:
        self._sample += 1
        for i in range(self._disturbances.start, len(self._margins)):
            value = (sample.values if i in self._disturbances else sample.set_points)[i]
            margin, last, self._last[i] = self._margins[i], self._last[i], value
            turn = self._turns[i].after(value, self._sample, margin)
            self.events += bool(turn) or abs(value - last) > margin


class _Turn(NamedTuple):
    value: float
    sample: int
    swing: float
    """From the turn before."""
    events: int
    """The count of ``Forcing``."""


class _Cycles:
    """The latest run of half cycles that are alike. An oscillation lasts ``until`` that sample."""

    def __init__(self, forcing: Forcing, has_scale: bool) -> None:
        self._forcing, self._finder = forcing, Turns()
        self._needed = _HALF_CYCLES if has_scale else ((_WITHOUT_SCALE, 0.0),)
        self._turns: deque[_Turn] = deque(maxlen=_SAMPLES + 1)
        self.period = self.swing = self.growth = self.until = 0.0

    def advance(self, value: float, sample: int, margin: float) -> None:
        if (found := self._finder.after(value, sample, margin)) is None:
            return
        turns = self._turns
        swing = abs(found[0] - turns[-1].value) if turns else 0.0
        turns.append(_Turn(*found, swing, self._forcing.events))
        if len(turns) > 3 and not self._is_regular():
            while len(turns) > 3:
                turns.popleft()
        if turns[-1].sample - turns[0].sample < _SAMPLES:
            return
        latest = list(turns)
        long_enough = sum(latest[-1].sample - each.sample < _SAMPLES for each in latest)
        for count, size in self._needed:
            if (halves := max(count, long_enough)) < len(latest):
                self._judge(latest[-1 - halves :], size * margin, sample)

    def _judge(self, turns: list[_Turn], least: float, now: int) -> None:
        swings = [each.swing for each in turns[1:]]
        part = 2 * max(len(swings) // 6, 1)
        growth = sum(swings[-part:]) / sum(swings[:part])
        is_forced = turns[-1].events - turns[0].events >= _FORCED * len(swings)
        if growth >= _SUSTAINED and min(swings) > least and not is_forced:
            self.period = 2 * (turns[-1].sample - turns[0].sample) / len(swings)
            self.swing, self.growth = swings[-1], growth
            self.until = now + max(2 * self.period, _SAMPLES)

    def _is_regular(self) -> bool:
        turns = self._turns
        periods = turns[-2].sample + turns[-3].sample - turns[1].sample - turns[0].sample
        usual = periods / (len(turns) - 3)
        is_in_time = abs(turns[-1].sample - turns[-3].sample - usual) <= max(_JITTER * usual, 1.0)
        return (
            is_in_time and _SWING_RATIOS[0] < turns[-1].swing / turns[-3].swing < _SWING_RATIOS[1]
        )


class Oscillation:
    """Watches a control error, an output without a set point, or an input."""

    code = "oscillation"
    remedies = (
        "If it goes on in manual, a load causes it. If the input is a sawtooth, the valve sticks.",
        "Otherwise record a new test here, and design a more robust controller.",
    )

    def __init__(
        self,
        channel: Channel,
        position: int,
        least_swing: float,
        response_time: float,
        forcing: Forcing,
        dt: float,
    ) -> None:
        """``least_swing`` is from peak to peak, and zero if the signal's usual size is unknown."""
        self.channel, self._position, self._least, self._dt = channel, position, least_swing, dt
        self._weight = min(1 / (_SMOOTHING * response_time), 1.0)
        # From the mean size of the second differences of white noise to its smoothed swing.
        smoothed = math.sqrt(self._weight / (2 - self._weight))
        self._noise_swing = _NOISE_SWING * smoothed * math.sqrt(math.pi / 12)
        self._fast, self._slow = (_Cycles(forcing, least_swing > 0) for _ in range(2))
        self._sample, self._roughness = 0, 0.0
        self._last = self._before = self._smooth = math.nan

    def holds(self, sample: Sample) -> bool:
        self._sample = now = self._sample + 1
        if sample.mode != "control":
            return False
        value, wanted = sample.values[self._position], sample.set_points[self._position]
        if not math.isnan(value):
            least = self._least or _OF_LEVEL * abs(value)
            if not math.isnan(wanted):
                value -= wanted
            if math.isnan(self._last):
                self._last = self._before = self._smooth = value
            bend = abs(value - 2 * self._last + self._before)
            self._roughness += (bend - self._roughness) / _NOISE_MEMORY
            self._before, self._last = self._last, value
            self._smooth += self._weight * (value - self._smooth)
            # The fastest swings pass for noise, and in the raw signal noise breaks up slow ones.
            self._fast.advance(value, now, least)
            margin = max(least, self._noise_swing * self._roughness)
            self._slow.advance(self._smooth, now, margin)
        return now < self._fast.until or now < self._slow.until

    def describe(self) -> str:
        cycles = self._fast if self._sample < self._fast.until else self._slow
        return (
            f"'{self.channel.name}' oscillates by ±{amount(cycles.swing / 2, self.channel, 2)}, "
            f"with a period of {cycles.period * self._dt:.3g} s"
            f"{', and ever more widely' if cycles.growth > 1 / _SUSTAINED**2 else ''}."
        )
