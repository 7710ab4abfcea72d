import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.servo import ServoAxis
from framework import testing

EXACT = {"friction": 0.0, "counts": None, "torque_noise": 0.0}


@pytest.mark.parametrize("sensor", ["motor", "load"])
def test_two_masses_have_their_textbook_response(sensor):
    axis = ServoAxis(sensor=sensor, rate=1e6, delay=0, viscous=0.0)
    s = 2j * np.pi * np.array([10.0, 100.0, 240.0, 600.0])
    spring = (2 * np.pi * 140) ** 2 + 2 * 0.015 * 2 * np.pi * 140 * s
    expected = (spring + s**2 * (sensor == "motor")) / (s**2 * (3e-4 * s**2 + 9e-4 * spring))
    expected *= np.exp(-s * axis.dt / 2) / (1 + s / (2 * np.pi * 900))
    assert_allclose(axis.model().response(np.exp(s * axis.dt)).values.ravel(), expected, 1e-4)
    assert axis.resonances == pytest.approx([140 * np.sqrt(3)], rel=1e-3)


@pytest.mark.parametrize("measures", ["position", "speed"])
@pytest.mark.parametrize("draw", range(4))
def test_it_moves_as_its_model_says(draw, measures):
    axis = ServoAxis(draw=draw, measures=measures, **EXACT)
    u = np.random.default_rng(draw).uniform(-1, 1, (300, 1))
    y = np.array([axis.reset(), *map(axis.step, u[:-1])])
    assert_allclose(y, axis.model().simulate(u), atol=1e-8 * np.abs(y).max())
    assert (len(axis.resonances), axis.mechanics.sensor == "load") == (1 + draw % 2, draw > 1)


@pytest.mark.parametrize("torque", [0.01, 0.1, -0.1])
def test_dry_friction_holds_the_motor_or_takes_its_share(torque):
    axis = dataclasses.replace(ServoAxis(**EXACT), friction=0.03, viscous=0.0)
    angle = [axis.step(torque) for _ in range(2000)][-1].item()
    net = np.sign(torque) * max(abs(torque) - 0.03, 0)
    assert angle == pytest.approx(net / 9e-4 * 0.5**2 / 2, rel=0.01, abs=1e-6)


def test_it_conforms_with_its_friction():
    testing.check_plant("servo_axis")


def test_springs_must_match_the_inertias():
    with pytest.raises(framework.Error, match="3 inertias need 2 springs"):
        ServoAxis(inertias=[1e-4, 1e-4, 1e-4])


@pytest.mark.parametrize("draw", [3, 11, 106])
def test_the_loop_of_the_test_is_stable_also_with_the_sensor_on_the_load(draw):
    assert np.abs(ServoAxis(draw=draw).log().u).max() < 2
