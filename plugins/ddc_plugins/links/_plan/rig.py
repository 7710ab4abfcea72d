"""A linear plant under test, in open loop or with its present controller."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from framework.arrays import Array
from framework.lti import DelayedModel, FeedbackLoop, FrequencyResponse, nyquist_contour

# A loop with a higher peak sensitivity swings so much that nobody would leave it running.
_HIGHEST_PEAK = 4.0
# A tight tuning has this Ms, or this many times the least that the plant allows.
_TIGHT_PEAK, _ABOVE_THE_LEAST = 1.6, 1.25


class PI(NamedTuple):
    """u = kp e + ki (sum of e), with one loop from each output to the input of the same number."""

    kp: Array
    ki: Array

    def loop_with(self, model: DelayedModel, z: np.ndarray) -> FeedbackLoop:
        gains = self.kp + self.ki / (1 - 1 / z[:, np.newaxis])
        integrators = (1 - 1 / z) ** np.count_nonzero(self.ki)
        law = FrequencyResponse(-gains[..., np.newaxis] * np.eye(len(self.kp)), integrators)
        return FeedbackLoop(model.response(z), law, z)


class Disturbances(NamedTuple):
    noise: Array
    """The standard deviation of each measurement."""
    load: Array
    """That of a load that wanders at each input."""
    memory: float
    """The correlation time of that load, in samples."""

    def scaled(self, noise: float, load: float) -> "Disturbances":
        return Disturbances(noise * self.noise, load * self.load, self.memory)

    def wander(self, shocks: Array) -> Array:
        """Return the loads that white noise of unit variance makes, with the inputs last."""
        from scipy.signal import lfilter

        pole = math.exp(-1 / self.memory)
        return np.asarray(lfilter([math.sqrt(1 - pole**2)], [1, -pole], shocks, axis=0) * self.load)


class Rig:
    """The commands are the inputs, or the set points. Its signals are the inputs and the outputs.

    All are deviations from rest.
    """

    def __init__(self, model: DelayedModel, feedback: PI | None = None) -> None:
        self.model, self.feedback = model, feedback
        self._pulses = functools.lru_cache(maxsize=2)(self._pulses_over)

    def paths(self, commands: Array) -> Array:
        """Return what each command does to each signal, shaped (samples, signals, commands)."""
        return _convolved(self._pulses(len(commands))[0], commands)

    def log(self, commands: Array, disturbances: Disturbances, random: Generator) -> Array:
        """Return the signals as they would be measured."""
        samples, inputs = len(commands), self.model.inputs
        noise = disturbances.noise * random.standard_normal((samples, self.model.outputs))
        load = disturbances.wander(random.standard_normal((samples, inputs)))
        signals: Array = self.paths(commands - noise if self.feedback else commands).sum(axis=2)
        signals += _convolved(self._pulses(samples)[1], load).sum(axis=2)
        signals[:, inputs:] += noise
        if not self.feedback:
            signals[:, :inputs] = commands
        return signals

    def scatter(self, samples: int, disturbances: Disturbances) -> Array:
        """Return the standard deviation that the disturbances give each signal by the end."""
        of_commands, of_loads = self._pulses(samples)
        variance = np.sum(disturbances.wander(of_loads) ** 2, axis=(0, 2))
        variance[self.model.inputs :] += disturbances.noise**2
        if self.feedback:
            variance += np.sum((of_commands * disturbances.noise) ** 2, axis=(0, 2))
        return np.asarray(np.sqrt(variance))

    def _pulses_over(self, samples: int) -> tuple[Array, Array]:
        """The signals after a pulse of each command, and after one of each load."""
        inputs = self.model.inputs
        pulse = np.zeros((samples, inputs, inputs))
        pulse[0] = np.eye(inputs)
        if self.feedback is None:
            y = self.model.impulse_response(samples)
            return np.hstack([pulse, y]), np.hstack([0 * pulse, y])
        (kp, ki), plant = map(np.diag, self.feedback), self.model.linearise()
        a, b, c, unit = plant.a, plant.b, plant.c, np.eye(inputs)
        closed = (
            np.block([[a - b @ (kp + ki) @ c, b], [-ki @ c, unit]]),
            np.block([[b @ (kp + ki), b], [ki, 0 * unit]]),
            np.block([[-(kp + ki) @ c, unit], [c, 0 * unit]]),
        )
        sources = np.arange(2 * inputs)
        both = DelayedModel(*closed, sources, 0 * sources).impulse_response(samples)
        both[0, :inputs, :inputs] = kp + ki
        return both[..., :inputs], both[..., inputs:]


def closed_rig(model: DelayedModel, feedback: PI | None, response: float) -> Rig | None:
    """Return the plant under this PI, or under a tight one. None if that loop could not be running.

    The ``response`` time is in samples.
    """
    z = nyquist_contour(response, float(model.delays.max()), model.poles, density=25)
    if feedback is not None:
        peak = _peak(feedback.loop_with(model, z))
        return Rig(model, feedback) if peak <= _HIGHEST_PEAK else None
    diagonal = (
        DelayedModel(
            model.a, model.b[:, own], model.c[[j]], 0 * model.sources[own], model.delays[own]
        )
        for j in range(model.inputs)
        for own in [model.sources == j]
    )
    kp, ki = np.transpose([_tight_pi(each, z, response) for each in diagonal])
    # Loops that disturb each other are detuned together.
    tunings = (PI(kp * each, ki * each) for each in 0.7 ** np.arange(1 if len(kp) == 1 else 10))
    allowed = _HIGHEST_PEAK if len(kp) == 1 else _TIGHT_PEAK * _ABOVE_THE_LEAST
    running = (x for x in tunings if kp.all() and _peak(x.loop_with(model, z)) <= allowed)
    return next((Rig(model, each) for each in running), None)


def _peak(loop: FeedbackLoop) -> float:
    """The largest eigenvalue of the sensitivity does not depend on the units, as Ms does."""
    difference = np.eye(loop.plant.values.shape[-1]) - loop.plant.values @ loop.controller.values
    return 1 / float(np.abs(np.linalg.eigvals(difference)).min()) if loop.stable else math.inf


def _tight_pi(path: DelayedModel, z: np.ndarray, response: float) -> tuple[float, float]:
    """Return the kp and ki on a grid with the most integral action for their peak sensitivity."""
    plant = path.response(z)
    size = abs(path.response(np.exp([1j / response])).values.item())
    if not size:
        return 0.0, 0.0
    gains = np.outer([1, -1], np.geomspace(0.02, 50, 36)) / size
    kp, times = map(np.ravel, np.meshgrid(gains, np.geomspace(0.03, 8, 12) * response))
    values = -kp[:, np.newaxis] * (1 + 1 / np.outer(times, 1 - 1 / z))
    laws = FrequencyResponse(values[..., np.newaxis, np.newaxis], 1 - 1 / z)
    peaks = FeedbackLoop(plant, laws, z).max_sensitivity
    allowed = peaks <= min(max(_TIGHT_PEAK, _ABOVE_THE_LEAST * peaks.min()), _HIGHEST_PEAK)
    best = np.argmax(allowed * np.abs(kp) / times)
    return (kp[best], kp[best] / times[best]) if allowed.any() else (0.0, 0.0)


def _convolved(pulses: Array, signals: Array) -> Array:
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(pulses, signals[:, np.newaxis], axes=0)[: len(signals)])
