"""Offset-free tracking, and taking over a running plant."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose, assert_array_equal

import framework
from framework import Recording
from tests import rig
from tests.support import EXACT_SOLVERS, LAG, Model, random_model, seeds

METHODS = {
    "tpc": ("tpc", {}),
    "arx": ("arx", {"past": "auto"}),
    "arx latest": ("arx", {"latest_output": True}),
    "cautious_arx": ("cautious_arx", {}),
    "cautious_arx adapting": ("cautious_arx", {"adapt": True}),
    "spc": ("spc", {}),
    "gamma_ddpc": ("gamma_ddpc", {}),
    "gamma_ddpc with slack": ("gamma_ddpc", {"beta_3": 10}),
    "predictive": ("predictive", {"predictor": "arx"}),
    "deepc": ("deepc", {}),
    "deepc projection": ("deepc", {"regulariser": "projection"}),
}


def tank(method="arx", data=None, **options):
    name, own = METHODS[method]
    options = {"offset_free": True, **rig.LIMITS, **own, **options}
    return framework.create("controller", name, **options).fit(data or rig.record())


def settled(controller, model, reference, load=0.0, samples=600):
    x = np.zeros(len(model.a))
    for _ in range(samples):
        u = controller.step(model.c @ x, reference)
        x = model.a @ x + model.b @ (u + load)
    return u, model.c @ x


def static_gain(model):
    return model.c @ np.linalg.solve(np.eye(len(model.a)) - model.a, model.b)


@pytest.mark.parametrize(
    ("method", "solver"),
    [*((each, "osqp") for each in METHODS), *(("tpc", each) for each in EXACT_SOLVERS[1:])],
)
def test_the_rig_ends_at_its_set_point_and_breaks_no_limit(method, solver, tmp_path):
    controller = tank(method, solver=solver)
    framework.save(controller, tmp_path / "saved.npz")
    u, y = rig.run(controller, gain=1.3)
    assert_allclose(y[[199, -1]], rig.SET_POINT, rtol=0, atol=1e-4)
    assert u[-1] == pytest.approx(rig.U_OP + 15 / (1.3 * rig.GAIN) - rig.LOAD, abs=1e-4)
    assert 45 <= u.min() <= u.max() <= 72
    assert np.abs(np.diff(u, prepend=rig.U_OP)).max() == pytest.approx(1.5, abs=1e-12)
    assert (controller.missing_measurements, controller.solver_failures) == (2, 0)
    assert_array_equal(rig.run(framework.load(tmp_path / "saved.npz"), gain=1.3)[0], u)


def test_the_penalty_on_u_leaves_an_error_without_it():
    _, y = rig.run(tank(offset_free=False), samples=200)
    assert y[-1] < rig.SET_POINT - 1


@pytest.mark.slow
@settings(max_examples=15)
@given(seeds)
def test_several_outputs_reach_their_references_under_a_load(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 4, rng.integers(2, 4), 2)
    controller = framework.create("controller", "arx", past=4, offset_free=True, solver="daqp")
    gains = np.linalg.svd(static_gain(model), compute_uv=False)
    assume(gains[-1] > 0.1 * gains[0])
    controller.fit(model.record(rng, 1000, noise=0.001))
    reference, load = rng.normal(size=2), rng.normal(size=model.b.shape[1])
    assert_allclose(settled(controller, model, reference, load)[1], reference, atol=1e-5)


def test_with_more_outputs_than_inputs_the_weighted_error_is_nearly_least():
    model = Model(np.diag([0.8, 0.5]), np.array([[0.2], [1.0]]), np.eye(2))
    controller = framework.create(
        "controller", "arx", past=2, offset_free=True, q=[3, 1], y_scale=1
    ).fit(model.record(np.random.default_rng(0)))
    _, y = settled(controller, model, [1, 0])
    # The gains are 1 and 2, and 3 (u - 1)^2 + (2 u)^2 is 12 / 7 at least. The part of the
    # reference that no steady input reaches still pulls at the plan.
    assert 12 / 7 <= 3 * (y[0] - 1) ** 2 + y[1] ** 2 < 1.001 * 12 / 7


def test_a_reference_out_of_reach_winds_nothing_up():
    controller = framework.create("controller", "arx", offset_free=True, u_min=-1, u_max=1)
    controller.fit(LAG.record(np.random.default_rng(0)))
    assert settled(controller, LAG, 50.0)[0] == pytest.approx(1)
    assert controller.step(1.0, 0.0) < 0.5


def test_an_output_without_static_gain_is_told_of():
    u = np.random.default_rng(0).normal(size=300)
    y = np.convolve(u, [0, 1, -1])[:300]
    with pytest.warns(UserWarning, match="next to no static gain"):
        framework.create("controller", "arx", past=2, offset_free=True).fit(Recording(u, y))


def test_a_saved_controller_keeps_the_load_that_it_has_learned(tmp_path):
    controller = tank()
    u, y = rig.run(controller)
    framework.save(controller, tmp_path / "saved.npz")
    move = framework.load(tmp_path / "saved.npz").step(y[-1], rig.SET_POINT)
    assert move == pytest.approx(u[-1], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_plant_at_rest_is_taken_over_without_a_bump(method):
    controller = tank(method, solver="daqp")
    # No equilibrium of the model: a load is at work.
    controller.start(50.0, 358.0)
    assert_allclose([controller.step(358.0, 358.0) for _ in range(5)], 50.0, atol=1e-6)


@pytest.mark.parametrize("method", ["tpc", "arx", "deepc"])
def test_a_start_from_history_moves_as_if_it_had_been_running(method):
    running, started = (tank(method, offset_free=False, solver="daqp") for _ in range(2))
    u, y = rig.run(running, samples=45, lost=())
    started.start(u, y)
    assert_allclose(started.step(y[-1], 340.0), running.step(y[-1], 340.0), atol=1e-9)


def test_a_start_from_a_moving_plant_finds_its_load():
    options = {"past": 2, "latest_output": True, "offset_free": True}
    u, y = rig.signals(seed=1, samples=20, noise=0)
    moves = []
    for measurement in (y[-1], np.nan):
        controller = framework.create("controller", "arx", **options).fit(rig.record(noise=0))
        controller.start(u[:-1] - 4, y[:-1])
        moves.append(controller.step(measurement))
    # So the prediction that stood in for the measurement knew of the load of 4.
    assert_allclose(*moves, atol=1e-6)


@pytest.mark.parametrize(
    ("u", "y", "cause"),
    [([1, 2, 3], [1, 2], "3 rows"), ([np.nan], [1], "u_past"), (np.ones((1, 9)), [1], "shape")],
)
def test_a_bad_history_is_refused_and_nothing_is_lost(u, y, cause):
    controller = tank()
    rig.run(controller, samples=20)
    before = controller.get_state()
    with pytest.raises(framework.Error, match=cause):
        controller.start(u, y)
    assert_array_equal(controller.get_state()["history"], before["history"])
