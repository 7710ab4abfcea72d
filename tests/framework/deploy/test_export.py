import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import framework
from framework import Recording
from framework.channels import Channel
from tests import rig
from tests.rig import Compiled, exportable_options
from tests.support import random_model, seeds

PREDICTIVE = {**rig.LIMITS, "solver": "unconstrained", "offset_free": True}
BOUNDS = {"u_min": 45, "u_max": 72}
CONTROLLERS = {
    "tpc": ("tpc", PREDICTIVE),
    "arx auto": ("arx", PREDICTIVE | {"past": "auto"}),
    "cautious_arx": ("cautious_arx", PREDICTIVE),
    "arx latest": ("arx", PREDICTIVE | {"latest_output": True}),
    "arx with offset": ("arx", PREDICTIVE | {"offset_free": False}),
    "spc": ("spc", PREDICTIVE),
    "gamma_ddpc": ("gamma_ddpc", PREDICTIVE | {"beta_3": 10}),
    "deepc": ("deepc", PREDICTIVE),
    "deepc projection": ("deepc", PREDICTIVE | {"regulariser": "projection"}),
    "p": ("pid", BOUNDS),
    "pidf": ("pid", BOUNDS | {"kp": 1.0, "ti": 4.0, "td": 0.5, "tf": 0.3}),
    "vdft": ("vdft", BOUNDS),
    "vrft": ("vrft", BOUNDS),
}


def compiled(controller, folder, inputs=1, prefix="ddc"):
    framework.export_c(controller, folder / "law.c", prefix)
    return Compiled(folder / "law.c", inputs, prefix)


def tank(name="arx", **options):
    return framework.create("controller", name, **options).fit(rig.record())


@pytest.mark.parametrize(("name", "options"), CONTROLLERS.values(), ids=CONTROLLERS)
def test_c_runs_the_rig_as_python_does(name, options, tmp_path):
    controller = tank(name, **options)
    c = compiled(controller, tmp_path)
    u, _ = rig.run(controller)
    assert_allclose(rig.run(c)[0], u, rtol=0, atol=1e-9)
    assert c.missing_measurements == controller.missing_measurements == 2
    assert u.max() == 72 or np.abs(np.diff(u)).max() == pytest.approx(1.5)


@pytest.mark.parametrize("name", ["tpc", "arx", "deepc"])
@settings(max_examples=4)
@given(seed=seeds)
def test_c_follows_python_through_anything(name, seed, tmp_path_factory):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 4, 2, 2)
    data = model.record(rng, noise=0.05)
    controller = framework.create(
        "controller", name, past=4, future=8, **exportable_options(rng)
    ).fit(Recording(data.u + 5, data.y - 20))
    c = compiled(controller, tmp_path_factory.mktemp("c"), 2, "Loop_2")
    x = np.zeros(4)
    for k in range(60):
        y = np.where(rng.random(2) < 0.1, rng.choice([np.nan, np.inf]), model.c @ x - 20)
        reference = None if k % 7 == 0 else rng.normal(size=2) - 20
        u = controller.step(y, reference)
        assert_allclose(c.step(y, reference), u, rtol=0, atol=1e-9)
        if k % 5 == 0:
            u = u + 0.1 * rng.normal(size=2)
            controller.applied(u)
            c.applied(u)
        x = model.a @ x + model.b @ (u - 5)
    assert c.missing_measurements == controller.missing_measurements > 0


def test_c_gives_the_constrained_optimum_while_no_bound_is_active(tmp_path):
    controller = tank(offset_free=True, u_min=0, u_max=1000, solver="daqp")
    assert_allclose(rig.run(compiled(controller, tmp_path))[0], rig.run(controller)[0], atol=1e-9)
    assert "not the constrained optimum" in " ".join(
        (tmp_path / "law.c").read_text().replace(" * ", " ").split()
    )


@pytest.mark.parametrize("name", ["arx", "vdft"])
def test_c_keeps_its_bounds_whatever_it_is_given(name, tmp_path):
    c = compiled(tank(name, **BOUNDS), tmp_path)
    rng, wild = np.random.default_rng(0), [np.nan, np.inf, -np.inf, 1e308, -1e308, 350.0]
    c.start(np.nan, np.inf)
    for y, reference, applied in rng.choice(wild, (200, 3)):
        assert 45 <= c.step(y, reference)[0] <= 72
        c.applied(applied)


def test_a_loaded_controller_exports_the_same_file(tmp_path):
    controller = tank(offset_free=True)
    framework.save(controller, tmp_path / "saved.npz")
    framework.export_c(controller, tmp_path / "one.c")
    framework.export_c(framework.load(tmp_path / "saved.npz"), tmp_path / "other.c")
    assert (tmp_path / "one.c").read_text() == (tmp_path / "other.c").read_text()
    assert "every 0.5 s" in (tmp_path / "one.c").read_text()


def test_two_controllers_link_into_one_program(tmp_path):
    for prefix, kp in (("left", 2), ("right", 3)):
        pid = framework.create("controller", "pid", kp=kp, dt=1)
        framework.export_c(pid, tmp_path / f"{prefix}.c", prefix)
        Compiled(tmp_path / f"{prefix}.c", prefix=prefix)
    (tmp_path / "main.c").write_text(
        '#define LEFT_DECLARATIONS_ONLY\n#include "left.c"\n#include "right.c"\n'
        "int main(void) { left_controller a; right_controller b; double y = -1, u, v;\n"
        "left_reset(&a); right_reset(&b); left_step(&a, &y, 0, &u); right_step(&b, &y, 0, &v);\n"
        "return (int)(10 * u + v); }\n"
    )
    subprocess.run(["cc", "-std=c99", "main.c", "left.c", "-o", "main"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "main"]).returncode == 23


@pytest.mark.parametrize("name", ["*/ int x = ; /*", "a\n#error no", "end\\", "??/", "温度", "$p"])
def test_a_name_stays_inside_its_comment(name, tmp_path):
    named = Recording(*rig.signals(), inputs=[Channel(name, name)], outputs=[Channel(f"y {name}")])
    controller = framework.create("controller", "arx", solver="unconstrained").fit(named)
    assert_allclose(compiled(controller, tmp_path).step(351, 352), controller.step(351, 352))


def test_what_cannot_be_exported_is_named_and_writes_nothing(tmp_path):
    for controller, prefix, cause in [
        (framework.create("controller", "arx"), "ddc", "fit first"),
        (framework.create("controller", "volterra_imc"), "ddc", "no explicit law"),
        (tank(), "2 loops", "must be a letter"),
    ]:
        with pytest.raises(framework.Error, match=cause):
            framework.export_c(controller, tmp_path / "law.c", prefix)
    assert not list(tmp_path.iterdir())
