"""Models with dead times and the loops around them, against python-control and eigenvalues."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are

import framework
from framework.lti import (
    DelayedModel,
    FeedbackLoop,
    FrequencyResponse,
    LinearModel,
    nyquist_contour,
)
from framework.lti._frequency import response_of
from framework.lti._kalman import kalman_gain


def random_plant(rng, inputs, outputs, radius):
    a = rng.normal(size=(4, 4))
    a *= radius / np.abs(np.linalg.eigvals(a)).max()
    sources = np.r_[np.arange(inputs), rng.integers(inputs, size=2)]
    b, c = rng.normal(size=(4, len(sources))), rng.normal(size=(outputs, 4))
    return DelayedModel(a, b, c, sources, rng.integers(0, 7, len(sources)))


def as_control(model):
    return control.ss(model.a, model.b, model.c, model.d, 1)


def loop_of(plant, law):
    z = nyquist_contour(20, plant.delays.max() + 4, plant.poles, density=200)
    return FeedbackLoop(plant.response(z), response_of(law, z), z)


@pytest.mark.parametrize("seed", range(8))
def test_every_form_of_a_delayed_model_gives_the_recursion(seed):
    rng = np.random.default_rng(seed)
    model, u = random_plant(rng, 2, 3, 0.99), rng.normal(size=(700, 2))
    x, y = np.zeros(4), []
    for k in range(len(u)):
        y.append(model.c @ x)
        w = [u[k - d, j] * (k >= d) for j, d in zip(model.sources, model.delays, strict=True)]
        x = model.a @ x + model.b @ w
    assert_allclose(model.simulate(u), y, atol=1e-9)
    plain, z = as_control(model.linearise()), np.exp(1j * rng.uniform(0, 3, 5))
    assert_allclose(control.forced_response(plain, U=u.T).outputs.T, y, atol=1e-9)
    expected = np.moveaxis(plain(z), -1, 0)
    assert_allclose(model.response(z).values, expected, atol=1e-9)
    assert_allclose(response_of(model.linearise(), z).values, expected, atol=1e-9)
    again = DelayedModel.from_arrays(model.as_arrays("m."), "m.")
    assert_allclose(again.step_response(30), model.step_response(30))


def test_states_that_copy_each_other_in_a_ring_stay_states():
    ring = LinearModel([[0, 1, 0], [1, 0, 0], [0, 1, 0.5]], [[0], [0], [1]], [[1, 0, 1]])
    z = np.exp(1j * np.array([0.3, 2.0]))
    assert_allclose(response_of(ring, z).values[:, 0, 0], as_control(ring)(z))


def test_nyquist_agrees_with_the_closed_loop_poles():
    outcomes = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        inputs, outputs = rng.integers(1, 4, 2)
        plant = random_plant(rng, inputs, outputs, rng.choice([0.6, 0.9, 1.03]))
        gain, a = 10 ** rng.uniform(-2.5, -0.5), np.diag(rng.choice([0.3, 0.8, 1.0], 1))
        shapes = (1, outputs), (inputs, 1), (inputs, outputs)
        b, c, d = (rng.normal(size=each) for each in shapes)
        law = LinearModel(a, b, 0.3 * gain * c, gain * d)
        closed = control.feedback(as_control(plant.linearise()), as_control(law), sign=1)
        radius = np.abs(closed.poles()).max()
        if abs(radius - 1) > 1e-4:
            assert loop_of(plant, law).stable == (radius < 1), seed
            outcomes.append(radius < 1)
    assert 30 < sum(outcomes) < len(outcomes) - 30


@pytest.mark.filterwarnings("ignore:stability_margins")
@pytest.mark.parametrize(("delay", "kp", "ki"), [(0, 2.0, 0.3), (4, 1.0, 0.1), (9, 0.5, 0.05)])
def test_the_margins_of_a_pi_loop_are_those_of_python_control(delay, kp, ki):
    plant = DelayedModel([[0.9]], [[0.1]], [[1.0]], [0], [delay + 1])
    law = LinearModel([[1.0]], [[1.0]], [[-ki]], [[-kp]])
    loop, open_loop = loop_of(plant, law), -as_control(plant.linearise()) * as_control(law)
    angles = np.geomspace(1e-3, 3.14, 4000)
    gain, phase, modulus, _, crossover, _ = control.stability_margins(
        control.frd(open_loop, angles)
    )
    found = loop.margins()
    expected = gain, phase, np.radians(phase) / crossover, 1 / modulus
    assert (found.gain, found.phase, found.delay, loop.max_sensitivity) == pytest.approx(
        expected, rel=2e-3
    )
    _, decibels, degrees = control.disk_margins(open_loop, angles)
    assert loop.disk_margins() == pytest.approx((10 ** (decibels / 20), degrees), rel=2e-3)
    pulses = control.impulse_response(
        control.feedback(as_control(law), as_control(plant.linearise()), 1), 2000
    )
    assert loop.input_noise(np.array([0.1])) == pytest.approx(
        0.1 * np.linalg.norm(pulses.outputs), rel=2e-3
    )


def test_an_unstable_plant_bears_only_so_much_less_gain():
    # The pole is at 1.2 - k, so k may lie between 0.2 and 2.2.
    plant = DelayedModel([[1.2]], [[1.0]], [[1.0]], [0], [0])
    margins = loop_of(plant, LinearModel([[0.0]], [[0.0]], [[0.0]], [[-0.8]])).margins()
    assert (margins.gain, margins.gain_reduction) == pytest.approx((2.2 / 0.8, 0.8 / 0.2), rel=1e-4)


def test_the_spinning_satellite_has_the_published_disk_margins():
    """Seiler, Packard and Gahinet (2020) give a disk of radius 0.0997 at the inputs."""
    satellite = LinearModel([[0, 10], [-10, 0]], np.eye(2), [[1, 10], [-10, 1]], continuous=True)
    plant = DelayedModel.of(satellite.sampled(1e-5))
    z = nyquist_contour(1e5, poles=plant.poles, density=200)
    law = response_of(LinearModel([[0.0]], [[0.0, 0.0]], [[0.0], [0.0]], -np.eye(2)), z)
    disk = FeedbackLoop(plant.response(z), law, z).disk_margins()
    assert 2 * np.tan(np.radians(disk.phase) / 2) == pytest.approx(0.0997, rel=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_kalman_gain_is_that_of_the_riccati_equation(seed):
    rng = np.random.default_rng(seed)
    model, root = random_plant(rng, 1, 2, 1.05), rng.normal(size=(4, 2))
    p = solve_discrete_are(model.a.T, model.c.T, root @ root.T, np.eye(2))
    expected = p @ model.c.T @ np.linalg.inv(model.c @ p @ model.c.T + np.eye(2))
    assert_allclose(kalman_gain(model.a, model.c, root @ root.T), expected, atol=1e-8)


@pytest.mark.parametrize(("sources", "delays"), [([0, 0], [1]), ([0], [-1])])
def test_dead_times_that_do_not_fit_are_refused(sources, delays):
    with pytest.raises(framework.Error, match="whole number of 0 or more for each"):
        DelayedModel([[0.5]], [[1.0]], [[1.0]], sources, delays)


@pytest.mark.parametrize("idle", [0, 1])
def test_a_cascade_has_the_margins_of_its_outer_loop_if_those_are_less(idle):
    z = nyquist_contour(time_scale=100)
    q, ones = 1 / z, np.ones(len(z))
    inner, outer = 0.5 * q / (1 - 0.5 * q), 0.1 * q**9 / (1 - 0.9 * q)
    g, k = np.ones((len(z), 2 + idle, 1 + idle), complex), np.zeros((len(z), 1 + idle, 2 + idle))
    g[:, -2, -1], g[:, -1, -1], k[:, -1, -2:] = inner, inner * outer, [-1.0, -3.0]
    parts = (FrequencyResponse(each, ones) for each in (g, k))
    pair = FeedbackLoop(*parts, z, outer_sensors=[1 + idle]).without_idle_channels()
    seen = (inner / (1 + inner) * outer)[:, np.newaxis, np.newaxis]
    alone = FeedbackLoop(FrequencyResponse(seen, ones), FrequencyResponse(k[:, -1:, -1:], ones), z)
    at_input = FeedbackLoop(pair.plant, pair.controller, z)
    assert pair.max_sensitivity == pytest.approx(alone.max_sensitivity)
    assert pair.margins().gain == pytest.approx(alone.margins().gain)
    assert pair.max_sensitivity > 1.3 * at_input.max_sensitivity
