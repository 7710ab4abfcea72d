"""The C file that solves the quadratic program, under the sanitisers."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from framework import Recording
from tests import rig
from tests.support import random_model
from tests.targets import motor
from tests.targets.host import Sanitised, tool

AGREEMENT = {"double": 1e-6, "float": 1e-2}
SOLVE_FAILED = 3
METHODS = [
    ("tpc", {}),
    ("arx", {"offset_free": True, "latest_output": True}),
    ("cautious_arx", {"history_filter": 2}),
    ("deepc", {"future": 8}),
    ("deepc", {"future": 6, "eliminate": False}),
    ("spc", {"moves": 4, "r_move": 0.5}),
]


def beyond_reach(model):
    """Where inputs of 1 would take the outputs. Their bounds allow about half of that."""
    return model.respond(np.ones((20, 2)))[-1]


def loop_of(controller, model, seed, samples=80):
    """The inputs under set points beyond the bounds, a load, noise and lost samples."""
    rng, x, rows = np.random.default_rng(seed), np.zeros(len(model.a)), []
    spread = model.record(rng).y.std(axis=0)
    for k in range(samples):
        y = model.c @ x
        measured = np.where(k % 19 == 18, np.nan, y + 0.01 * spread * rng.normal(size=len(y)))
        u = controller.step(measured - 20, beyond_reach(model) * (-1) ** (k // 20) - 20) - 5
        rows.append(u)
        x = model.a @ x + model.b @ (u + 0.05)
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize("real", AGREEMENT)
@pytest.mark.parametrize("seed", range(len(METHODS)))
def test_its_closed_loop_is_pythons_with_all_kinds_of_bounds_active(seed, real, tmp_path):
    rng, (name, options) = np.random.default_rng(seed), METHODS[seed]
    model = random_model(rng, 3, 2, 2)
    data = model.record(rng, 300, noise=0.02)
    # The first output may go a fifth of the way to one of the two set points.
    y_max = np.array([np.abs(beyond_reach(model)[0]) / 5, np.inf])

    def fitted(**bounds):
        usual = {"past": 4, "future": 15, "r": 0.1, "u_min": 4.4, "u_max": 5.4, "du_max": 0.15}
        controller = framework.create("controller", name, **usual | options | bounds)
        return controller.fit(Recording(data.u + 5, data.y - 20))

    # A library's solution, so that the two sides share no code of the solver.
    python = fitted(y_max=y_max - 20, solver="daqp")
    u = loop_of(python, model, seed)
    with Sanitised(python, tmp_path, constrained=True, real=real) as c:
        assert_allclose(loop_of(c, model, seed), u, rtol=0, atol=AGREEMENT[real])
    assert c.solver_failures == python.solver_failures == 0
    assert np.isclose(u, -0.6).any() or np.isclose(u, 0.4).any()
    assert np.isclose(np.abs(np.diff(u, axis=0)), 0.15).any()
    assert np.abs(loop_of(fitted(), model, seed) - u).max() > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("real", AGREEMENT)
@pytest.mark.parametrize(
    "flags", [["-O1"], ["-O2", "-fno-sanitize=all"], ["-O3", "-fno-sanitize=all"]]
)
def test_the_default_design_keeps_an_output_bound_at_any_optimisation(flags, real, tmp_path):
    """Its neighbouring outputs are nearly dependent, which float must bear."""
    controller = motor.fitted("robust_mpc", du_max=1.0, y_max=260.0)
    rows = motor.closed_loop(controller)
    with Sanitised(controller, tmp_path, flags, constrained=True, real=real) as c:
        for y, r, u in rows:
            assert c.step(y, r)[0] == pytest.approx(u, abs=12 * AGREEMENT[real])
            c.applied(u)
    assert c.solver_failures == 0
    assert 255 < rows[:, 0].max() < 263 < rows[:, 1].max()


@pytest.mark.slow
def test_a_long_horizon_with_a_forecast(tmp_path):
    rng = np.random.default_rng(0)
    model = random_model(rng, 3, 3, 2)
    data = model.record(rng, 400, noise=0.02)
    options = {"past": 3, "future": 25, "u_min": -0.3, "u_max": 0.3, "du_max": 0.1, "y_max": 0.2}
    controller = framework.create("controller", "arx", offset_free=True, **options)
    controller.fit(Recording(data.u[:, :2], data.y, d=data.u[:, 2:]))
    framework.export_c(controller, tmp_path / "law.c", constrained=True)
    c, d, x = rig.Compiled(tmp_path / "law.c", 2, disturbances=1), rng.normal(size=70), np.zeros(3)
    for k in range(40):
        given = model.c @ x, np.ones(2), d[k : k + 30]
        assert_allclose(c.step(*given), u := controller.step(*given), rtol=0, atol=1e-7)
        x = model.a @ x + model.b @ np.append(u, d[k])


def tank(**options):
    return framework.create("controller", "arx", **rig.LIMITS | options).fit(rig.record())


@pytest.mark.slow
def test_past_its_limit_it_counts_keeps_its_bounds_and_catches_up(tmp_path):
    controller = tank(offset_free=True)
    with Sanitised(controller, tmp_path, ["-DDDC_MAX_ITERATIONS=2"], constrained=True) as c:
        c.start(rig.U_OP, rig.Y_OP)
        assert c.step(rig.Y_OP, 400.0)[0] == pytest.approx(rig.U_OP + 1.5)
        assert (c.status, c.iterations, c.solver_failures) == (SOLVE_FAILED, 2, 1)
        step, statuses = c.step, []
        c.step = lambda *given: (step(*given), statuses.append(str(c.status)))[0]
        u, y = rig.run(c)
    assert c.solver_failures == statuses.count(str(SOLVE_FAILED)) > 0
    assert str(SOLVE_FAILED) * 12 not in "".join(statuses)
    assert 45 <= u.min() <= u.max() <= 72
    assert np.abs(np.diff(u)).max() <= 1.5 + 1e-9
    assert y[-1] == pytest.approx(rig.SET_POINT, abs=0.01)


@pytest.mark.parametrize("moves", [None, 5])
def test_hard_bounds_that_conflict_are_softened_as_in_python(moves, tmp_path):
    controller = tank(y_max=360.0, y_bounds="hard", latest_output=True, moves=moves)
    with Sanitised(controller, tmp_path, constrained=True) as c:
        for y in [350.0] * 2 + [390.0] * 25 + [350.0] * 15:
            assert_allclose(c.step(y, 365.0), controller.step(y, 365.0), rtol=0, atol=1e-6)
    assert c.softened_steps == controller.status.softened_steps >= 25
    assert c.status == 0


@pytest.mark.slow
@pytest.mark.parametrize("real", AGREEMENT)
def test_it_keeps_its_bounds_whatever_it_is_given_and_recovers(real, tmp_path):
    bounds = {"u_min": 45.1, "u_max": 71.9, "y_max": 360.0, "reject_outliers": False}
    controller = tank(**bounds)
    rng, wild = np.random.default_rng(0), [np.nan, np.inf, -np.inf, 3e38, -1e29, 1e12, 350.0]
    with Sanitised(controller, tmp_path, constrained=True, real=real) as c:
        c.start(np.nan, np.inf)
        for y, reference, applied in rng.choice(wild, (200, 3)):
            assert 45.1 <= c.step(y, reference)[0] <= 71.9
            c.applied(applied)
        moves = [[each.step(351.0, 353.0)[0] for _ in range(60)] for each in (c, controller)]
    assert moves[0][-1] == pytest.approx(moves[1][-1], abs=0.01)


@pytest.mark.slow
def test_it_goes_to_its_safe_input_and_back_as_python_does(tmp_path):
    controller = tank(max_blind_time=1.0, after_blind="safe", u_safe=50.0, y_max=362.0)
    with Sanitised(controller, tmp_path, constrained=True) as c:
        pair = [rig.run(each, 80, lost=range(10, 30))[0] for each in (c, controller)]
    assert_allclose(*pair, rtol=0, atol=1e-6)
    assert pair[0][29] == 50


@pytest.mark.parametrize("real", AGREEMENT)
@pytest.mark.parametrize("name", ["pid", "arx"])
def test_it_is_also_cpp_may_be_included_twice_and_calls_nothing(name, real, tmp_path):
    controller = tank(y_max=360.0) if name == "arx" else framework.create("controller", name, dt=1)
    framework.export_c(controller, tmp_path / "law.c", constrained=True, real=real)
    (tmp_path / "twice.c").write_text(
        '#define DDC_DECLARATIONS_ONLY\n#include "law.c"\n#undef DDC_DECLARATIONS_ONLY\n'
        '#include "law.c"\n#include "law.c"\n'
    )
    for line in (["c++", "-x", "c++"], ["cc", "-ffreestanding", "-fno-stack-protector"]):
        flags = ["-Wall", "-Wextra", "-Werror", "-c", "twice.c"]
        subprocess.run([tool(line[0]), *line[1:], *flags], cwd=tmp_path, check=True)
    symbols = subprocess.check_output([tool("nm"), "twice.o"], cwd=tmp_path, text=True)
    assert " T ddc_step" in symbols
    assert " U " not in symbols


def test_too_few_digits_are_warned_of_and_noted_in_the_file(tmp_path, recwarn):
    framework.export_c(tank(y_max=360.0), tmp_path / "law.c", constrained=True, real="float")
    assert not recwarn
    u, y = rig.signals()
    redundant = Recording(np.column_stack([u, u[::-1]]), y + 2 * rig.signals(1)[1])
    ill = framework.create("controller", "arx", r=1e-7, u_max=70).fit(redundant)
    far = framework.create("controller", "arx").fit(Recording(u, y + 1e7))
    for controller, cause in ((ill, "ill-conditioned"), (far, "hardly resolves")):
        with pytest.warns(UserWarning, match=cause):
            framework.export_c(controller, tmp_path / "law.c", constrained=True, real="float")
        assert cause.split()[0] in (tmp_path / "law.c").read_text()


def test_what_cannot_be_exported_is_named_and_writes_nothing(tmp_path):
    rng = np.random.default_rng(0)
    redundant = random_model(rng, 2, 3, 1).record(rng)
    singular = framework.create("controller", "arx", past=2, r=0, u_max=1).fit(redundant)
    for controller, options, cause in [
        (singular, {"constrained": True}, "no single optimum"),
        (tank(), {"real": "half"}, "'double' or 'float'"),
    ]:
        with pytest.raises(framework.Error, match=cause):
            framework.export_c(controller, tmp_path / "law.c", **options)
    assert not list(tmp_path.iterdir())
