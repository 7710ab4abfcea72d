"""The compiled step of solver=auto, against libraries that solve the primal program."""

import copy
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

import framework
from ddc_plugins.solvers import DAQP
from framework import Recording
from tests import rig
from tests.support import random_model, seeds
from tests.targets import motor

ROOT = Path(__file__).parents[2]
NAMES = ["tpc", "arx", "deepc", "cautious_arx", "spc", "gamma_ddpc"]


def fallbacks(controller):
    """A list that grows with every step that is left to the libraries."""
    planner, calls = controller._loop._planners[0], []
    plan = planner.plan
    planner.plan = lambda *arguments: calls.append(1) or plan(*arguments)
    return calls


def random_options(rng, spread):
    options = {
        "past": int(rng.integers(2, 6)),
        "future": int(rng.choice([2, 7, 12])),
        "r": 10 ** rng.uniform(-3, 0),
        "latest_output": bool(rng.integers(2)),
        "offset_free": bool(rng.integers(2)),
    }
    further = {
        "u_min": -rng.uniform(0.1, 1),
        "u_max": rng.uniform(0.1, 1),
        "du_max": rng.choice([0.02, 0.3]),
        "y_min": -spread * rng.uniform(0.1, 1),
        "y_max": np.where(rng.random(len(spread)) < 0.3, np.inf, spread * rng.uniform(0.1, 1)),
        "r_move": 10 ** rng.uniform(-2, 1),
        "moves": int(rng.integers(1, 6)),
    }
    return options | {name: each for name, each in further.items() if rng.random() < 0.6}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:offset_free")
@settings(max_examples=60)
@given(seeds)
def test_it_needs_no_library_to_give_a_librarys_moves(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    data = model.record(rng, 300, noise=0.03)
    name, spread = rng.choice(NAMES), data.y.std(axis=0)
    options = random_options(rng, spread)
    auto, peer = (
        framework.create("controller", name, solver=solver, **options).fit(data)
        for solver in ("auto", "daqp")
    )
    calls, x = fallbacks(auto), np.zeros(len(model.a))
    for k in range(40):
        if k % 10 == 0:
            reference = 1.5 * spread * rng.normal(size=(rng.integers(1, 4), len(spread)))
        y = np.where(rng.random(len(spread)) < 0.05, np.nan, model.c @ x)
        u = peer.step(y, reference)
        assert_allclose(auto.step(y, reference), u, atol=1e-6)
        auto.applied(u)
        x = model.a @ x + model.b @ (u + 0.1 * rng.normal(size=len(u)))
    assert not calls
    assert auto.status == peer.status
    for key, value in peer.get_state().items():
        if key in ("plan", "history", "disturbance", "filter.correction"):
            assert_allclose(auto.get_state()[key], value, atol=1e-5)


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds)
def test_inputs_that_are_mostly_on_their_bounds(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, inputs=2)
    data = model.record(rng, 300, noise=0.03)
    bounds = {"u_min": [-0.03, rng.choice([0.02, -0.1, -np.inf])], "u_max": [0.05, 0.02]}
    options = {"past": 4, "future": 25, "r": 10 ** rng.uniform(-5, -1), "affine": False}
    auto, peer = (
        framework.create("controller", "tpc", solver=solver, **options, **bounds).fit(data)
        for solver in ("auto", "daqp")
    )
    for y in 3 * rng.normal(size=(30, len(model.c))):
        assert_allclose(auto.step(y), u := peer.step(y), atol=1e-7)
        assert_allclose(auto.get_state()["plan"], peer.get_state()["plan"], atol=1e-6)
        auto.applied(u)


def test_a_large_problem_with_a_forecast():
    rng = np.random.default_rng(0)
    model = random_model(rng, 4, 3, 2)
    data = model.record(rng, 500, noise=0.02)
    options = {"past": 3, "future": 40, "u_min": -0.3, "u_max": 0.3, "du_max": 0.1, "y_max": 0.2}
    auto, peer = (
        framework.create("controller", "arx", solver=solver, **options).fit(
            Recording(data.u[:, :2], data.y, d=data.u[:, 2:])
        )
        for solver in ("auto", "daqp")
    )
    calls, d, x = fallbacks(auto), rng.normal(size=70), np.zeros(4)
    for k in range(25):
        known = model.c @ x, 1.0, None if k == 9 else d[k : k + 40]
        assert_allclose(auto.step(*known), u := peer.step(*known), atol=1e-7)
        x = model.a @ x + model.b @ np.append(u, d[k])
    assert not calls


@pytest.mark.slow
def test_the_default_design_with_its_kalman_filter():
    auto, peer = (
        copy.deepcopy(motor.fitted("robust_mpc", du_max=1.0, y_max=260.0, **solver))
        for solver in ({}, {"solver": "daqp"})
    )
    calls = fallbacks(auto)
    assert_allclose(motor.closed_loop(auto), motor.closed_loop(peer), atol=1e-6)
    assert not calls


@pytest.mark.parametrize("daqp_too", [False, True])
def test_a_library_takes_over_a_step_that_it_gives_up(daqp_too, monkeypatch):
    def tank():
        options = rig.LIMITS | {"offset_free": True, "y_max": 362.0}
        return framework.create("controller", "arx", **options).fit(rig.record())

    expected = rig.run(tank(), 30)[0]
    monkeypatch.setattr("ddc_plugins.solvers._compiled.memory._CHANGES_PER_BOUND", 0)
    if daqp_too:
        setup = DAQP.setup
        monkeypatch.setattr(DAQP, "setup", lambda _, qp: setup(DAQP(max_iterations=1), qp))
    controller = tank()
    calls = fallbacks(controller)
    assert_allclose(rig.run(controller, 30)[0], expected, atol=1e-4)
    assert calls
    assert controller.solver_failures == 0


@pytest.mark.slow
def test_no_step_compiles_and_all_controllers_share_two_compilations():
    from numba.core import event

    from ddc_plugins.solvers._compiled.step import _entries

    controllers = [
        motor.fitted("robust_mpc"),
        motor.fitted("arx"),
        motor.fitted("deepc", du_max=1.0),
        motor.fitted("arx", q=0, y_max=260.0),
    ]
    with event.install_recorder("numba:compiler_lock") as compilations:
        for controller in controllers:
            for y in (150, [151.0], np.array([np.nan]), np.float32(149)):
                controller.step(y, 280.0)
    assert not compilations.buffer
    # One is with a steady-state target, and one without.
    assert [len(each.signatures) for each in _entries()] == [2, 2]


@pytest.mark.slow
def test_the_libraries_do_it_all_if_numba_is_switched_off():
    program = "from tests.targets import motor; print(motor.fitted('arx').step(150.0, 900.0)[0])"
    printed = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, cwd=ROOT
    )
    assert float(printed) == pytest.approx(12)


def test_a_solver_that_is_only_a_fallback_gets_the_default_solvers_step():
    class Behind(DAQP):
        only_as_fallback = True

    controller = framework.create("controller", "arx", solver=Behind(), **rig.LIMITS)
    calls = fallbacks(controller.fit(rig.record()))
    rig.run(controller, 10)
    assert not calls


def test_a_solver_may_bring_a_step_of_its_own():
    class Own(DAQP):
        only_as_fallback = True

        def compiled_step(self, step):
            offered.append(step.u_max)

    offered = []
    controller = framework.create("controller", "arx", solver=Own(), **rig.LIMITS)
    calls = fallbacks(controller.fit(rig.record()))
    rig.run(controller, 10)
    assert_allclose(offered[-1], rig.LIMITS["u_max"])
    assert len(calls) == 10
