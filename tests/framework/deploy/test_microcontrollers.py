"""The exported C on a simulated Arduino Uno and on a simulated Cortex-M4."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from tests.targets import arduino, boards, motor
from tests.targets.host import Sanitised, tool

SKETCH = Path(__file__).parents[3] / "docs" / "arduino" / "motor" / "motor.ino"
LIMITS = {"du_max": 1.0, "y_max": 260.0}


def check(board, source, controller, real="float"):
    """It gives Python's moves, within the memory that its top comment states."""
    rows = motor.closed_loop(controller)
    found = board(source, rows, real)
    assert_allclose(found.u[:, 0], rows[:, 2], rtol=0, atol=0.01 if real == "float" else 1e-9)
    assert {0, 12} <= set(found.u[:, 0])
    ram, flash = boards.stated_memory(source)
    assert ram - 700 < found.ram <= ram
    assert flash - 15_000 < found.flash <= flash
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "constrained"),
    [
        ("robust_pid", {}, False),
        ("arx", {"solver": "unconstrained", "offset_free": True}, False),
        ("robust_mpc", {"du_max": 1.0}, True),
    ],
)
def test_it_runs_on_an_uno(name, options, constrained, tmp_path):
    controller = motor.fitted(name, **options)
    framework.export_c(controller, tmp_path / "law.c", constrained=constrained, real="float")
    check(boards.on_uno, tmp_path / "law.c", controller)


@pytest.mark.slow
def test_the_default_design_from_a_log_runs_on_an_uno_in_its_sample_time(command):
    tool("simavr")
    log = motor.record()
    np.savetxt("motor.csv", np.hstack([log.u, log.y]), delimiter=",", header="u,y", comments="")
    done = command(
        "task=design data.path=motor.csv data.inputs=[u] data.outputs=[y] data.dt=0.01 "
        "controller.u_min=0 controller.u_max=12 task.real=float task.slider=false "
        "solver=unconstrained hydra.run.dir=run"
    )
    assert done.error is None
    run = Path("run").resolve()
    found = check(boards.on_uno, run / "controller.c", framework.load(run / "controller.npz"))
    assert found.work.max() < 16e6 * motor.DT / 5
    assert "DDC_MAX_ITERATIONS" in (run / "controller_constrained.c").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("real", ["float", "double"])
@pytest.mark.parametrize(("name", "options"), [("robust_mpc", {}), ("arx", {"offset_free": True})])
def test_the_constrained_controller_runs_on_a_cortex_m4(name, options, real, tmp_path):
    controller = motor.fitted(name, **LIMITS, **options)
    framework.export_c(controller, tmp_path / "law.c", constrained=True, real=real)
    assert check(boards.on_cortex_m4, tmp_path / "law.c", controller, real).ram < 32_000


def test_a_file_in_double_refuses_to_compile_for_an_uno(tmp_path):
    framework.export_c(motor.fitted("robust_pid"), tmp_path / "law.c")
    line = [tool("avr-gcc"), "-mmcu=atmega328p", "-c", "law.c"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode
    assert "double is too short" in done.stderr
    assert "real=float" in done.stderr


def test_a_long_history_takes_no_table_of_its_square(tmp_path):
    controller = motor.fitted("arx", past=60)
    with Sanitised(controller, tmp_path, real="float") as c:
        c.step(150.0, 150.0)
    assert boards.stated_memory(tmp_path / "law.c")[1] < 8000 + 4 * 120 * 8


@pytest.mark.parametrize("name", ["robust_pid", "robust_mpc"])
def test_the_sketch_links_with_the_arduino_core(name, tmp_path):
    framework.export_c(motor.fitted(name), tmp_path / "controller.c", real="float")
    flash, ram = arduino.linked(SKETCH, tmp_path, "controller.c")
    assert flash < 32_256
    assert ram < 200
