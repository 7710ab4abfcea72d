"""A plant, a predictor, three controllers, a check, an exporter and a log format, as a plugin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

import framework
from framework import deployment, logs, lti, mpc, tuning, verdict
from framework.arrays import Array
from framework.options import Component, Count, NonNegative, Positive

Data = framework.Recording | Sequence[framework.Recording]


@dataclass
class Tank(Component):
    """A pump fills a tank that drains through a hole."""

    noise: NonNegative = 0.002
    """Standard deviation of the measured level, in metres."""

    dt: ClassVar = 1.0
    inputs: ClassVar = [framework.Channel("pump", "l/s", low=0.0, high=2.0, nominal=1.0)]
    outputs: ClassVar = [framework.Channel("level", "m", nominal=1.0)]

    def defaults(self) -> framework.Defaults:
        return framework.Defaults(
            duration=150.0,
            excitation="prbs",
            excitation_options={"amplitude": 0.3},
            reference=framework.Reference(shape="step", amplitude=0.2),
            controller_options={"past": 30, "r": 0.1, "offset_free": True},
        )

    def reset(self, seed: int) -> Array:
        self._level, self._random = 1.0, np.random.default_rng(seed)
        return self._measure()

    def step(self, u: ArrayLike) -> Array:
        self._level = max(self._level + 0.3 * (np.ravel(u)[0] - np.sqrt(self._level)), 0.0)
        return self._measure()

    def _measure(self) -> Array:
        return self._level + self.noise * self._random.normal(size=1)


@dataclass
class Impulse(Component):
    """Predicts each output as a weighted sum of the latest inputs."""

    past: Count = 30
    """How many inputs count."""
    future: Count = 20
    """Samples predicted."""

    def fit(self, recording: Data) -> Self:
        logs = framework.as_recordings(recording)
        self._u_op = np.vstack([log.u for log in logs]).mean(axis=0)
        rows = np.vstack([self._lags(log.u) for log in logs])
        y = np.vstack([log.y[self.past :] for log in logs])
        weights = np.linalg.lstsq(np.column_stack([np.ones(len(rows)), rows]), y)[0]
        self._y_op, self._weights = weights[0], weights[1:]
        return self

    def predict(self, u_past: ArrayLike, y_past: ArrayLike, u_future: ArrayLike) -> Array:
        return self._y_op + self._lags(np.vstack([u_past, u_future])) @ self._weights

    def matrices(self) -> framework.LinearPrediction:
        """Optional. With it, `controller=predictive predictor=impulse` works."""
        inputs, outputs = len(self._u_op), len(self._y_op)
        pulses = np.eye((self.past + self.future) * inputs).reshape(
            -1, self.past + self.future, inputs
        )
        effect = np.array([self._lags(self._u_op + each) @ self._weights for each in pulses])
        by_input = effect.reshape(len(pulses), -1).T.reshape(self.future * outputs, -1, inputs)
        # In the past, each sample holds the outputs and then the inputs.
        from_past = np.pad(by_input[:, : self.past], ((0, 0), (0, 0), (outputs, 0)))
        return framework.LinearPrediction(
            from_past=from_past.reshape(len(by_input), -1),
            from_inputs=by_input[:, self.past :].reshape(len(by_input), -1),
            constant=np.zeros(len(by_input)),
            u_op=self._u_op,
            y_op=self._y_op,
        )

    def _lags(self, u: Array) -> Array:
        """A row for each sample from `past` on, with the inputs before that sample."""
        windows = sliding_window_view(u[:-1] - self._u_op, self.past, axis=0)
        return windows.reshape(len(windows), -1)


@dataclass
class Integral(Component):
    """Integral control, scaled by the static gain that the data show."""

    speed: Positive = 0.1
    """The share of the error that each step would remove from a static plant."""

    home_plant: ClassVar = "tank"

    def fit(self, recording: Data) -> Self:
        model = Impulse(future=1).fit(recording).matrices()
        self._u_op, self._y_op = model.u_op, model.y_op
        summed = model.from_past.reshape(len(model.y_op), model.past, -1).sum(axis=1)
        self._gain = self.speed * np.linalg.pinv(summed[:, len(model.y_op) :])
        self.reset()
        return self

    def reset(self) -> None:
        self._u = self._u_op

    def step(self, y: ArrayLike, reference: ArrayLike | None = None) -> Array:
        error = np.subtract(self._y_op if reference is None else reference, y)
        self._u = self._u + self._gain @ np.nan_to_num(error)
        return self._u.copy()

    def applied(self, u: ArrayLike) -> None:
        """Optional. Told what the plant really got, the integrator does not wind up."""
        self._u = np.array(u, dtype=float)


@dataclass(kw_only=True)
class LeastNorm(mpc.DirectController):
    """Predictive control with the smallest combination g of the recorded trajectories."""

    weight: NonNegative = 1e-3
    """Weight of |g|^2 in the cost."""

    def predict_from(
        self, data: mpc.DataMatrices, z_past: Array, u_future: Array, slack: Array
    ) -> tuple[Array, Array]:
        recorded = np.vstack([data.z_past, data.u_future])
        g = np.linalg.pinv(recorded, rcond=data.rounding) @ np.vstack([z_past, u_future])
        return data.y_future @ g, np.sqrt(self.weight) * g


@dataclass(kw_only=True)
class LambdaPI(tuning.SingleLoopController):
    """Lambda tuning of a PI, from the step response of a stable plant."""

    ratio: Positive = 1.0
    """The closed loop's time constant, as a multiple of the plant's."""

    def tune(self, data: tuning.LoopData) -> lti.Gains:
        estimate = data.require_estimate()
        step = estimate.plant.step_response(estimate.plant.transient_samples())
        dead_time = (estimate.delay - 0.5) * data.dt
        lag = float(np.argmax(step / step[-1] > 0.632)) * data.dt - dead_time
        kp = lag / (step[-1] * (self.ratio * lag + dead_time))
        return lti.Gains(kp=kp, ki=kp / lag, kd=0.0, tf=0.0, dt=data.dt)


@dataclass
class PhaseMargin(Component):
    """A house rule: the phase margin must suffice at every operating point."""

    least: Positive = 50.0
    """The least phase margin, in degrees."""

    def findings(self, evidence: verdict.Evidence) -> Iterator[verdict.Finding]:
        for loop in evidence.loops:
            margins = loop.robustness and loop.robustness.margins
            if margins and margins.phase < self.least:
                where = evidence.place_of(loop.point)
                text = f"The phase margin is only {margins.phase:.0f} degrees at {where}."
                yield verdict.Finding("house_phase_margin", text, remedies=["Lower the gains."])
                return


@dataclass
class GainsFile:
    """`gains.ini`: the gains of each PID."""

    def accepts(self, law: deployment.ExportedLaw) -> bool:
        return bool(law.pid_loops)

    def files(self, law: deployment.ExportedLaw) -> dict[str, str]:
        gains = enumerate((loop.gains for loop in law.pid_loops), 1)
        sections = (f"[loop{i}]\nkp = {g.kp}\nti = {g.ti}\ntd = {g.td}\n" for i, g in gains)
        return {"gains.ini": "".join(sections)}


@dataclass
class TankLog:
    """The tank's logger: TANK, the sample time, and rows of pump and level, as 32-bit floats."""

    def recognises(self, file: logs.LogFile) -> bool:
        return file.head.startswith(b"TANK")

    def read(self, file: logs.LogFile) -> logs.Table:
        numbers = np.fromfile(file.path, "<f4", offset=4)
        pump, level = numbers[1:].reshape(-1, 2).T
        return logs.Table.of({"pump [l/s]": pump, "level [m]": level}, "a tank log", numbers[0])


@framework.hookimpl
def ddc_plants() -> dict[str, type]:
    return {"tank": Tank}


@framework.hookimpl
def ddc_predictors() -> dict[str, type]:
    return {"impulse": Impulse}


@framework.hookimpl
def ddc_controllers() -> dict[str, type]:
    return {"integral": Integral, "least_norm": LeastNorm, "lambda_pi": LambdaPI}


@framework.hookimpl
def ddc_checks() -> dict[str, type]:
    return {"phase_margin": PhaseMargin}


@framework.hookimpl
def ddc_exporters() -> dict[str, type]:
    return {"gains": GainsFile}


@framework.hookimpl
def ddc_log_formats() -> dict[str, type]:
    return {"tank_log": TankLog}
