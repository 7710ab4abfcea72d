"""plant=process_loop: one drawn process, and the log of a test on it."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from pydantic import Field

import framework
from ddc_plugins.process_loops._curved import CURVED_FAMILIES, CurvedFamily, CurvedProcess, Shape
from ddc_plugins.process_loops._families import BATCH, FAMILIES, Dynamics, Family, log_uniform
from ddc_plugins.process_loops._flaws import FLAWS, Flaw
from ddc_plugins.process_loops._log import cautious_pi, log_test
from ddc_plugins.process_loops._plant_tests import STEP, TESTS, PlantTest, steps_of
from ddc_plugins.process_loops._process import U_MAX, U_MIN, U_REST, Process
from ddc_plugins.process_loops._rig import Rig
from ddc_plugins.process_loops._yardstick import PI, best_pi
from framework.arrays import Array, as_sample
from framework.lti import LinearModel
from framework.options import Component, NonNegative

# Each use of randomness has a stream of its own, so that naming a flaw or a test leaves the rest of
# a draw as it is. Append only: the position of a name is part of what a draw means.
_STREAMS = ("scales", "dynamics", "test", "flaw", "steps", "disturbances", "size of the flaw")
_OVERSAMPLED = 1000
_EVERY_FAMILY: dict[str, Callable[[Generator], Dynamics | Shape]] = dict(
    [*FAMILIES.items(), *CURVED_FAMILIES.items()]
)


@dataclass(kw_only=True)
class ProcessLoop(Component):
    """A random process whose true model is known, and the log of a plant test on it.

    The attributes ``drawn_family``, ``drawn_test`` and ``drawn_flaw`` say what `auto` came to.
    ``process`` is the truth, and ``noise_level`` is the noise of each output in its own unit.

    As an ordinary plant it has its noise and its wandering load. ``test`` and ``flaw`` shape only
    its ``log``, but for the sample time of `oversampled`. It gives `controller=pid` the gains of
    its closed-loop test.

    Example:
        >>> loop = ProcessLoop(draw=3, family="multivariable", test="bumps")
        >>> loop.log().u.shape[1]
        2
    """

    draw: Annotated[int, Field(ge=0)] = 0
    """The number that selects the random process and its log, whatever `seed` is."""
    family: Literal["auto", "batch", "nonlinear", Family, CurvedFamily] = "auto"
    """The kind of process. With `auto`, successive draws go through the fourteen that are tested
    near one operating point, with `batch` through the nine of Åström and Hägglund, and with
    `nonlinear` through the six that are tested across their range."""
    test: Literal["auto", PlantTest] = "auto"
    """The test in the log. An unstable process is always tested in closed loop."""
    flaw: Literal["auto", "any", Flaw] = "auto"
    """The flaw of the log. With `auto` half of the draws have one, and with `any` all do."""
    residence_samples: Annotated[int, Field(ge=10, le=10_000)] | None = None
    """Samples in one residence time, which is the sum of the time constants and the dead time.
    Unset: 10 to 150, or 1000 if the flaw is `oversampled`."""
    noise: NonNegative | None = None
    """Standard deviation and resolution of a measurement, as the percent of input that has this
    effect. Unset: 0.02 to 0.3."""
    load_noise: NonNegative = 0.2
    """Standard deviation of the slowly wandering load at each input, in percent."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.drawn_family = self._family()
        self.drawn_test = self._test()
        self.drawn_flaw = self._flaw()
        dynamics = _EVERY_FAMILY[self.drawn_family](self._random("dynamics"))
        channels = 1 if isinstance(dynamics, Shape) else len(dynamics.elements)
        random = self._random("scales")
        usual, noise = round(log_uniform(random, 10, 150)), log_uniform(random, 0.02, 0.3)
        samples = _OVERSAMPLED if self.drawn_flaw == "oversampled" else usual
        self.dt = float(random.choice([0.1, 0.5, 1, 5])) / (100 if samples > usual else 1)
        gain = random.choice([1, 1, -1], channels) * 30 ** random.uniform(-1, 1, channels)
        y_rest = np.abs(gain) * random.uniform(25, 60, channels)
        sampling = self.residence_samples or samples, gain, y_rest
        self.process = (
            CurvedProcess.of(dynamics, *sampling)
            if isinstance(dynamics, Shape)
            else Process.sampled(dynamics, *sampling)
        )
        self.noise_level: Array = np.abs(gain) * (noise if self.noise is None else self.noise)
        self.inputs = tuple(
            framework.Channel(f"u{i + 1}", "%", low=U_MIN, high=U_MAX, nominal=U_REST)
            for i in range(channels)
        )
        self.outputs = tuple(
            framework.Channel(f"y{i + 1}", nominal=float(rest)) for i, rest in enumerate(y_rest)
        )
        self.reset()

    @functools.cached_property
    def best_pi(self) -> PI:
        """The yardstick: the PI with the most integral action at Ms = 1.6, from the true model."""
        return best_pi(self.process)

    def log(self) -> framework.Recording:
        """Run the test and return its log, which has the set points if the loop was closed.

        Like a real log, it tells nothing of the bounds or the operating point.
        """
        process, closed = self.process, self.drawn_test == "closed_loop"
        u, y, r = log_test(
            process,
            Rig(process, self.noise_level, self.load_noise, self._random("disturbances")),
            steps_of(self.drawn_test, process, self._random("steps")),
            cautious_pi(process, self.best_pi) if closed else None,
            self.drawn_flaw,
            self._random("size of the flaw"),
        )
        return framework.Recording(u, y, self.dt, r)

    def reset(self, seed: int = 0) -> Array:
        """Bring the process to rest, and return the first measurement."""
        random = np.random.default_rng(seed)
        self._rig = Rig(self.process, self.noise_level, self.load_noise, random)
        return self._rig.measure()

    def step(self, u: ArrayLike) -> Array:
        """Hold the input for one sample, and return the next measurement."""
        self._rig.advance(np.clip(as_sample(u, "u", len(self.inputs)), U_MIN, U_MAX))
        return self._rig.measure()

    def without_noise(self) -> Self:
        """Return the same loop, measured exactly."""
        return dataclasses.replace(self, noise=0.0)

    def linearise(self) -> LinearModel:
        """Return the true model at the operating point."""
        return self.process.linear_model()

    def defaults(self) -> framework.Defaults:
        """Suggest a set point step. A controller that learns is told nothing of the process."""
        process, by_controller = self.process, {}
        hold = process.residence_samples // 5 * self.dt
        if process.channels == 1:
            pi = cautious_pi(process, self.best_pi)
            by_controller["pid"] = {"kp": pi.kp.item(), "ti": (self.dt * pi.kp / pi.ki).item()}
        return framework.Defaults(
            samples=max(30 * process.residence_samples, 1000),
            duration=25 * process.residence_samples * self.dt,
            reference=framework.Reference(shape="step", amplitude=(3 * process.gain).tolist()),
            excitation="prbs",
            excitation_options={"amplitude": STEP, "hold": hold},
            # These are what task=design suggests. task=design_trials could not tell any other
            # suggestion from the same value in the user's command.
            controller_options={"past": "auto", "offset_free": "auto"},
            by_controller=by_controller,
        )

    def _random(self, stream: str) -> Generator:
        return np.random.default_rng([self.draw, _STREAMS.index(stream)])

    def _family(self) -> Family | CurvedFamily:
        open_loop = self.test not in ("auto", "closed_loop")
        if self.family == "unstable" and open_loop:
            raise framework.Error(
                f"An unstable process cannot be tested with test={self.test}. Use test=closed_loop."
            )
        if self.family == "nonlinear":
            return list(CURVED_FAMILIES)[self.draw % len(CURVED_FAMILIES)]
        if self.family != "auto" and self.family != "batch":
            return self.family
        families = BATCH if self.family == "batch" else FAMILIES
        possible = [each for each in families if not (open_loop and each == "unstable")]
        return possible[self.draw % len(possible)]

    def _test(self) -> PlantTest:
        if self.test != "auto":
            return self.test
        if self.drawn_family == "unstable":
            return "closed_loop"
        # One step cannot cover a range.
        tests = TESTS[1:] if self.drawn_family in CURVED_FAMILIES else TESTS
        return tests[self._random("test").integers(len(tests))]

    def _flaw(self) -> Flaw:
        if self.flaw != "auto" and self.flaw != "any":
            return self.flaw
        random = self._random("flaw")
        flaw = FLAWS[random.integers(1, len(FLAWS))]
        return flaw if self.flaw == "any" or random.random() < 0.5 else "none"
