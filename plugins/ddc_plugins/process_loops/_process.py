"""The true process: its sampled model, its frequency response and its simulation."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ddc_plugins.process_loops._families import Dynamics, Element
from framework.arrays import Array
from framework.lti import LinearModel

U_MIN, U_REST, U_MAX = 0.0, 50.0, 100.0
# A pole this near to 1 is an integrator.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Process:
    """The system x(k+1) = a x(k) + b v(k), y = y_rest + gain (c x), near its operating point.

    Entry i of v(k) is the deviation of the input ``sources[i]`` at sample k - ``delays[i]``.
    """

    a: Array
    b: Array
    c: Array
    sources: NDArray[np.int_]
    delays: NDArray[np.int_]
    dead_times: Array
    """For each entry of v, the dead time of its path in samples. It need not be whole."""
    gain: Array
    """Of each output, in its unit for each percent of its own input."""
    y_rest: Array
    residence_samples: int
    rangeability: float = 1.0
    square_root_outflow: bool = False
    u_rest: float = U_REST

    @classmethod
    def sampled(
        cls, dynamics: Dynamics, residence_samples: int, gain: Array, y_rest: Array
    ) -> Self:
        """Sample the dynamics exactly, with the input held between the samples."""
        from scipy.linalg import block_diag

        interval, size = dynamics.residence_time / residence_samples, len(dynamics.elements)
        elements = [each for row in dynamics.elements for each in row]
        a, b, c = zip(*(_sampled_path(each, interval) for each in elements), strict=True)
        dead_times = np.repeat([each.dead_time / interval for each in elements], 2)
        return cls(
            a=block_diag(*a),
            b=block_diag(*b),
            c=block_diag(*(np.hstack(c[i * size : (i + 1) * size]) for i in range(size))),
            sources=np.repeat(np.tile(np.arange(size), size), 2),
            delays=dead_times.astype(int) + np.tile([0, 1], len(elements)),
            dead_times=dead_times,
            gain=gain,
            y_rest=y_rest,
            residence_samples=residence_samples,
            rangeability=dynamics.rangeability,
            square_root_outflow=dynamics.square_root_outflow,
        )

    @property
    def channels(self) -> int:
        """The number of inputs, which is also that of the outputs."""
        return len(self.gain)

    @property
    def integrators(self) -> int:
        """The number of poles at 1."""
        return int(np.sum(np.abs(np.linalg.eigvals(self.a) - 1) <= _ROUNDING))

    @property
    def unstable_poles(self) -> int:
        """The number of poles outside the unit circle."""
        return int(np.sum(np.abs(np.linalg.eigvals(self.a)) > 1 + _ROUNDING))

    def simulation(self) -> "Simulation":
        """Return a run that starts at rest."""
        return Simulation(self)

    def with_more_gain(self, factor: float) -> Self:
        """Return the process with the gain of every path multiplied by ``factor``."""
        return dataclasses.replace(self, gain=factor * self.gain)

    def with_more_dead_time(self, share: float) -> Self:
        """Return the process with each dead time longer by this share, and by a sample or more."""
        extra = np.maximum(np.round(share * self.dead_times), 1).astype(int)
        return dataclasses.replace(
            self, delays=self.delays + extra, dead_times=self.dead_times + extra
        )

    def frequency_response(self, frequencies: Array) -> NDArray[np.complex128]:
        """Return the response without ``gain``, shaped (frequencies, outputs, inputs).

        The frequencies are in radians per sample.
        """
        z = np.exp(1j * frequencies)[:, np.newaxis, np.newaxis]
        paths = self.c @ np.linalg.solve(z * np.eye(len(self.a)) - self.a, self.b[np.newaxis])
        return np.asarray((paths * z**-self.delays) @ np.eye(self.channels)[self.sources])

    def linear_model(self) -> LinearModel:
        """Return the linearisation at the operating point, with the earlier inputs as states."""
        inputs = self.channels
        stored = inputs * int(self.delays.max())
        # The columns stand for u(k), u(k-1), and so on.
        history = self.b @ np.eye(inputs + stored)[inputs * self.delays + self.sources]
        driven = np.vstack([history, np.eye(stored, inputs + stored)])
        a = np.hstack([np.pad(self.a, ((0, stored), (0, 0))), driven[:, inputs:]])
        c = np.pad(self.gain[:, np.newaxis] * self.c, ((0, 0), (0, stored)))
        return LinearModel(a, driven[:, :inputs], c)


class Simulation:
    """A run of a process that starts at rest. ``y`` is the true output at the present sample."""

    def __init__(self, process: Process) -> None:
        self._process = process
        self._state = np.zeros(len(process.a))
        self._earlier = np.zeros((process.delays.max() + 1, process.channels))
        self._newest = 0
        self._deviation = np.zeros(process.channels)
        self.y: Array = process.y_rest.copy()

    def advance(self, u: Array, load: Array) -> None:
        """Hold the input for one sample. The load is added behind the valve."""
        process = self._process
        self._newest = (self._newest + 1) % len(self._earlier)
        self._earlier[self._newest] = self._flow(u - U_REST) + load
        acting = self._earlier[self._newest - process.delays, process.sources]
        if process.square_root_outflow:
            acting -= self._outflow_beyond_linear()
        self._state = process.a @ self._state + process.b @ acting
        self._deviation = process.c @ self._state
        self.y = process.y_rest + process.gain * self._deviation

    def _flow(self, opening: Array) -> Array:
        """An equal-percentage characteristic, with a slope of one at the operating point."""
        curvature = math.log(self._process.rangeability) / (U_MAX - U_MIN)
        return np.expm1(curvature * opening) / curvature if curvature else opening

    def _outflow_beyond_linear(self) -> float:
        """The outflow is U_REST sqrt(level), where the level is 1 at rest."""
        deviation = float(self._deviation[0])
        level = max(1 + 2 * deviation / U_REST, 0.0)
        return U_REST * (math.sqrt(level) - 1) - deviation


def _sampled_path(element: Element, interval: float) -> tuple[Array, Array, Array]:
    """Return a, b and c. A dead time that ends within a sample lets two inputs act in each."""
    from scipy.signal import tf2ss

    a, b, c, _ = (np.asarray(each, dtype=float) for each in tf2ss(element.num, element.den))
    model = LinearModel(a, b, c, continuous=True)
    whole = model.sampled(interval)
    newer = model.sampled(interval * (1 - element.dead_time / interval % 1)).b
    return whole.a, np.hstack([newer, whole.b - newer]), c
