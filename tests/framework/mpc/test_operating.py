"""Limits that change while an MPC runs, manual inputs, zones, priorities and input targets."""

import copy
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import framework
from tests.operating import KINDS, U_OP, Y_OP, Lags

NAN, INF = np.nan, np.inf
FAT = Lags([[1.0, 0.4, 0.8], [0.3, 1.0, -0.6]])
SQUARE = Lags([[1.0, 0.5], [0.6, -1.0]])
SET_POINT = np.array([0.5, -0.3])
BOUNDS = {"u_min": U_OP - 2, "u_max": U_OP + 2}
kinds = pytest.mark.parametrize("kind", KINDS)


def manual(*values):
    """The bounds for these deviations, of which NaN leaves an input in automatic."""
    return {
        option: np.where(np.isnan(values), bound, U_OP + np.array(values))
        for option, bound in BOUNDS.items()
    }


@kinds
@pytest.mark.parametrize(
    "limit",
    [{"u_max": U_OP + 0.2}, {"u_min": U_OP + 0.4}, {"du_max": 0.02}, {"y_max": Y_OP + 0.3}],
    ids=str,
)
def test_an_assigned_limit_gives_the_moves_of_one_that_was_there_from_the_fit(kind, limit):
    controller = SQUARE.fitted(kind)
    free = SQUARE.run(controller, SET_POINT, samples=60)[0]
    assigned = SQUARE.run(controller, SET_POINT, {0: limit}, samples=60)[0]
    expected = SQUARE.run(SQUARE.fitted(kind, **limit), SET_POINT, samples=60)[0]
    assert_allclose(assigned, expected, atol=1e-7)
    assert np.abs(free - assigned).max() > 0.05


@kinds
def test_a_limit_that_does_not_bind_changes_no_move(kind):
    controller, wide = FAT.fitted(kind), BOUNDS | {"du_max": 3, "y_max": Y_OP + 9}
    free = FAT.run(controller, SET_POINT, samples=30, noise=0.01)[0]
    assert_allclose(FAT.run(controller, SET_POINT, {3: wide}, 30, noise=0.01)[0], free, atol=1e-9)


def test_a_list_that_is_changed_in_place_takes_effect():
    controller = SQUARE.fitted("arx", u_max=[60.0, 60.0])
    assert controller.step([Y_OP, Y_OP], [25, 20])[0] > 51
    controller.u_max[0] = 51
    assert controller.step([Y_OP, Y_OP], [25, 20])[0] == 51


@pytest.mark.parametrize(
    "kind",
    [
        *KINDS,
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("robust_mpc", "tpc", "spc", "deepc", "gamma_ddpc", "cautious_arx")
        ),
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("robust_deepc", "koopman")),
    ],
)
def test_the_other_inputs_make_up_for_one_in_manual_or_at_a_bound(kind):
    controller = FAT.fitted(kind, **BOUNDS, **{"past": "auto"} if kind == "robust_mpc" else {})
    for change in (manual(NAN, NAN, -0.5), BOUNDS | {"u_max": U_OP + np.array([2, 2, -0.5])}):
        u, y = FAT.run(controller, SET_POINT, {50: change}, samples=400, load=0.1)
        assert u[50:, 2].max() <= -0.5
        assert_allclose(y[-1], SET_POINT, atol=1e-5)
    assert controller.solver_failures == 0


@kinds
def test_without_the_constrained_target_the_offset_stays_as_in_a_stored_controller(kind):
    controller = FAT.fitted(kind, constrained_target=False)
    y = FAT.run(controller, SET_POINT, {50: manual(NAN, NAN, -0.5)})[1]
    assert np.abs(y[-1] - SET_POINT).max() > 0.02


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from(KINDS))
def test_the_loop_rests_at_the_least_squares_optimum_within_its_bounds(seed, kind):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 4, 2)
    plant = Lags(np.eye(*shape) + rng.uniform(-0.4, 0.4, shape))
    set_point, (low, high) = rng.normal(size=shape[0]), np.sort(rng.normal(size=(2, shape[1])), 0)
    high[0] = low[0]
    controller = plant.fitted(kind, y_scale=1)
    u, y = plant.run(controller, set_point, {9: {"u_min": U_OP + low, "u_max": U_OP + high}})
    best = lsq_linear(1.1 * plant.gain, set_point, (low, high + 1e-12), tol=1e-12).fun
    assert np.linalg.norm(y[-1] - set_point) < np.linalg.norm(best) + 5e-3
    assert np.ptp(u[-20:], axis=0).max() < 1e-4


@kinds
def test_an_input_that_is_reported_as_held_leaves_no_offset_and_returns(kind):
    def actuator(k, u):
        return np.append(u[:2], -0.5) if 50 < k < 300 else None

    controller = FAT.fitted(kind)
    u, y = FAT.run(controller, SET_POINT, samples=600, actuator=actuator)
    assert_allclose(y[299], SET_POINT, atol=1e-4)
    assert_allclose(u[-1], FAT.run(controller, SET_POINT)[0][-1], atol=1e-4)


@kinds
def test_valves_that_move_in_steps_do_not_lose_the_target(kind):
    controller = FAT.fitted(kind, u_target=[NAN, NAN, U_OP + 0.5])
    flaws = {"noise": 0.01, "actuator": lambda _, u: np.round(u / 0.02) * 0.02}
    u, _ = FAT.run(controller, SET_POINT, samples=1500, **flaws)
    assert abs(u[200:, 2].mean() - 0.5) < 0.05


@kinds
def test_inside_its_zone_an_output_is_left_alone_and_a_load_moves_it_only_to_the_edge(kind):
    plant = Lags([[1.0]])
    controller = plant.fitted(kind, q=0, y_min=Y_OP - 0.5, y_max=Y_OP + 0.5)
    u, y = plant.run(controller, 0.4, load=0.2, noise=0.01)
    assert np.abs(u).max() < 1e-9
    u, y = plant.run(controller, 0.0, load=0.6)
    assert 0.3 < y[-1, 0] < 0.5 + 1e-6
    assert np.ptp(u[-50:]) < 1e-6


@kinds
def test_a_zone_holds_a_level_that_integrates(kind):
    plant = Lags([[1.0]], poles=[1.0])
    u, y = plant.run(plant.fitted(kind, q=0, y_min=Y_OP - 3, y_max=Y_OP + 3), load=0.3, samples=600)
    assert u[-1, 0] == pytest.approx(-0.3, abs=0.01)
    assert np.abs(y).max() < 3.05


@kinds
def test_a_zone_comes_before_a_set_point(kind):
    plant = Lags([[1.0], [2.0]])
    _, y = plant.run(plant.fitted(kind, q=[1, 0], y_max=[INF, Y_OP + 0.6]), [0.5, 0])
    assert_allclose(y[-1], [0.3, 0.6], atol=1e-5)


@kinds
@pytest.mark.parametrize(("penalty", "expected"), [([300, 10], 0.4), ([10, 300], -0.1)])
def test_of_two_zones_that_conflict_the_more_important_is_kept(kind, penalty, expected):
    plant, zones = Lags([[1.0], [2.0]]), {"y_min": [Y_OP + 0.4, -INF], "y_max": [INF, Y_OP - 0.2]}
    _, y = plant.run(plant.fitted(kind, q=0, y_penalty=penalty, **zones), samples=400)
    assert_allclose(y[-30:, 0], expected, atol=1e-4)


@kinds
@pytest.mark.parametrize("target", [0.7, -1.5, 9.0])
def test_a_spare_input_goes_as_near_to_its_target_as_the_set_points_allow(kind, target):
    limits = {"u_min": U_OP - np.array([2, 0.5, 2]), "u_max": U_OP + np.array([1.5, 0.5, 2])}
    controller = FAT.fitted(kind, u_target=[NAN, NAN, U_OP + target], **limits)
    u, y = FAT.run(controller, SET_POINT, samples=500)
    assert_allclose(y[-1], SET_POINT, atol=1e-6)
    # Along the spare direction, the second input is the first to meet a bound.
    ends = [
        np.linalg.solve(1.1 * FAT.gain[:, ::2], SET_POINT - 1.1 * FAT.gain[:, 1] * each)[1]
        for each in (-0.5, 0.5)
    ]
    assert u[-1, 2] == pytest.approx(np.clip(target, *sorted(ends)), abs=1e-5)


@kinds
def test_the_linear_law_has_the_target(kind):
    options = {"u_target": [NAN, NAN, U_OP + 0.7], "q": [1, 0], "y_max": Y_OP + 90}
    controller = FAT.fitted(kind, **options)
    law, rng = controller.explicit_law(), np.random.default_rng(0)
    x = np.zeros(len(law.update))
    for y in rng.normal(size=(10, 2)):
        known = np.concatenate([x, y, SET_POINT, [1.0]])
        x = law.update @ np.append(known, u := law.output @ known)
        assert_allclose(controller.step(law.y_op + y, law.y_op + SET_POINT), law.u_op + u)


@kinds
def test_a_library_solver_gives_the_moves_of_the_compiled_step(kind):
    options = BOUNDS | {"q": [1, 0], "y_max": [INF, Y_OP - 0.2], "u_target": [NAN, NAN, 49]}
    changes = {20: manual(NAN, 0.3, NAN), 40: manual(0.1, 0.3, NAN), 60: {"u_target": None}}
    one, other = (
        FAT.run(FAT.fitted(kind, solver=solver, **options), SET_POINT, changes, 80, noise=0.01)[0]
        for solver in ("auto", "daqp")
    )
    assert_allclose(one, other, atol=1e-6)


@kinds
def test_a_set_point_out_of_reach_does_not_distort_the_next_one_in_the_preview(kind):
    rows = Y_OP + np.repeat([[30.0, 0.0], [0.0, 0.0]], 10, axis=0)
    moves = [
        SQUARE.fitted(kind, constrained_target=each, **BOUNDS).step([Y_OP, Y_OP], rows)
        for each in (True, False)
    ]
    assert_allclose(*moves, atol=1e-8)


@pytest.mark.parametrize("kind", ["arx", pytest.param("robust_mpc", marks=pytest.mark.slow)])
def test_it_is_saved_and_copied_with_its_new_limits_and_goes_on_alike(kind, tmp_path):
    controller = FAT.fitted(kind, u_min=49.6, u_max=50.4)
    held = {"actuator": lambda _, u: np.append(u[:2], -0.3)}
    FAT.run(controller, SET_POINT, {5: BOUNDS | {"u_target": [NAN, NAN, 51]}}, 20, **held)
    controller.du_max = 0.1
    framework.save(controller, tmp_path / "c.npz")
    every = controller, copy.deepcopy(controller), framework.load(tmp_path / "c.npz")
    moves = [[each.step([20.2, 20.1], Y_OP + SET_POINT) for _ in range(9)] for each in every]
    assert_allclose(moves[1:], [moves[0]] * 2, atol=1e-9)


def test_an_adaptive_controller_keeps_a_limit_that_came_while_it_was_estimating():
    controller = SQUARE.fitted("cautious_arx", adapt=True, adapt_every=20, adapt_delay=10)
    u, _ = SQUARE.run(controller, SET_POINT, {27: {"u_max": U_OP + 0.1}}, 90, noise=0.01)
    assert u[:27].max() > 0.2
    assert u[27:].max() <= 0.1 + 1e-12


def test_an_option_that_needs_a_new_fit_warns_once_at_the_next_step(tmp_path):
    controller = SQUARE.fitted("arx")
    controller.q, controller.past = 5.0, controller.past
    controller.reset()
    framework.save(controller, tmp_path / "c.npz")
    with pytest.warns(UserWarning, match="new q needs a new fit") as caught:
        controller.step([Y_OP, Y_OP])
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        controller.step([Y_OP, Y_OP])
        controller.r = 2.0
        controller.fit(SQUARE.record()).step([Y_OP, Y_OP])


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("u_min", 99, "leave no value"),
        ("u_max", NAN, "leave no value"),
        ("u_max", [60, 60, 60], "3 values for 2 channels"),
        ("du_max", 0, "greater than 0"),
        ("y_max", "high", "number"),
        ("u_target", INF, "finite"),
    ],
)
def test_a_bad_assignment_is_refused_and_nothing_is_lost(option, value, cause):
    controller = SQUARE.fitted("arx", **BOUNDS)
    controller.step([20.1, 20.2])
    twin, before = copy.deepcopy(controller), getattr(controller, option)

    def assign_and_step():
        setattr(controller, option, value)
        controller.step([20.3, 20.2])

    with pytest.raises(framework.Error, match=cause):
        assign_and_step()
    setattr(controller, option, before)
    assert_allclose(controller.step([20.3, 20.2]), twin.step([20.3, 20.2]))


def test_a_target_that_cannot_work_says_why():
    controller = FAT.fitted("arx", offset_free=False)
    with pytest.warns(UserWarning, match="u_target needs a new fit"):
        FAT.run(controller, changes={0: {"u_target": 50}}, samples=1)
    with pytest.warns(UserWarning, match="u_target has no effect"):
        controller = SQUARE.fitted("arx", u_target=[51, NAN])
    assert_allclose(SQUARE.run(controller, SET_POINT)[1][-1], SET_POINT, atol=1e-6)


@pytest.mark.parametrize("kind", ["arx", pytest.param("robust_mpc", marks=pytest.mark.slow)])
def test_a_measured_disturbance_leaves_no_offset_with_an_input_in_manual(kind):
    whole = Lags(np.column_stack([FAT.gain, [0.5, 0.7]]))
    data, options = whole.record(), {"past": 3} if kind == "arx" else {}
    controller = framework.create("controller", kind, offset_free=True, **options)
    controller.fit(framework.Recording(data.u[:, :3], data.y, d=data.u[:, 3:]))
    for option, value in manual(NAN, NAN, -0.5).items():
        setattr(controller, option, value)
    y = np.zeros(2)
    for _ in range(400):
        u = controller.step(Y_OP + y, Y_OP + SET_POINT, U_OP + 0.6) - U_OP
        y = whole.poles * y + 1.1 * whole.b @ np.append(u, 0.6)
    assert_allclose(y, SET_POINT, atol=1e-5)


@kinds
def test_an_output_outside_its_zone_goes_to_the_edge_and_no_further(kind):
    plant = Lags([[1.0]])
    controller = plant.fitted(kind, q=0, y_max=Y_OP + 1)
    u, y = plant.run(controller, changes={5: {"y_max": Y_OP - 1}, 150: {"y_max": None}})
    assert -1.25 < y[149, 0] <= -1 + 1e-6
    assert np.ptp(u[140:]) < 1e-5


def test_without_a_set_point_or_a_zone_there_is_nothing_to_fit():
    with pytest.raises(framework.Error, match="nothing to control"):
        SQUARE.fitted("arx", q=0)


def test_a_target_or_zones_alone_turn_offset_free_tracking_on():
    controller = FAT.fitted("arx", offset_free=False, u_target=[None, None, U_OP + 0.7])
    u, y = FAT.run(controller, SET_POINT)
    assert_allclose([*y[-1], u[-1, 2]], [*SET_POINT, 0.7], atol=1e-6)
    assert FAT.fitted("arx", offset_free=False, q=0, y_max=25).traits.integral_action


@pytest.mark.parametrize(
    "change", [{"offset_free": False}, {"q": [1, 1]}, {"future": 9}, {"y_max": None}], ids=str
)
def test_what_is_saved_after_an_assignment_is_the_controller_that_runs(change, tmp_path):
    controller = FAT.fitted("arx", q=[1, 0], y_max=[INF, Y_OP - 0.2])
    with warnings.catch_warnings(action="ignore"):
        FAT.run(controller, SET_POINT, {20: change}, 25)
    framework.save(controller, tmp_path / "c.npz")
    both = controller, framework.load(tmp_path / "c.npz")
    moves = [[each.step([20.2, 20.1], Y_OP + SET_POINT) for _ in range(5)] for each in both]
    assert_allclose(*moves, atol=1e-9)
    assert all(getattr(controller, option) == value for option, value in change.items())


def test_a_new_fit_takes_a_solver_that_was_assigned():
    controller = SQUARE.fitted("arx", y_max=21)
    controller.solver = "unconstrained"
    with pytest.raises(framework.Error, match="ignores inequalities"):
        controller.fit(SQUARE.record())


@kinds
def test_the_last_plan_is_that_of_the_step_and_leaves_the_resting_inputs_alone(kind):
    options = BOUNDS | {"q": [1, 0], "y_max": [INF, Y_OP - 0.2], "u_target": [NAN, NAN, 49]}
    read, unread = (FAT.fitted(kind, **options) for _ in range(2))
    for y in Y_OP + np.random.default_rng(0).normal(size=(8, 2)):
        u = read.step(y, Y_OP + SET_POINT)
        assert_allclose(
            [read.last_plan().u[0], unread.step(y, Y_OP + SET_POINT)], [u, u], atol=1e-7
        )
