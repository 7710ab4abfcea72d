"""The true processes and their yardstick, against closed forms and python-control."""

import control
import numpy as np
import pytest

import framework
from ddc_plugins.process_loops import ProcessLoop
from ddc_plugins.process_loops._families import FAMILIES, Dynamics, Element, lags
from ddc_plugins.process_loops._process import Process
from ddc_plugins.process_loops._yardstick import best_pi
from framework import testing

LINEAR = [each for each in FAMILIES if each not in ("valve", "tank")]


def exact(family, draw=0, samples=12):
    return ProcessLoop(draw=draw, family=family, residence_samples=samples, noise=0, load_noise=0)


def step_response(loop, step, samples):
    rest = loop.reset()
    return np.array([loop.step(50 + np.array(step)) - rest for _ in range(samples)])


def sampled(element, residence_time, samples):
    return Process.sampled(Dynamics([[element]], residence_time), samples, np.ones(1), np.zeros(1))


def sensitivity(process, kp, ki):
    """Of the outputs divided by their gains, from the model with its delays as states."""
    model, eye = process.linear_model(), np.eye(process.channels)
    plant = control.ss(model.a, model.b, model.c / process.gain[:, None], 0, dt=1)
    kp, ki = np.diag(kp * process.gain), np.diag(ki * process.gain)
    pi = control.ss(eye, eye, ki, kp + ki, dt=1)
    return control.feedback(control.ss([], [], [], eye, dt=1), plant * pi)


def peak(system):
    if np.abs(system.poles()).max() >= 1:
        return np.inf
    response = system(np.exp(1j * np.geomspace(1e-3, np.pi, 300)), squeeze=False)
    return np.linalg.norm(response, 2, axis=(0, 1)).max()


def test_a_dead_time_that_ends_within_a_sample_is_sampled_exactly():
    model = sampled(lags(2.0, dead_time=1.3), 3.3, 11).linear_model()
    time = 0.3 * np.arange(40)
    system = control.ss(model.a, model.b, model.c, 0, dt=0.3)
    expected = 1 - np.exp(-np.maximum(time - 1.3, 0) / 2)
    assert control.step_response(system, time).outputs == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("family", LINEAR)
def test_the_simulation_follows_the_continuous_transfer_functions(family):
    loop = exact(family, draw=5)
    dynamics = FAMILIES[family](loop._random("dynamics"))
    time = np.arange(1, 31) * dynamics.residence_time / 12
    for moved, step in enumerate(np.eye(len(loop.inputs))):
        found = step_response(loop, step, 30) / loop.process.gain
        for row, column in zip(dynamics.elements, found.T, strict=True):
            path, fine = row[moved], np.linspace(0, time[-1], 1501)
            response = control.step_response(control.tf(path.num, path.den), fine).outputs
            assert column == pytest.approx(
                np.interp(time - path.dead_time, fine, response), abs=1e-3
            )


@pytest.mark.parametrize("family", ["lag", "equal_lags", "slow_and_fast", "complex_poles"])
def test_the_residence_time_is_the_area_above_the_step_response(family):
    loop = exact(family, samples=40)
    shortfall = 1 - step_response(loop, 1.0, 1000)[:, 0] / loop.process.gain
    assert np.trapezoid([1, *shortfall]) == pytest.approx(40, rel=0.01)


@pytest.mark.parametrize("step", [-20, 20])
def test_the_nonlinear_processes_come_to_rest_on_their_characteristics(step):
    tank, valve = exact("tank"), exact("valve")
    level = step_response(tank, step, 600)[-1] / tank.process.gain
    assert level == pytest.approx(25 * ((1 + step / 50) ** 2 - 1))
    ratio = valve.process.rangeability
    flow = step_response(valve, step, 600)[-1] / valve.process.gain
    assert flow == pytest.approx(100 * (ratio ** (step / 100) - 1) / np.log(ratio))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_conforms(family):
    testing.check_plant(("process_loop", {"family": family, "residence_samples": 15}))


def test_an_unstable_process_can_be_recorded_under_the_suggested_pi():
    plant = ("process_loop", {"family": "unstable", "residence_samples": 30})
    report = framework.run(plant=plant, initial_controller="pid", controller="pid")
    assert report.metrics["tail_rms/y1"] < 0.5 * abs(ProcessLoop(**plant[1]).process.gain[0])


@pytest.mark.parametrize("family", FAMILIES)
def test_the_best_pi_is_stable_and_lies_on_its_bound(family):
    loop = exact(family, draw=1, samples=20)
    pi = loop.best_pi
    assert peak(sensitivity(loop.process, pi.kp, pi.ki)) == pytest.approx(pi.max_sensitivity, 5e-3)
    assert pi.max_sensitivity == 1.6 or family == "unstable"


@pytest.mark.parametrize("family", ["two_lags", "integrator", "unstable", "multivariable"])
def test_no_pi_with_more_integral_action_keeps_the_bound(family):
    loop = exact(family)
    pi = loop.best_pi
    for factor in np.geomspace(0.4, 2.5, 11):
        assert peak(sensitivity(loop.process, factor * pi.kp, 1.03 * pi.ki)) > pi.max_sensitivity


def test_the_best_pi_is_near_simc_where_that_has_the_same_robustness():
    """For exp(-s) / (s + 1), SIMC gives Kp = 0.5 and Ti = 1, whose Ms is 1.59."""
    pi = best_pi(sampled(lags(1.0, dead_time=1), 2.0, 400))
    assert pi.kp[0] == pytest.approx(0.5, rel=0.15)
    assert 0.5 <= 200 * pi.ki[0] < 0.55


def test_the_bound_is_relaxed_only_where_it_must_be():
    short, long = (
        best_pi(sampled(Element(np.ones(1), np.array([1.0, -1.0]), dead_time), 1.0, 100))
        for dead_time in (0.05, 0.3)
    )
    assert short.max_sensitivity == 1.6 < long.max_sensitivity
    with pytest.raises(framework.Error, match="No PI stabilises"):
        best_pi(sampled(Element(np.ones(1), np.array([1.0, -1.0]), 1.2), 1.0, 100))
