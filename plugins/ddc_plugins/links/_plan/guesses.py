"""From rough guesses to the plants that they allow."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ddc_plugins.links._plan.knowledge import INTEGRATOR_TIMES, Knowledge, Pace, Resonance, slower
from ddc_plugins.links._plan.options import PlanOptions, option
from framework import Channel, Error, LinearModel, Message, Setting
from framework.arrays import Array, per_channel
from framework.lti import DelayedModel
from framework.reporting import counted

# A dead time is rounded to this fraction of a sample.
_SUBSAMPLES = 10
# A lag of under this share of a sample cannot be told from none, and would make the model stiff.
_SHORTEST_LAG = 0.01
# What looks like dead time is in part the plant's smaller lags: up to this share of it.
_HIDDEN_LAG = 0.7
_FREQUENCIES, _MOST_FREQUENCIES, _GAINS = 5, 200, 5
# Variances hold products of squares, which must not overflow.
_MOST_DECADES = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class _Guess:
    """Each path is a gain, a dead time and lags, with any integrator and resonance in series."""

    gain: Array
    lag: Array
    dead_time: Array
    second_lag: Array
    """All four are shaped (outputs, inputs), with times in seconds."""
    integrates: Array
    is_unstable: bool
    hertz: float
    """The frequency of the resonance, or 0."""
    damping: float

    def sampled(self, dt: float) -> DelayedModel:
        from scipy.linalg import block_diag

        rows, columns = np.nonzero(self.gain)
        paths = [self._path(int(i), int(j), dt) for i, j in zip(rows, columns, strict=True)]
        a, b, c = (block_diag(*(getattr(each, name) for each in paths)) for name in "abc")
        delays = np.round(self.dead_time[rows, columns] / dt * _SUBSAMPLES).astype(np.intp)
        to_outputs = np.eye(len(self.gain))[:, rows] * self.gain[rows, columns]
        return slower(DelayedModel(a, b, to_outputs @ c, columns, delays), _SUBSAMPLES)

    def _path(self, i: int, j: int, dt: float) -> LinearModel:
        """Time is counted in samples here, which keeps the coefficients near 1."""
        lag, second = (max(x[i, j] / dt, _SHORTEST_LAG) for x in (self.lag, self.second_lag))
        den = np.convolve([lag, -1.0 if self.is_unstable else 1.0], [second, 1.0])
        if self.integrates[i]:
            den = np.convolve(den, [1 / dt, 0.0])
        if rate := 2 * np.pi * self.hertz * dt:
            den = np.convolve(den, [rate**-2, 2 * self.damping / rate, 1.0])
        a = np.vstack([-den[1:] / den[0], np.eye(len(den) - 2, len(den) - 1)])
        b, c = np.eye(len(a), 1) / den[0], np.eye(len(a))[-1]
        return LinearModel(a, b, c, continuous=True).sampled(1 / _SUBSAMPLES)

    def drawn(self, factor: float, random: Generator) -> Self:
        gain, lag, dead_time = factor ** random.uniform(-1, 1, (3, *self.gain.shape))
        hertz, damping = factor ** random.uniform(-1, 1, 2)
        hidden = random.uniform(0, _HIDDEN_LAG, self.gain.shape)
        return replace(
            self,
            gain=gain * self.gain,
            lag=lag * self.lag,
            dead_time=(1 - hidden) * dead_time * self.dead_time,
            second_lag=hidden * dead_time * self.dead_time,
            hertz=hertz * self.hertz,
            damping=damping * self.damping,
        )

    def extremes(self, factor: float, closed_loop: bool) -> Iterator[Self]:
        """A resonance is largest with the least damping, but may be so at any frequency.

        A closed loop swings most at the edge of stability, which may lie between the ends.
        """
        ends = (1 / factor, factor)
        gains = np.geomspace(*ends, _GAINS) if closed_loop else ends
        times = ends if self.hertz else (1.0, *ends)
        frequencies = np.geomspace(*ends, _FREQUENCIES) if self.hertz else [1.0]
        lags, dead_times = (times if each.any() else [1.0] for each in (self.lag, self.dead_time))
        cases = list(itertools.product(gains, lags, dead_times, frequencies))
        if self.hertz:
            # The moves add up only in narrow bands, which the plant that rings most must scan.
            count = min(int(2 * math.log(factor) * factor / self.damping), _MOST_FREQUENCIES)
            cases += [(factor, 1 / factor, 1.0, each) for each in np.geomspace(*ends, count)]
        for gain, lag, dead_time, hertz in cases:
            yield replace(
                self,
                gain=gain * self.gain,
                lag=lag * self.lag,
                dead_time=dead_time * self.dead_time,
                hertz=hertz * self.hertz,
                damping=self.damping / factor,
            )

    @property
    def pace(self) -> Pace:
        rate = 2 * math.pi * self.hertz
        times = self.lag + self.dead_time + (1 / (self.damping * rate) if rate else 0.0)
        integrates = self.integrates[:, np.newaxis] > 0
        times = np.where(integrates, INTEGRATOR_TIMES * times, times)
        # The longest of many rough guesses is likely too long, so an output's paths are averaged.
        response = np.mean(times, axis=1, where=self.gain != 0).max()
        delay = (self.dead_time + integrates * self.lag)[self.gain != 0].min()
        resonance = Resonance(self.hertz, self.hertz, self.damping) if rate else None
        return Pace(float(response), float(delay) + (1 / rate if rate else 0.0), resonance)


def from_guesses(options: PlanOptions) -> Knowledge:
    guess, factor = _guess_of(options), options.guess_factor
    dt = options.dt or guess.pace.sample_time()
    if dt > guess.pace.response / 2 or dt * guess.hertz > 1 / 4:
        raise Error(
            Message(
                Setting("task", "dt", dt),
                f" is too long to show this plant's response. About {guess.pace.sample_time():g} s "
                "would suit it.",
            )
        )
    outputs, inputs = guess.gain.shape
    closed_loop = options.closed_loop or options.unstable
    return Knowledge(
        dt=dt,
        inputs=channels_named(options, "inputs", [Channel(f"u{j + 1}") for j in range(inputs)]),
        outputs=channels_named(options, "outputs", [Channel(f"y{i + 1}") for i in range(outputs)]),
        pace=guess.pace,
        model=guess.sampled(dt),
        extremes=[each.sampled(dt) for each in guess.extremes(factor, closed_loop)],
        paths_vary_alone=True,
        draw=lambda random: guess.drawn(factor, random).sampled(dt),
        factor=factor,
        integrates=bool(guess.integrates.any()),
        is_unstable=options.unstable,
        notes=[f"Each guess may be off by a factor of {factor:g}."],
    )


def channels_named(options: PlanOptions, side: str, usual: list[Channel]) -> tuple[Channel, ...]:
    """Return the channels of the "inputs" or "outputs", under any names that the user gave."""
    given = getattr(options, side) or [each.name for each in usual]
    names = [given] if isinstance(given, str) else given
    if len(names) != len(usual):
        raise Error(
            Message(
                option(side),
                f" has {counted(len(names), 'name')}, but the plant has "
                f"{counted(len(usual), side[:-1])}. A matrix of gains has a row for each output.",
            )
        )
    return tuple(Channel(name, each.unit) for name, each in zip(names, usual, strict=True))


def _guess_of(options: PlanOptions) -> _Guess:
    if options.gain is None:
        first = option("gain", "GAIN"), option("time_constant", "SECONDS")
        log = Setting("data", "path", placeholder="FILE")
        raise Error(Message("A plan needs guesses, as in ", *first, ", or an earlier log: ", log))
    gain = _rectangular(options.gain, "gain")
    if not (gain.any(axis=0).all() and gain.any(axis=1).all()):
        raise Error(Message("In ", option("gain"), ", every channel needs a gain that is not 0."))
    if np.abs(np.log10(np.abs(gain[gain != 0]))).max() > _MOST_DECADES:
        raise Error(Message(option("gain"), " is too far from 1 to compute with. Use other units."))
    lag = _by_path(options.time_constant or 0.0, "time_constant", gain)
    dead_time = lag / 10
    if options.dead_time is not None:
        dead_time = _by_path(options.dead_time, "dead_time", gain)
    integrates = per_channel(options.integrator, "integrator", len(gain))
    if options.unstable and (gain.size > 1 or integrates.any() or not lag.all()):
        raise Error(
            Message(
                Setting("task", "unstable", True),
                " is for a single loop without an integrator, and needs ",
                option("time_constant", "SECONDS"),
                ". Plan for any other unstable plant from a log of its closed loop.",
            )
        )
    if not (options.resonance or (lag + dead_time)[gain != 0].all()):
        times = option("time_constant", "SECONDS"), ", ", option("dead_time", "SECONDS")
        raise Error(
            Message("Guess how fast the plant is, with ", *times, " or ", option("resonance", "HZ"))
        )
    return _Guess(
        gain=gain,
        lag=lag,
        dead_time=dead_time,
        second_lag=np.zeros_like(lag),
        integrates=integrates,
        is_unstable=options.unstable,
        hertz=options.resonance or 0.0,
        damping=options.damping,
    )


def _rectangular(value: ArrayLike, name: str) -> Array:
    try:
        matrix = np.array(value, dtype=float, ndmin=2)
    except ValueError:
        raise Error(Message("The rows of ", option(name), " differ in length.")) from None
    if not matrix.size:
        raise Error(Message(option(name), " is empty."))
    return matrix


def _by_path(value: ArrayLike, name: str, gain: Array) -> Array:
    """A list has an entry for each output, or for each input if there is only one output."""
    matrix = _rectangular(value, name)
    matrix = matrix.T if np.ndim(value) == 1 and len(gain) > 1 else matrix
    if matrix.shape not in ((1, 1), (len(gain), 1), gain.shape):
        shape = f"{len(gain)} by {gain.shape[1]}, like the gain"
        raise Error(
            Message(option(name), f" must be a number, one for each output, or a matrix {shape}.")
        )
    return np.broadcast_to(matrix, gain.shape).copy()
