"""plant=servo_axis: a motor that drives a chain of loads, and the log of a test on it."""

import collections
import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from framework.arrays import Array, as_sample
from framework.lti import DelayedModel, LinearModel
from framework.options import Component, Count, NonNegative, Positive

# Within a sample, the dry friction is found anew so many times.
_SUBSTEPS = 2
# The test runs under a PD with this crossover frequency in Hz. That is halved, at most so often,
# until the loop has this gain margin.
_TEST_CROSSOVER, _HALVINGS, _TEST_MARGIN = 6.0, 10, 2.0
_TEST_SECONDS, _PERIODS, _LOWEST_HERTZ, _HIGHEST_HERTZ = 2.0, 5, 3.0, 1500.0
# The root mean square of the test signal, as a share of the torque limit.
_TEST_LEVEL = 0.08
_JOG_SPEED = 20.0


class Mechanics(NamedTuple):
    """The options of an axis that a draw chooses."""

    rate: float = 4000.0
    delay: int = 1
    inertias: tuple[float, ...] = (3e-4, 6e-4)
    springs: tuple[float, ...] = (140.0,)
    damping: float = 0.015
    sensor: str = "motor"
    friction: float = 0.015
    test: str = "multisine"
    jog: float = 0.0


def drawn(number: int) -> Mechanics:
    """Successive draws go through one and two loads, with the sensor on the motor and the load."""
    random, loads = np.random.default_rng(number), 1 + number % 2
    motor = 10 ** random.uniform(-4, -3.3)
    inertias = motor * np.append(1.0, 10 ** random.uniform(-0.3, 0.6, loads) / loads)
    springs = random.uniform(70, 240) * np.array([1.0, random.uniform(0.35, 0.7)])
    return Mechanics(
        rate=float(random.choice([2000, 4000, 8000], p=[0.2, 0.4, 0.4])),
        delay=int(random.integers(0, 3)),
        inertias=tuple(inertias.tolist()),
        springs=tuple((springs[:loads] * (1.4 if loads > 1 else 1.0)).tolist()),
        damping=random.uniform(0.005, 0.03),
        sensor="load" if number % 4 > 1 else "motor",
        friction=random.uniform(0.002, 0.02),
        test=str(random.choice(["chirp", "multisine"])),
        jog=float(random.choice([0.0, _JOG_SPEED])),
    )


@dataclass(kw_only=True)
class ServoAxis(Component):
    """A motor and compliant loads, with a current loop, a delay, dry friction and an encoder.

    The input is the torque command in Nm, and the output an angle in rad or a speed in rad/s. An
    option that is unset comes from the ``draw``. ``mechanics`` says what they all came to.

    Example:
        >>> [round(each) for each in ServoAxis().resonances]
        [242]
        >>> axis = ServoAxis(draw=3)
        >>> len(axis.resonances), axis.mechanics.sensor
        (2, 'load')
    """

    draw: Annotated[int, Field(ge=0)] | None = None
    """The number that selects a random axis and its test. Odd ones have two resonances, and every
    other pair has the sensor on the load. Unset: one load, with a resonance at 242 Hz."""
    rate: Positive | None = None
    """The sampling frequency in Hz."""
    delay: Annotated[int, Field(ge=0, le=100)] | None = None
    """Whole samples between the command and the current loop."""
    inertias: Annotated[list[Positive], Field(min_length=1)] | None = None
    """The inertia of the motor and of each load along the chain, in kg m^2."""
    springs: list[Positive] | None = None
    """For each load, the frequency in Hz at which it alone would swing on its spring."""
    damping: Positive | None = None
    """The damping ratio of that swing."""
    sensor: Literal["motor", "load"] | None = None
    """Whether the encoder sits on the motor, or on the last load."""
    friction: NonNegative | None = None
    """The dry friction at the motor, in Nm. The motor sticks below it."""
    test: Literal["chirp", "multisine"] | None = None
    """The test signal of `log`, which is added to the torque of a weak PD."""
    jog: float | None = None
    """The speed in rad/s at which the axis moves during that test."""
    measures: Literal["position", "speed"] = "position"
    """The speed is the difference of two readings of the encoder."""
    viscous: NonNegative = 3e-4
    """The viscous friction at the motor, in Nm s/rad."""
    current_loop: Positive = 900.0
    """The bandwidth of the current loop, in Hz."""
    counts: Count | None = 2**18
    """The encoder's counts in a revolution. `null` is an exact sensor."""
    torque_noise: NonNegative = 0.002
    """The standard deviation of white noise on the torque command, in Nm."""
    torque_limit: Positive = 4.0
    """The largest torque, in Nm."""
    load: float = 0.0
    """A torque on the last load, in Nm. It sets in at `load_time`."""
    load_time: NonNegative = 0.0
    """The time in seconds at which the load sets in."""

    def __post_init__(self) -> None:
        super().__post_init__()
        usual = Mechanics() if self.draw is None else drawn(self.draw)
        given: dict[str, Any] = {name: getattr(self, name) for name in Mechanics._fields}
        self.mechanics = own = usual._replace(**{k: v for k, v in given.items() if v is not None})
        if len(own.springs) != len(own.inertias) - 1:
            raise framework.Error(
                f"{len(own.inertias)} inertias need {len(own.inertias) - 1} springs between them, "
                f"but there are {len(own.springs)}."
            )
        self.dt, self.inertia, limit = 1 / own.rate, sum(own.inertias), self.torque_limit
        self.inputs = (framework.Channel("torque", "Nm", low=-limit, high=limit, nominal=0.0),)
        unit = "rad" if self.measures == "position" else "rad/s"
        self.outputs = (framework.Channel(self.measures, unit, nominal=0.0),)
        self._continuous = self._equations()
        self._fine = self._continuous.sampled(self.dt / _SUBSTEPS)
        self._encoder = 0 if own.sensor == "motor" else len(own.inertias) - 1
        self.reset()

    @property
    def resonances(self) -> list[float]:
        """Their frequencies in Hz, from the lowest up."""
        hertz = np.linalg.eigvals(self._continuous.a).imag / (2 * np.pi)
        return sorted(hertz[hertz > 1e-3].tolist())

    @property
    def state(self) -> Array:
        """The angle of each inertia, the speed of each, and the motor's torque."""
        return self._state.copy()

    @property
    def events(self) -> dict[float, str]:
        return {self.load_time: "load step"} if self.load and self.load_time else {}

    def reset(self, seed: int = 0) -> Array:
        """Bring the axis to rest at zero, and return the first measurement."""
        self._random, self._state = np.random.default_rng(seed), np.zeros(len(self._fine.a))
        self._commands = collections.deque([0.0] * self.mechanics.delay)
        self._samples, self._angle = 0, 0.0
        return np.zeros(1)

    def step(self, u: ArrayLike) -> Array:
        """Hold the command for one sample, and return the next measurement."""
        limit, friction = self.torque_limit, self.mechanics.friction
        self._commands.append(min(max(as_sample(u, "u", 1).item(), -limit), limit))
        command = self._commands.popleft() + self.torque_noise * self._random.standard_normal()
        load = self.load * (self._samples * self.dt >= self.load_time)
        a, (by_command, by_motor, by_load) = self._fine.a, self._fine.b.T
        driven, speed = command * by_command + load * by_load, len(self.mechanics.inertias)
        for _ in range(_SUBSTEPS):
            state = a @ self._state + driven
            # Friction gives the torque that would leave the motor at rest, as far as it can.
            holding = -state[speed] / by_motor[speed]
            self._state = state + min(max(holding, -friction), friction) * by_motor
        self._samples += 1
        before, self._angle = self._angle, self._state.item(self._encoder)
        if self.counts:
            self._angle = round(self._angle * self.counts / math.tau) * math.tau / self.counts
        is_speed = self.measures == "speed"
        return np.array([(self._angle - before) / self.dt if is_speed else self._angle])

    def without_noise(self) -> Self:
        """Return the same axis, measured exactly."""
        return dataclasses.replace(self, counts=None)

    def model(self) -> DelayedModel:
        """Return the true model, without the dry friction."""
        return self._model(self.measures)

    def _model(self, measures: str) -> DelayedModel:
        sampled = self._continuous.sampled(self.dt)
        a, b, c = sampled.a, sampled.b[:, :1], np.eye(1, len(sampled.a), self._encoder)
        if measures == "speed":
            # Only differences of angles matter, so they are counted from the last reading.
            angles = np.arange(len(a)) < len(self.mechanics.inertias)
            a, c = a @ (np.eye(len(a)) - np.outer(angles, c)), c / self.dt
        return DelayedModel(a, b, c, np.zeros(1, np.intp), np.array([self.mechanics.delay]))

    def linearise(self) -> LinearModel:
        """Return the true model with a state for each sample of delay."""
        return self.model().linearise()

    def log(self, seed: int = 0) -> framework.Recording:
        """Test the axis for two seconds in closed loop, and return the log with its test signal."""
        signal, (kp, kd) = self._test_signal(seed), self._weak_pd()
        u, y = np.zeros((2, len(signal)))
        reading, last = self.reset(seed).item(), 0.0
        for k, added in enumerate(signal.tolist()):
            error = self.mechanics.jog * k * self.dt - self._angle
            wanted = kp * error + kd * (error - last) / self.dt + added
            u[k], y[k], last = (
                min(max(wanted, -self.torque_limit), self.torque_limit),
                reading,
                error,
            )
            reading = self.step(u[k]).item()
        # Like a real log, it tells nothing of the bounds or the operating point.
        inputs, outputs = ([framework.Channel(e.name, e.unit)] for e in self.inputs + self.outputs)
        return framework.Recording(u, y, self.dt, excitation=signal, inputs=inputs, outputs=outputs)

    def defaults(self) -> framework.Defaults:
        """Suggest a test in open loop, too quick to let the axis drift far, and then a move."""
        (kp, kd), seconds = self._weak_pd(), 0.25
        # A third of the torque accelerates the axis in a move of so many seconds.
        speed = self.torque_limit / 3 / self.inertia * 0.3 * seconds
        is_speed = self.measures == "speed"
        amplitude = float(f"{speed if is_speed else 0.6 * seconds * speed:.2g}")
        gains = {"kp": kd, "ti": kd / kp} if is_speed else {"kp": kp, "td": kd / kp}
        return framework.Defaults(
            samples=round(_TEST_SECONDS / self.dt),
            duration=2 * seconds,
            reference=framework.Reference(shape="move", amplitude=amplitude),
            excitation="multisine",
            excitation_options={
                "amplitude": 4 * _TEST_LEVEL * self.torque_limit,
                "low": _LOWEST_HERTZ,
            },
            controller_options={"past": "auto", "offset_free": "auto"},
            by_controller={"pid": gains, "robust_pid": {"structure": "pi" if is_speed else "pid"}},
        )

    def _equations(self) -> LinearModel:
        """The inputs are the command, a torque on the motor, and one on the last load."""
        own = self.mechanics
        inertias, rates = np.array(own.inertias), math.tau * np.array(own.springs)
        count, current = len(inertias), math.tau * self.current_loop
        twist, motor, load = np.diff(np.eye(count), axis=0), *np.eye(count)[[0, -1]]
        stiffness = twist.T * (inertias[1:] * rates**2) @ twist
        damping = twist.T * (2 * own.damping * inertias[1:] * rates) @ twist
        damping = damping + self.viscous * np.outer(motor, motor)
        torques = np.column_stack([-stiffness, -damping, motor, 0 * motor, motor, load])
        both = np.vstack(
            [
                np.eye(count, 2 * count + 4, count),
                torques / inertias[:, np.newaxis],
                np.append(np.zeros(2 * count), [-current, current, 0.0, 0.0]),
            ]
        )
        return LinearModel(both[:, :-3], both[:, -3:], np.eye(1, len(both)), continuous=True)

    def _weak_pd(self) -> tuple[float, float]:
        """Return Kp and Kd. They are lowered until no resonance makes the loop unstable."""
        model, rate = self._model("position").linearise(), math.tau * _TEST_CROSSOVER
        for _ in range(_HALVINGS):
            kp, kd = self.inertia * rate**2 / 4, self.inertia * rate
            now, before = _TEST_MARGIN * np.array([kp + kd / self.dt, -kd / self.dt])
            closed = np.block(
                [
                    [model.a - now * model.b @ model.c, -before * model.b],
                    [model.c, np.zeros((1, 1))],
                ]
            )
            if np.abs(np.linalg.eigvals(closed)).max() < 1:
                break
            rate /= 2
        return kp, kd

    def _test_signal(self, seed: int) -> Array:
        period = round(_TEST_SECONDS / self.dt / _PERIODS)
        time = self.dt * np.arange(period * _PERIODS)
        low, high = _LOWEST_HERTZ, min(0.4 * self.mechanics.rate, _HIGHEST_HERTZ)
        if self.mechanics.test == "chirp":
            from scipy.signal import chirp

            signal = chirp(time, low, time[-1], high, "logarithmic", phi=-90)
        else:
            lines = np.unique(np.ceil(np.geomspace(low, high, 250) * period * self.dt)).astype(int)
            spectrum = np.zeros(period // 2 + 1, np.complex128)
            spectrum[lines] = np.exp(1j * math.tau * np.random.default_rng(seed).random(len(lines)))
            signal = np.tile(np.fft.irfft(spectrum, period), _PERIODS)
        return np.asarray(_TEST_LEVEL * self.torque_limit * signal / signal.std())
