import dataclasses
from types import SimpleNamespace

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.signal import bilinear, sosfreqz

import framework
from ddc_plugins.servo import Servo, ServoAxis
from ddc_plugins.servo._demands import Demands, Responses
from ddc_plugins.servo._search import _Search, tuned
from ddc_plugins.servo._trial import true_peak
from ddc_plugins.servo._tuning import Notch, biquad
from tests.plugins.servo import axes
from tests.support import seeds


def demands_on(axis, gain=1.0, shift=0.05, sharper=2.0):
    model = axis.model().scaled(np.array([gain]), np.ones(1))
    return Demands(Responses.around(model, axis.dt, 1 / axis.dt, shift, sharper), 1.6)


def changed(axis, factor, sharper):
    own = axis.mechanics
    springs = [factor * each for each in own.springs]
    return dataclasses.replace(axis, springs=springs, damping=own.damping / sharper)


def test_a_notch_is_the_prewarped_one():
    w = 2 * 8000 * np.tan(np.pi * 300 / 8000)
    expected = bilinear([1, 0.1 * 0.4 * w, w**2], [1, 0.4 * w, w**2], 8000)
    assert_allclose(biquad(Notch(300, 120, 20).section(1 / 8000)), np.ravel(expected))


@pytest.mark.parametrize("draw", [0, 1, 2])
def test_a_variant_is_the_axis_with_stiffer_and_less_damped_springs(draw):
    axis = ServoAxis(draw=draw)
    known = demands_on(axis).responses
    near = np.abs(np.log(known.angles / (2 * np.pi * axis.dt * axis.resonances[0]) + 1e-9)) < 0.2
    true = changed(axis, 1.05, 2).model().response(known.z[near]).values
    # At an antiresonance next to nothing is left, so there the rigid body's gain is the scale.
    rigid = 1 / (axis.inertia * (2 * np.pi * axis.resonances[0]) ** 2)
    assert_allclose(known.variants.values[-1, near], true, rtol=0.06, atol=0.01 * rigid)


@settings(max_examples=5)
@given(seed=seeds)
def test_the_gradients_are_those_of_the_constraints(seed):
    demands = demands_on(axes.AXIS)
    demands = dataclasses.replace(
        demands, responses=dataclasses.replace(demands.responses, noise=1e-5, errors=1e-4)
    )
    search, random = _Search(dataclasses.replace(demands, max_input_noise=0.1), True), np.random
    x, change = random.default_rng(seed).normal(size=(2, 8)) * [[0.2], [1e-7]]
    x += np.log([0.1, 120, 50, 1, 0.7, 0.19, 0.5, 0.1])
    one, other = (
        search._evaluated(each, 1, demands.responses.variants) for each in (x, x + change)
    )
    assert_allclose(other.excess - one.excess, one.slopes @ change, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("draw", range(4))
def test_the_target_holds_when_the_real_springs_change(draw):
    axis = ServoAxis(draw=draw)
    sections = tuned(demands_on(axis), 4).biquads()
    found = [axes.peaks(changed(axis, each, 2), sections) for each in (0.95, 0.985, 1.01, 1.05)]
    assert 1.55 < np.max(found) < 1.6 * 1.03


@pytest.mark.slow
def test_each_resonance_gets_a_notch_if_that_pays():
    axis = ServoAxis(inertias=[2e-4, 3e-4, 2e-4], springs=[260, 150], delay=3)
    none, one, both = (tuned(demands_on(axis), most) for most in (0, 1, 4))
    assert [len(each.notches) for each in (none, one, both)] == [0, 1, 2]
    assert 1.15**2 * none.parallel[1] < 1.15 * one.parallel[1] < both.parallel[1]
    assert tuned(demands_on(ServoAxis(springs=[500], damping=0.05, delay=20)), 4).notches == ()


@pytest.mark.parametrize("gain", [-1e-6, 1e7])
def test_units_and_sign_do_not_matter(gain):
    plain, scaled = (tuned(demands_on(axes.AXIS, each), 0) for each in (1.0, gain))
    assert gain * scaled.parallel[1] == pytest.approx(plain.parallel[1], rel=0.01)


def test_a_design_from_a_log_keeps_its_claim_on_the_true_axis():
    servo = axes.tuned()
    ms, mt = axes.peaks(axes.AXIS, servo.sections())
    assert max(ms, mt) < 1.62
    assert 1 / servo.margins.modulus == pytest.approx(ms, rel=0.02)
    assert true_peak(axes.AXIS, servo) == pytest.approx(ms, rel=1e-3)
    metrics = servo.fit_report().metrics
    assert (metrics["notches"], metrics["crossover"] > 35) == (1, True)
    assert metrics["feedforward/inertia"] == pytest.approx(9e-4, rel=0.01)


def test_every_printed_form_is_the_law_that_runs():
    servo, dt = axes.tuned(), axes.AXIS.dt
    metrics, angles = servo.fit_report().metrics, np.array([0.01, 0.1, 0.4, 2.0])
    s = (1 - np.exp(-1j * angles)) / dt
    gains = {name.removeprefix("gains/"): value for name, value in metrics.items()}
    parallel = gains["kp"] + gains["ki"] / s + gains["kd"] * s
    velocity_pi = gains["velocity_gain"] * (1 + 1 / (gains["integral_time"] * s))
    assert_allclose(velocity_pi * (gains["position_gain"] + s), parallel)
    assert_allclose(sosfreqz(servo.sections()[:1], angles)[1], parallel)
    law = servo.linearise()
    running = control.ss(law.a, law.b, law.c, law.d, dt)(np.exp(1j * angles))
    assert_allclose(-running, sosfreqz(servo.sections(), angles)[1])
    assert_allclose(axes.given().sections(), servo.sections(), rtol=1e-12)


def test_gains_that_are_given_are_judged():
    with pytest.warns(UserWarning, match="unstable"):
        assert not axes.given(velocity_gain=3.0).margins.stable
    assert axes.given().alternatives() == []
    with pytest.raises(framework.Error, match="below half the sampling"):
        axes.given(notches=[[2000, 100, 20]])
    with pytest.raises(framework.Error, match="need an integral_time"):
        Servo(position_gain=3.0)


def test_a_limit_on_noise_holds_and_the_slider_moves_it():
    servo = axes.fitted(max_input_noise=5e-4)
    exact = ServoAxis(friction=0.0, counts=None, torque_noise=0.0)
    noise = servo.identification.sensor_noise * np.random.default_rng(0).normal(size=(4000, 1))
    y, u = exact.reset(), []
    for each in noise:
        u.append(servo.step(y + each, 0.0))
        y = exact.step(u[-1])
    assert np.std(u) == pytest.approx(5e-4, rel=0.1)
    assert [each.get("max_input_noise") for each in servo.alternatives()][1:4] == [
        33e-5,
        None,
        67e-5,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["load_benchmark", "transfer_function", "state_space"])
def test_it_tunes_a_plant_that_is_no_axis(plant):
    report = framework.run(plant=plant, controller="servo")
    assert abs(report.run.y[-1] - report.run.reference[-1]) < 1e-3
    assert report.controller.preview == 0


def test_a_plant_without_static_gain_is_refused():
    u = np.random.default_rng(0).normal(size=300)
    with pytest.raises(framework.Error, match="no significant static gain"):
        Servo(identifier="arx").fit(framework.Recording(u[2:], np.diff(u)[:-1] + 0.01 * u[:1:-1]))


@pytest.mark.slow
def test_it_is_designed_from_a_frequency_response_with_a_page():
    axis, hertz = ServoAxis(draw=1), np.geomspace(3, 1500, 400)
    values = axis.model().response(np.exp(2j * np.pi * hertz * axis.dt)).values.ravel()
    data = control.frd(values, 2 * np.pi * hertz, dt=axis.dt)
    report = framework.run(task="design", data=data, controller="servo")
    assert true_peak(axis, report.controller) < 1.65
    assert report.metrics["crossover"] > 40
    assert "ddc_step_ahead" in report.texts["controller.c"]
    assert "Velocity PI" in report.html()
    assert {"open_loop", "move"} <= set(report.figures)


@pytest.mark.slow
def test_the_preset_judges_on_the_truth(command):
    done = command("experiment=servo_axes repeats=2 task.processes=1 hydra.run.dir=run")
    assert done.error is None
    trials = pd.read_csv("run/trials.csv")
    assert trials.good.all()
    assert_allclose(trials.true_ms, trials.claimed_ms, rtol=0.05)
    assert (5 * trials.move_error < trials.move_error_without_feedforward).all()
    assert (trials.coverage > 0.8).all()
    assert len(trials) == 2


def test_a_resonance_that_only_the_measurement_shows_is_allowed_for():
    log, found = axes.identified()
    rigid = ServoAxis(inertias=[9e-4], springs=[]).model()
    exact = SimpleNamespace(
        log=found.log, response=found.response, model=rigid, measured_at=axes.AXIS.model().response
    )
    known = Responses.around(rigid, log.dt, 4000, 0.05, 1.0, exact)
    assert max(axes.peaks(axes.AXIS, tuned(Demands(known, 1.6), 1).biquads())) < 1.61
