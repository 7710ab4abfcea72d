"""Neither a hard output bound nor a solver that fails takes the feedback away."""

import copy
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from framework import Recording
from tests import curved, rig
from tests.support import random_model, seeds
from tests.targets.host import Sanitised

SOLVE_FAILED, SOFTENED = 3, 4
BOUNDS = {"u_min": 0, "u_max": 100, "du_max": 1, "y_max": 60, "y_bounds": "hard"}


@dataclass
class Fails:
    def setup(self, problem):
        return self

    def solve(self, gradient, lower=None, upper=None):
        return framework.Solution(None, "it never works")

    def reset(self):
        pass


def fitted(name="arx", samples=500, **options):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-10, 10, samples // 10), 10)
    y = lfilter([0, 0.04], [1, -0.95], u) + 0.02 * rng.normal(size=samples)
    controller = framework.create("controller", name, **BOUNDS | {"offset_free": True} | options)
    return controller.fit(Recording(50 + u, 50 + y, dt=1))


def under_load(controller, set_point=59.0):
    """A load arrives that is too large for the rate bound. Returns u and y."""
    controller.start(50.0, 50.0)
    u, y = [50.0], [50.0]
    for k in range(320):
        u.append(controller.step(y[-1], set_point)[0])
        y.append(50 + 0.95 * (y[-1] - 50) + 0.04 * (u[-1] - 50 + 20 * (k >= 80)))
    assert 0 <= min(u) <= max(u) <= 100
    assert np.abs(np.diff(u)).max() <= 1 + 1e-5
    return np.array(u), np.array(y)


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        *((each, "auto") for each in ("robust_mpc", "arx", "tpc", "cautious_arx", "gamma_ddpc")),
        *(("spc", each) for each in ("osqp", "scs", "piqp", "clarabel", "daqp")),
    ],
)
def test_a_violation_of_a_hard_bound_passes(name, solver, caplog):
    controller = fitted(name, solver=solver)
    y, status = under_load(controller)[1], controller.status
    assert 61 < y.max() < 66
    assert y[-30:] == pytest.approx(59, abs=0.05)
    assert 10 < status.softened_steps == status.solver_failures < 50
    assert status.ok
    assert caplog.text.count("hard output bounds") == 1
    controller.reset()
    assert controller.status.softened_steps == 0


def test_a_saved_controller_softens_too(tmp_path):
    framework.save(controller := fitted(), tmp_path / "saved.npz")
    expected = under_load(controller)[0]
    for twin in (framework.load(tmp_path / "saved.npz"), copy.deepcopy(controller)):
        assert_allclose(under_load(twin)[0], expected, atol=1e-6)


@settings(max_examples=12)
@given(seeds)
def test_a_softened_step_is_that_of_soft_bounds(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    data = model.record(rng, 200, noise=0.03)
    spread = data.y.std(axis=0)
    options = {"past": 4, "future": 8, "du_max": 0.02, "y_max": 0.3 * spread, "y_penalty": 3.0}
    hard, soft = (
        framework.create("controller", "arx", **options, **more).fit(data)
        for more in ({"y_bounds": "hard"}, {"solver": "daqp"})
    )
    x = np.zeros(len(model.a))
    for k in range(30):
        y = model.c @ x + 5 * spread * (k % 10 > 5)
        u, expected = hard.step(y, spread), soft.step(y, spread)
        soft.applied(u)
        if not hard.status.ok:
            assert_allclose(u, expected, atol=1e-6)
        x = model.a @ x + model.b @ u
    assert hard.status.softened_steps == hard.status.solver_failures


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("arx", {}),
        ("cautious_arx", {"adapt": True, "adapt_every": 2, "past": 2, "future": 8}),
        ("deepc", {"regulariser": "one_norm", "samples": 120, "past": 2, "future": 8, "r": 0.1}),
    ],
)
@pytest.mark.parametrize(("set_point", "end"), [(59.0, 59), (70.0, 60)])
def test_a_solver_that_always_fails_leaves_the_loop_closed(name, options, set_point, end):
    controller = fitted(name, solver=Fails(), polish=False, **options)
    assert under_load(controller, set_point)[1][-30:] == pytest.approx(end, abs=0.1)
    assert (controller.status.solver_failures, controller.status.softened_steps) == (320, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("real", "agreement"), [("double", 1e-6), ("float", 1e-2)])
def test_the_c_file_softens_as_python_does(real, agreement, tmp_path):
    controller = fitted()
    with Sanitised(controller, tmp_path, constrained=True, real=real) as c:
        assert_allclose(under_load(c), under_load(controller), rtol=0, atol=agreement)
        assert c.softened_steps == c.solver_failures == controller.status.softened_steps
        c.start(50.0, 70.0)
        assert c.step(70.0, 59.0)[0] == 49
        assert (c.status, c.softened_steps) == (SOFTENED, 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_random_loops_soften_alike_in_c(seed, tmp_path):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 3, 2, 2)
    data = model.record(rng, 300, noise=0.02)
    spread, x = data.y.std(axis=0), np.zeros(3)
    options = {"past": 4, "du_max": 0.05, "y_max": spread / 3, "y_min": -spread, "y_bounds": "hard"}
    python = framework.create("controller", "tpc", moves=[None, 4][seed % 2], **options).fit(data)
    with Sanitised(python, tmp_path, constrained=True) as c:
        for k in range(80):
            # The outputs are pushed beyond each of their bounds in turn.
            y = model.c @ x + 5 * spread * [0, 1, 0, -1][k // 20]
            assert_allclose(c.step(y, 0.0), u := python.step(y, 0.0), atol=1e-6)
            assert c.status == SOFTENED * (not python.status.ok)
            x = model.a @ x + model.b @ u
    assert c.softened_steps > 5


@pytest.mark.slow
def test_a_scheduled_controller_softens_in_python_and_in_c(tmp_path):
    plant = curved.PLANTS["pH"]
    options = {"du_max": 0.5, "y_max": plant.rest(52), "y_bounds": "hard"}
    controller = curved.fitted("pH", "robust_mpc", **options)
    assert controller.scheduled_law()
    u, error = plant.close(controller, 50, load=15.0 * (np.arange(500) > 20))
    assert controller.status.softened_steps > 5
    assert abs(error[-1]) < 1e-3
    with Sanitised(controller, tmp_path, constrained=True) as c:
        assert_allclose(plant.close(c, 50, load=15.0 * (np.arange(500) > 20))[0], u, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("real", ["double", "float"])
def test_a_c_file_whose_solves_all_fail_falls_back_as_python_does(real, tmp_path):
    options = rig.LIMITS | {"offset_free": True, "y_max": 360.0, "polish": False}
    python = framework.create("controller", "arx", solver=Fails(), **options).fit(rig.record())
    # With no iteration, only a step at which no bound is active succeeds.
    flags = ["-DDDC_MAX_ITERATIONS=0", "-Wno-type-limits"]
    with Sanitised(python, tmp_path, flags, constrained=True, real=real) as c:
        u, y = rig.run(c)
    assert (c.status, c.solver_failures) == (SOLVE_FAILED, 400)
    assert_allclose(u, rig.run(python)[0], rtol=0, atol=1e-2)
    assert y[-1] == pytest.approx(360, abs=0.01)
