import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import sosfilt

import framework
from ddc_plugins.servo import ServoAxis
from tests.plugins.servo import axes
from tests.plugins.servo.axes import AXIS, errors, given, move, tuned


def peak(*arguments, **options):
    return np.abs(errors(*arguments, **options)[0]).max()


def test_without_feedforward_it_is_its_sections_on_the_error():
    servo, time = given(feedforward=False, u_min=None, u_max=None), np.arange(400)
    y, r = (
        np.random.default_rng(0).normal(0, 0.01, 400),
        np.cumsum(np.exp(np.minimum(time - 50, 0))),
    )
    servo.start(0.0, 0.0)
    u = [servo.step(*each).item() for each in zip(y, r, strict=True)]
    assert_allclose(u, sosfilt(servo.sections(), r - y), atol=1e-6)


def test_after_a_jump_it_is_its_explicit_law_also_at_the_bounds():
    servo, random = tuned(), np.random.default_rng(0)
    law = servo.explicit_law()
    servo.start(law.u_op + 1, law.y_op)
    state, r = law.rest @ [0, 1, 1], 0.02
    for y in random.normal(scale=0.01, size=200):
        u = np.clip(law.u_op + law.output @ [*state, y, r, 1], -4, 4)
        assert_allclose(servo.step(law.y_op + y, law.y_op + r), u, atol=1e-8)
        state = law.update @ [*state, y, r, 1, *(u - law.u_op)]


@pytest.mark.parametrize(
    ("measures", "amplitude"), [("position", 5.0), ("position", -0.2), ("speed", 100.0)]
)
@pytest.mark.parametrize("preview", [False, True])
def test_feedforward_cuts_the_error_of_a_move_to_a_fifth(measures, amplitude, preview):
    # One count in a sample is a speed of 0.1 rad/s, which would hide the error.
    axis, set_points = ServoAxis(measures=measures, counts=None), move(amplitude=amplitude)
    without = peak(given(measures, feedforward=False), set_points, axis)
    assert peak(tuned(measures), set_points, axis, preview) < without / 5


def test_the_friction_is_fed_forward_with_the_sign_of_the_motion():
    axis, set_points = ServoAxis(friction=0.2), move(amplitude=-0.5)
    assert (
        peak(given(friction=0.2), set_points, axis) < peak(given(friction=0), set_points, axis) / 3
    )


@pytest.mark.parametrize("preview", [False, True])
def test_a_jump_gets_no_feedforward_and_no_derivative_kick(preview):
    set_points = move(shape="step", amplitude=0.01)
    error, u = errors(given(u_min=None, u_max=None), set_points, preview=preview)
    assert_array_equal(u, errors(given(feedforward=False), set_points)[1])
    assert np.abs(u).max() < 1.3 * 0.01 * tuned().servo_law().kc
    assert abs(error[-1]) < 2e-4


@pytest.mark.parametrize("distance", [2.0, -100.0])
def test_a_jump_that_saturates_ends_without_overshoot(distance):
    error, u = errors(tuned(), np.full((2400, 1), distance))
    assert np.abs(u).max() == 4
    assert (error / distance).max() < 0.01
    assert np.abs(error[-100:]).max() < 1e-3


def test_it_recovers_from_a_limit_that_it_is_told_of():
    error, u = errors(tuned(), np.full((2400, 1), 0.3), ServoAxis(torque_limit=0.3))
    assert (np.abs(u) == 0.3).sum() > 100
    assert np.abs(error[-100:]).max() < 1e-3


def test_travel_far_beyond_the_log_is_no_sensor_fault():
    servo, axis = tuned(), dataclasses.replace(AXIS, viscous=0.0)
    reference = framework.Reference(shape="move", amplitude=1500.0, period=2.0, start=0)
    assert peak(servo, reference.generate(8400, 1, axis.dt), axis) < 0.01
    assert servo.status.missing_measurements == 0


def test_it_takes_over_without_a_jump_wherever_the_axis_is():
    servo = tuned()
    servo.start(0.7, 1234.5)
    assert_allclose([servo.step(1234.5, 1234.5) for _ in range(20)], 0.7)
    servo.reset()
    assert_allclose([servo.step(9.0, 9.0) for _ in range(20)], servo.explicit_law().u_op.item())
    tuned("speed").start(0.7, 80.0)
    assert_allclose([tuned("speed").step(80.0, 80.0) for _ in range(20)], 0.7)


def test_lost_readings_in_a_move_hold_the_input_and_do_little_harm():
    servo, y, u, worst = tuned(), AXIS.reset(), None, 0.0
    servo.start(0.0, 0.0)
    for k, r in enumerate(move()):
        is_lost, before = k % 5 == 4 or 400 <= k < 408, u
        u = servo.step(np.nan if is_lost else y, r)
        assert not is_lost or u == before
        worst, y = max(worst, abs(y - r)), AXIS.step(u)
    assert worst < peak(given(feedforward=False), move()) / 2


def test_a_saved_servo_goes_on_in_the_middle_of_a_move(tmp_path):
    servo, set_points = tuned(), move()
    errors(servo, set_points[:300], preview=True)
    framework.save(servo, tmp_path / "servo.npz")
    loaded = framework.load(tmp_path / "servo.npz")
    assert (loaded.servo_law(), loaded.preview) == (servo.servo_law(), servo.preview)
    for k in range(300, 320):
        arguments = set_points[k] + 1e-3, set_points[k : k + servo.preview]
        assert loaded.step(*arguments) == servo.step(*arguments)
    assert loaded.fit_report().summary[:8] == servo.fit_report().summary[:8]


def test_it_closes_one_loop_of_a_larger_plant():
    log = axes.identified()[0]
    u, y = np.hstack([np.full_like(log.u, 2.0), log.u]), np.hstack([log.u, log.y])
    wide = dataclasses.replace(given(), input="u2", output="y2")
    wide.fit(framework.Recording(u, y, log.dt, excitation=np.hstack([0 * log.u, log.excitation])))
    narrow = given()
    wide.start([2.0, 0.0], [5.0, 0.0])
    narrow.start(0.0, 0.0)
    for r in move()[90:200, 0]:
        assert_allclose(wide.step([np.nan, 0.0], [7.0, r]), [2.0, *narrow.step(0.0, r)], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("jog", "load", "friction"), [(-40.0, 0.0, 0.015), (40.0, -0.2, 0.0), (40.0, 0.04, 0.0)]
)
def test_a_test_in_one_direction_gives_the_friction_but_not_a_weight(jog, load, friction):
    servo = dataclasses.replace(given()).fit(ServoAxis(jog=jog, load=load, viscous=0.0).log())
    assert servo.servo_law().friction == pytest.approx(friction, abs=0.004)
