"""python-control systems as plants, against that library's own simulation and closed forms."""

import re
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import framework
from ddc_plugins.linear import PythonControl
from framework import testing
from tests.support import random_model, read_metrics, seeds

TANK = control.nlsys(
    lambda t, x, u, p: u - p["hole"] * np.sqrt(x),
    states=1,
    inputs="pump",
    outputs="level",
    params={"hole": 0.5},
)


def response(plant, u):
    return np.array([plant.reset(0), *map(plant.step, u[:-1])])


@settings(max_examples=15)
@given(seeds)
def test_a_discrete_system_in_any_form(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, order=2)
    system, u = control.ss(*model, 0, 0.5), rng.normal(size=(30, model.b.shape[1]))
    nonlinear = control.nlsys(
        lambda t, x, u, _: model.a @ x + model.b @ u,
        lambda t, x, u, _: model.c @ x,
        states=2,
        inputs=system.ninputs,
        outputs=system.noutputs,
        dt=0.5,
    )
    for form in (system, control.tf(system), nonlinear):
        plant = PythonControl(system=form)
        assert plant.dt == 0.5
        assert_allclose(response(plant, u), model.respond(u), atol=1e-9)


def test_a_continuous_system_is_sampled_with_its_input_held():
    system, u = control.tf([-1, 1], [1, 4, 1]), np.random.default_rng(0).normal(size=40)
    expected = control.forced_response(system.sample(0.3), inputs=u).outputs
    assert_allclose(response(PythonControl(system=system, dt=0.3), u)[:, 0], expected, atol=1e-12)


def test_a_nonlinear_system_starts_at_its_equilibrium_and_drains_as_torricelli_says():
    plant = PythonControl(system=TANK, dt=0.5, u_op=1, x_op=1)
    assert [each.name for each in plant.inputs + plant.outputs] == ["pump", "level"]
    level = (2 - 0.25 * 0.5 * np.arange(12)) ** 2
    assert_allclose(response(plant, np.zeros(12))[:, 0], level, rtol=1e-7)
    testing.check_plant(plant)


def test_a_nonlinear_system_is_controlled():
    plant = PythonControl(system=TANK, dt=1, u_op=1, x_op=1, u_min=0, u_max=2)
    report = framework.run(plant=plant, controller=("arx", {"offset_free": True}), samples=400)
    assert report.metrics["tail_rms/level"] < 1e-3


def test_a_finite_escape_is_a_divergence():
    system = control.nlsys(lambda t, x, u, _: x**2 - x + u, states=1, inputs=1, outputs=1)
    with pytest.raises(framework.Diverged):
        response(PythonControl(system=system, dt=1), np.full(10, 5.0))


def test_from_the_command_line(command):
    Path("mine.py").write_text("import control\nlag = control.tf(2, [5, 1])")
    line = f"plant=python_control plant.system={Path.cwd()}/mine.py:lag plant.dt=1"
    assert command(f"{line} hydra.run.dir=run").error is None
    assert read_metrics("run")["tail_rms/y1"] < 0.02


NOISY = "import control, pathlib\npathlib.Path('ran').touch()\nlag = control.tf(2, [5, 1])"
MINE = "plant=python_control plant.dt=1 samples=200 duration=30 plant.system="


@pytest.mark.slow
@pytest.mark.parametrize(
    "stored",
    [
        "plant: {_name_: python_control, dt: 1, system: 'mine.py:lag'}",
        "plant: {_name_: python_control, dt: 1, system: 'mine:lag'}",
        "{fallback: {plant: python_control, controller: arx}, plant: {system: 'mine.py:lag'}}",
        "{plant: {_name_: python_control}, task: {_name_: compare, vary: {system: [mine.py:lag]}}}",
        "{sweep: {}, jobs: [{metrics: {}, configuration: {plant: {system: 'mine.py:lag'}}}]}",
    ],
)
def test_inspecting_runs_nothing(stored, command, monkeypatch):
    Path("mine.py").write_text(NOISY)
    Path("config.yaml").write_text(stored)
    monkeypatch.syspath_prepend(Path.cwd())
    for flag in ("--cfg job", "--help"):
        assert re.search("would run the Python .*mine", command(f"repeat . {flag}").out)
    for line in ("repeat . --cfg all", "repeat . --info all", f"{MINE}mine.py:lag --cfg job"):
        assert command(line).error is None
    assert not Path("ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("stored", ["as today", "mine.py:lag", "mine:lag"])
def test_a_repeat_names_the_file_and_finds_it_from_any_folder(stored, command, monkeypatch):
    home = Path.cwd()
    Path("mine.py").write_text("import control\nprint('running')\nlag = control.tf(2, [5, 1])")
    assert command(f"{MINE}mine.py:lag hydra.run.dir=outputs/run").error is None
    if stored != "as today":
        text = (config := Path("outputs/run/config.yaml")).read_text()
        config.write_text(text.replace(f"{home}/mine.py:lag", stored))
    Path("../other").mkdir()
    monkeypatch.chdir("../other")
    Path("mine.py").write_text("raise RuntimeError('the wrong file')")
    assert f"runs the Python file {home}/mine.py" in command(f"repeat {home}/outputs/run").out

    moved = home.rename(home.with_name("moved"))
    out = command(f"repeat {moved}/outputs/run").out
    assert out.startswith(f"This repeat runs the Python file {moved}/mine.py.\nrunning\n")
    assert "are the same" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"system": control.tf(1, [1, 1])}, "needs a sample time"),
        ({"system": control.tf(1, [1, 1], 0.1), "dt": 0.2}, "differs"),
        ({"system": control.tf([1, 0], [1, 0.5], 0.1)}, "Add a delay"),
        ({"system": control.tf([1, 0, 0], [1, 1]), "dt": 1}, "no state-space form"),
        ({"system": control.tf(2, 1), "dt": 1}, "no states"),
        ({"system": TANK, "dt": 1, "u_op": -1, "x_op": 1}, "No equilibrium"),
        ({"system": [1, 2]}, "control.ss"),
        ({"system": "no_such_module:plant"}, "Cannot find"),
    ],
)
def test_what_cannot_be_a_plant_is_refused(options, message):
    with pytest.raises(framework.Error, match=message):
        PythonControl(**options)
