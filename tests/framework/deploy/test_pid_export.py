"""The C file of a PID, whose gains are named and can be changed while it runs."""

import ctypes
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import framework
from framework import Recording
from tests import rig
from tests.support import random_model, seeds

GAINS = {"kp": 0.8, "ti": 4.0, "td": 0.5, "tf": 0.25, "b": 0.5, "c": 0.0}


def pid(**options):
    return framework.create("controller", "pid", u_min=45, u_max=72, **options).fit(rig.record())


def in_c(controller, folder, inputs=1):
    framework.export_c(controller, folder / "law.c")
    return rig.Compiled(folder / "law.c", inputs)


def gains_of(c):
    return (ctypes.c_double * 6).in_dll(c._library, "ddc_gains")


def test_the_gains_stand_in_the_file_by_their_names(tmp_path):
    in_c(pid(**GAINS), tmp_path)
    named = re.findall(r"/\* (\w+) +\*/ ([\d.]+)", (tmp_path / "law.c").read_text())
    assert {name.lower(): float(value) for name, value in named} == GAINS


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=seeds)
def test_any_pid_on_any_loop_follows_python_through_anything(seed, tmp_path_factory):
    rng = np.random.default_rng(seed)
    options = {
        "kp": rng.normal(),
        "ti": rng.choice([None, 3.0, -8.0]),
        "td": rng.choice([0, 0.7]),
        "tf": rng.choice([0, 2.0]),
        "b": rng.choice([1, 0.3]),
        "c": rng.choice([1, 0.0]),
        "hold_when_lost": bool(rng.integers(2)),
    }
    outage = {"max_blind_time": 1, "after_blind": "safe", "u_safe": [4.5, 5.2]} if seed % 2 else {}
    data = random_model(rng, 2, 2, 2).record(rng)
    controller = framework.create(
        "controller", "pid", input="u2", output="y1", u_min=4, u_max=6, **options, **outage
    )
    with warnings.catch_warnings(action="ignore"):
        controller.fit(Recording(data.u + 5, data.y - 20))
    c = in_c(controller, tmp_path_factory.mktemp("c"), 2)
    assert gains_of(c)[0] == pytest.approx(options["kp"])
    for k in range(80):
        y = np.where(rng.random(2) < 0.25, np.nan, rng.normal(size=2) - 20)
        reference = None if k % 7 == 0 else rng.normal(size=2) - 20
        assert_allclose(c.step(y, reference), u := controller.step(y, reference), atol=1e-9)
        other, level = u + 0.1 * rng.normal(size=2), rng.normal(size=2) - 20
        for each in (c, controller):
            if k % 5 == 0:
                each.applied(other)
            if k == 40:
                each.start(other, level)


def test_gains_that_are_changed_in_c_are_those_of_the_same_pid_in_python(tmp_path):
    c = in_c(pid(kp=0.1), tmp_path)
    gains_of(c)[:] = list(GAINS.values())
    assert_allclose(rig.run(c)[0], rig.run(pid(**GAINS))[0], rtol=0, atol=1e-9)


def test_a_change_of_the_gains_moves_nothing_at_rest_and_a_bad_one_holds(tmp_path):
    c = in_c(pid(**GAINS), tmp_path)
    u = rig.run(c)[0][-1]
    gains_of(c)[:] = [2.0, 9.0, 0.1, 0.3, 1.0, 1.0]
    assert c.step(rig.SET_POINT, rig.SET_POINT)[0] == pytest.approx(u, abs=1e-4)
    gains_of(c)[0] = np.nan
    assert c.step(340.0, rig.SET_POINT)[0] == pytest.approx(u, abs=1e-4)
    gains_of(c)[0] = 2.0
    assert c.step(rig.SET_POINT - 1, rig.SET_POINT)[0] > u + 2


@pytest.mark.parametrize(
    "coefficients",
    [{"num": [0.05], "den": [1, -1]}, {"num": [0.3, -0.2, 0.05, 0.01], "den": [1, -1]}],
    ids=["integral only", "third order"],
)
def test_a_law_without_the_standard_form_keeps_its_matrices(coefficients, tmp_path):
    controller = pid(coefficients=coefficients)
    assert_allclose(rig.run(in_c(controller, tmp_path))[0], rig.run(controller)[0], atol=1e-9)
    assert "Kp" not in (tmp_path / "law.c").read_text()
