"""The yardstick, the judge and the task that measure multi-loop designs."""

import dataclasses
import itertools

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from scipy.signal import lfilter

import framework
from ddc_plugins.multiloop import InteractingLoops
from ddc_plugins.multiloop._judge import judge
from ddc_plugins.multiloop._lags import Lags
from ddc_plugins.multiloop._yardstick import best_pi
from ddc_plugins.robust._structure import PidStructure
from framework.deployment import PidLoop
from framework.lti import Gains


def running(plant, best, factor=1.0):
    loops = []
    for i, j in enumerate(best.pairing):
        scale = factor * plant.scales.u[j] / plant.scales.y[i]
        gains = Gains(scale * best.kp[i], scale * best.ki[i] / plant.dt, 0.0, 0.0, plant.dt)
        loops.append(PidLoop(gains, j, i))
    (controller := PidStructure()).run_loops(loops, [plant.log()])
    return controller


def test_without_interaction_the_yardstick_is_as_good_as_a_grid_for_each_loop():
    lags = Lags(np.array([[0, -1.0], [1.0, 0]]), *np.multiply.outer([10, 0, 3], np.ones((2, 2))))
    best = best_pi(lags, 1.6)
    num, den = np.append(np.zeros(4), -np.expm1(-0.1)), np.convolve([1, -np.exp(-0.1)], [1, -1])
    shift, errors = np.exp(-1j * np.geomspace(0.01, np.pi, 200)), []
    for kp, ki in itertools.product(np.linspace(0.8, 1.6, 25), np.linspace(0.1, 0.25, 40)):
        closed = np.pad(den, (0, 3)) + np.convolve(num, [kp + ki, -kp])
        if np.abs(polyval(shift, den) / polyval(shift, closed)).max() <= 1.6:
            errors.append(np.abs(lfilter(num, closed, np.eye(1, 300))).sum())
    assert best.pairing == (1, 0)
    assert 0.98 < best.load_error / (2 * min(errors)) < 1.005


@pytest.mark.slow
def test_the_judge_finds_in_time_what_the_yardstick_claims_and_tells_worse_loops():
    plant = InteractingLoops(draw=0)
    gain = plant.lags.gain * plant.scales.u / plant.scales.y[:, np.newaxis]
    best = best_pi(plant.lags._replace(gain=gain), 1.6)
    own, sharp, wild = (judge(plant, running(plant, best, each), 1.6) for each in (1, 2, 8))
    assert own.robust
    assert own.max_sensitivity == pytest.approx(1.6, abs=0.01)
    assert own.load_error == pytest.approx(best.load_error, rel=0.01)
    assert (sharp.stable, sharp.robust, wild.stable) == (True, False, False)


@pytest.mark.slow
def test_the_preset_finds_a_design_good():
    report = framework.run(experiment="multiloop", repeats=1)
    assert (report.metrics["good"], report.metrics["supported_unstable"]) == (1, 0)
    assert report.tables["trials"]["draw"] == [1000]


def test_the_task_refuses_what_it_cannot_judge():
    @dataclasses.dataclass
    class Opaque:
        def fit(self, recording): ...
        def reset(self): ...
        def step(self, y, reference=None): ...

    with pytest.raises(framework.Error, match="needs plant=interacting_loops"):
        framework.run(task="multiloop_trials", plant="lv_column", controller="multiloop_pid")
    with pytest.raises(framework.Error, match="linearise and start"):
        framework.run(task="multiloop_trials", plant="interacting_loops", controller=Opaque())
