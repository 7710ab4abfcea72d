"""Judging a fitted controller in closed loop with the true process."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import framework
from ddc_plugins.process_loops._curved import JUDGED, CurvedProcess
from ddc_plugins.process_loops._plant import ProcessLoop
from ddc_plugins.process_loops._process import U_MAX, U_MIN, Process
from ddc_plugins.process_loops._yardstick import PI, best_pi
from framework.arrays import Array, as_sample
from framework.contracts import Bumpless, PreviewsReference, TracksInput, supports

WORST_ERROR_RATIO = 1.5
_MOST_INPUT_NOISE = 2.0
_MORE_GAIN, _MORE_DEAD_TIME = 1.5, 0.3
# The size of a load in percent. A set point step asks for the same change of the input.
_STEP = 3.0
# These lengths are in residence times.
_RUN_IN, _RUN, _SCORED, _EARLY, _LATE, _NOISY = 25, 30, 25, 15, 5, 10
# An output this many times its gain away from rest is lost, and would soon overflow.
_RUNAWAY = 1e6


@dataclass(frozen=True)
class Score:
    """How a controller does on the true process. The defaults describe a loop that ran away."""

    stable: bool = False
    """After a load step the loop comes to rest within the input's range, perhaps with an offset."""
    settles: bool = False
    """The error after a load step also falls to under a quarter of its peak."""
    robust: bool = False
    """It settles also with 1.5 times the gain, and with 30 % more dead time."""
    load_error: float = math.inf
    """The integrated absolute error (IAE) after a load step, over that of the best PI."""
    setpoint_error: float = math.inf
    """The IAE after a set point step, over that of the best PI."""
    input_noise: float = math.inf
    """The largest standard deviation of an input under measurement noise, in percent."""

    @property
    def good(self) -> bool:
        """Whether it is robust, both errors are under 1.5, and the input noise is under 2 %."""
        accurate = max(self.load_error, self.setpoint_error) < WORST_ERROR_RATIO
        return self.robust and accurate and self.input_noise < _MOST_INPUT_NOISE


class _Response(NamedTuple):
    """The inputs, and the true errors divided by the gains, by residence time, sample and loop."""

    u: Array
    error: Array

    @property
    def settles(self) -> bool:
        return bool(self._peak(self.error[-_LATE:]) < 0.25 * self._peak(self.error[:_EARLY]))

    @property
    def arrives(self) -> bool:
        return self._peak(self.error[-_LATE:]) < 0.02 * self._peak(self.error[:1])

    @property
    def comes_to_rest(self) -> bool:
        late, peak = self.error[-_LATE:], self._peak(self.error[:_EARLY])
        saturated = np.isin(self.u[-_LATE:], (U_MIN, U_MAX)).any()
        moving = np.ptp(late, axis=(0, 1)).max() > 0.1 * peak
        return not (saturated or moving or self._peak(late) > 1.05 * peak)

    @staticmethod
    def _peak(error: Array) -> float:
        return float(np.abs(error).max())


def judge(loop: ProcessLoop, controller: framework.Controller) -> Score:
    """Close the loop around the true process, and compare the controller with the best PI.

    A nonlinear family is judged at four operating points, and gets the worst of their scores.

    Args:
        loop: The drawn loop. The flaw of its log, and its wandering load, play no part here.
        controller: A fitted controller. It needs only ``reset`` and ``step``, and is left reset.

    Example:
        >>> loop = ProcessLoop(family="two_lags", flaw="none")
        >>> judge(loop, loop.best_pi).load_error
        1.0
    """
    try:
        if isinstance(loop.process, CurvedProcess):
            return _score_across_the_range(loop, loop.process, controller)
        return _score(loop, loop.process, loop.best_pi, controller)
    except framework.Diverged:
        return Score()
    finally:
        controller.reset()


def _score_across_the_range(
    loop: ProcessLoop, process: CurvedProcess, controller: framework.Controller
) -> Score:
    """The worst over four points, each beside its own best PI. It must also cross the range."""
    places = [process.around(each) for each in JUDGED]
    scores = [_score(loop, each, best_pi(each), controller) for each in places]
    longest = max(each.residence_samples for each in places)
    crosses = all(
        _respond(
            start,
            controller,
            _RUN * longest // start.residence_samples,
            setpoint=end.y_rest - start.y_rest,
        ).arrives
        for start, end in (places[::3], places[::-3])
    )
    stable, settles, robust, *numbers = zip(*map(dataclasses.astuple, scores), strict=True)
    return Score(all(stable), all(settles) and crosses, all(robust) and crosses, *map(max, numbers))


def _score(
    loop: ProcessLoop, process: Process, yardstick: PI, controller: framework.Controller
) -> Score:
    loaded = _load_steps(process, controller)
    settles = all(each.settles for each in loaded)
    changed = process.with_more_gain(_MORE_GAIN), process.with_more_dead_time(_MORE_DEAD_TIME)
    tracking = _setpoint_steps(process, controller)
    random = np.random.default_rng(loop.draw)
    noise = random.normal(size=(_NOISY * process.residence_samples, process.channels))
    shaken = _respond(process, controller, _NOISY, noise=loop.noise_level * noise)
    return Score(
        stable=all(each.settles or each.comes_to_rest for each in loaded),
        settles=settles,
        robust=settles and all(_settles(each, controller) for each in changed),
        load_error=_iae(loaded) / _iae(_load_steps(process, yardstick)),
        setpoint_error=_iae(tracking) / _iae(_setpoint_steps(process, yardstick)),
        input_noise=float(shaken.u.std(axis=(0, 1)).max()),
    )


def _settles(process: Process, controller: framework.Controller) -> bool:
    try:
        return all(each.settles for each in _load_steps(process, controller))
    except framework.Diverged:
        return False


def _load_steps(process: Process, controller: framework.Controller) -> list[_Response]:
    steps = _STEP * np.eye(process.channels)
    return [_respond(process, controller, _RUN, load=each) for each in steps]


def _setpoint_steps(process: Process, controller: framework.Controller) -> list[_Response]:
    steps = _STEP * np.diag(process.gain)
    return [_respond(process, controller, _SCORED, setpoint=each) for each in steps]


def _iae(responses: list[_Response]) -> float:
    return float(sum(np.abs(each.error[:_SCORED]).sum() for each in responses))


def _respond(
    process: Process,
    controller: framework.Controller,
    residence_times: int,
    *,
    load: Array | float = 0.0,
    setpoint: Array | float = 0.0,
    noise: Array | float = 0.0,
) -> _Response:
    """Take over the resting process, and then apply a load, a change of set point, or noise."""
    channels, samples = process.channels, residence_times * process.residence_samples
    controller.reset()
    if supports(controller, Bumpless):
        controller.start(np.full((1, channels), process.u_rest), process.y_rest[np.newaxis].copy())
        run_in = 0
    else:
        # The controller cannot be told the resting input, so it gets time to find it.
        run_in = _RUN_IN * process.residence_samples
    loads, references, noises = (
        np.pad(np.broadcast_to(each, (samples, channels)), ((run_in, 0), (0, 0)))
        for each in (load, setpoint, noise)
    )
    references = references + process.y_rest
    u, y = _close_loop(process, controller, loads, references, noises)
    shape = residence_times, process.residence_samples, channels
    error = (y - references) / process.gain
    return _Response(u[run_in:].reshape(shape), error[run_in:].reshape(shape))


def _close_loop(
    process: Process, controller: framework.Controller, load: Array, reference: Array, noise: Array
) -> tuple[Array, Array]:
    """Return the inputs and the true outputs. No controller is told of a step in advance."""
    simulation, limit = process.simulation(), _RUNAWAY * np.abs(process.gain)
    preview = controller.preview if supports(controller, PreviewsReference) else 0
    tell_applied = controller.applied if supports(controller, TracksInput) else None
    u, y = np.empty_like(load), np.empty_like(load)
    for k in range(len(load)):
        y[k] = simulation.y
        wanted = np.tile(reference[k], (preview, 1)) if preview else reference[k].copy()
        move = as_sample(controller.step(y[k] + noise[k], wanted), "u", len(limit), finite=False)
        if np.count_nonzero(np.isfinite(move) & (np.abs(y[k]) < limit)) < len(limit):
            raise framework.Diverged("an output ran away, or an input is not finite")
        u[k] = np.minimum(np.maximum(move, U_MIN), U_MAX)
        if tell_applied and np.count_nonzero(u[k] != move):
            tell_applied(u[k].copy())
        simulation.advance(u[k], load[k])
    return u, y
