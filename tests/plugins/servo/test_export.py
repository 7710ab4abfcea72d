"""The C file of a servo, in closed loop beside Python."""

import ctypes
import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.servo import Servo, ServoAxis
from ddc_plugins.servo._tuning import biquad
from framework.deployment import exported_law
from tests import rig
from tests.plugins.servo.axes import AXIS, given, move, tuned
from tests.targets import boards
from tests.targets.host import Sanitised

FAST = ServoAxis(rate=16_000, delay=2, springs=[40], counts=2**17)


@functools.cache
def fast_servo():
    return Servo(u_min=-4, u_max=4).fit(FAST.log()[:16_000])


def closed_loop(controller, axis, set_points, origin=0.0):
    """A move, a jump that saturates, lost readings, and an actuator that may give less."""
    y, rows = axis.reset(), []
    controller.start(0.0, origin)
    for k, r in enumerate(set_points + origin):
        reading = np.nan if k % 97 in (5, 6) else -9999e5 if k == 300 else y.item() + origin
        u = controller.step(reading, r).item()
        if k % 41 == 0:
            controller.applied(u := 0.9 * u)
        rows.append((reading, r.item(), u, y.item()))
        y = axis.step(u)
    return np.array(rows).T


def trial(axis, amplitude, jump):
    first = move(axis, amplitude=amplitude)
    return np.vstack([first, np.full_like(first, amplitude + jump)])


@pytest.mark.parametrize(
    ("measures", "size", "options"),
    [
        ("position", 4.0, {}),
        ("position", 4.0, {"hold_when_lost": False, "feedforward": False, "u_min": None}),
        ("position", 4.0, {"max_blind_time": 3e-4, "after_blind": "safe", "u_safe": 0.1}),
        ("speed", 80.0, {}),
    ],
)
def test_in_double_it_is_python(measures, size, options, tmp_path):
    servo, axis = given(measures, **options), ServoAxis(measures=measures, counts=None)
    set_points = trial(axis, size, -size)
    with Sanitised(servo, tmp_path) as c:
        u = closed_loop(c, axis, set_points)[2]
    assert_allclose(u, closed_loop(servo, axis, set_points)[2], atol=1e-6)
    assert np.abs(u).max() >= 4


@pytest.mark.slow
@pytest.mark.parametrize("origin", [0.0, 200.0])
def test_in_float_it_follows_python_at_16_khz_and_far_from_zero(origin, tmp_path):
    servo, set_points = fast_servo(), trial(FAST, 2.0, 3.0)
    with Sanitised(servo, tmp_path, real="float") as c:
        *_, u, y = closed_loop(c, FAST, set_points, origin)
    assert_allclose(y, closed_loop(servo, FAST, set_points)[3], atol=5e-4)
    assert abs(y[-1] - 5.0) < 2e-4
    assert np.abs(u).max() == 4


def test_it_reads_ahead_and_shifts_its_origin(tmp_path):
    servo, set_points = tuned(), move()[:, 0]
    framework.export_c(servo, tmp_path / "law.c")
    c, lead, origin = rig.Compiled(tmp_path / "law.c", 1), servo.preview - 1, 0.0
    servo.reset()
    y, u = AXIS.reset(), np.zeros(1)
    for k in range(len(set_points) - lead):
        if k == 400:
            c._library.ddc_shift(c._state.ctypes, ctypes.c_double(origin := -50.0))
        c._call("ddc_step_ahead", y + origin, *(set_points[[k, k + lead]] + origin), u)
        assert_allclose(u, servo.step(y, set_points[k:]), atol=1e-6)
        y = AXIS.step(u)
    assert c.missing_measurements == 0


def test_another_exporter_gets_the_sections():
    law = exported_law(tuned()).servo
    assert_allclose([biquad(each) for each in law.filters], tuned().sections()[1:])


@pytest.mark.slow
@pytest.mark.parametrize("board", [boards.on_uno, boards.on_cortex_m4])
def test_it_runs_on_a_microcontroller_within_its_stated_memory(board, tmp_path):
    servo, y, rows = tuned(), AXIS.reset(), []
    servo.reset()
    for r in np.float32(move()[90:240, 0] + (np.arange(150) > 100)).tolist():
        rows.append([y := np.float32(y).item(), r, servo.step(y, r).item()])
        y = AXIS.step(rows[-1][2])
    framework.export_c(servo, tmp_path / "law.c", real="float")
    found = board(tmp_path / "law.c", np.array(rows))
    assert_allclose(found.u[:, 0], np.array(rows)[:, 2], atol=1e-3)
    ram, flash = boards.stated_memory(tmp_path / "law.c")
    print(found.ram, ram, found.flash, flash, found.work.max(), np.median(found.work))
    assert found.ram <= ram
    assert found.flash <= flash
