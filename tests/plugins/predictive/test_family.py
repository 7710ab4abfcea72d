"""What TPC, ARX, SPC, gamma-DDPC and DeePC have in common."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import framework
from framework import Recording
from tests.oracles import Infeasible, model_plan
from tests.support import EXACT_SOLVERS, LAG, random_model, seeds

FUTURE = 8
LIGHT = {"lambda_g": 1e-9, "lambda_sigma": 1e9}
FAMILY = {
    "tpc": ("tpc", {}),
    "arx": ("arx", {}),
    "cautious_arx": ("cautious_arx", {"latest_output": False}),
    "spc": ("spc", {}),
    "gamma_ddpc": ("gamma_ddpc", {}),
    "predictive": ("predictive", {"predictor": "arx"}),
    "deepc": ("deepc", LIGHT),
    "deepc modified": ("deepc", LIGHT | {"modified": True}),
    "deepc projection": ("deepc", LIGHT | {"regulariser": "projection"}),
}
each_method = pytest.mark.parametrize("method", FAMILY)
quick = settings(max_examples=10)


def fitted(method, data=None, **options):
    name, own = FAMILY[method]
    usual = {"past": 6, "future": FUTURE, "u_scale": 1, "y_scale": 1, "affine": False}
    controller = framework.create("controller", name, **(usual | own | options))
    return controller.fit(data or LAG.record(np.random.default_rng(0)))


def loop(controller, reference, steps=40, x=0.0):
    x, u, y = np.array([x]), [], []
    for _ in range(steps):
        y.append(x[0])
        u.append(controller.step(x, reference)[0])
        x = LAG.a @ x + LAG.b @ u[-1:]
    return np.array(u), np.array(y)


@each_method
@pytest.mark.parametrize("latest_output", [False, True])
@quick
@given(
    seeds,
    st.sampled_from([0.2, 50.0]),
    st.sampled_from([0.1, np.inf]),
    st.sampled_from([0.4, np.inf]),
)
def test_moves_as_a_controller_that_knows_the_model(
    method, latest_output, seed, bound, rate, y_max
):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    q, r = 10 ** rng.uniform(-1, 1, len(model.c)), 10 ** rng.uniform(-1, 1, model.b.shape[1])
    # Output bounds together with tight input bounds would often leave no plan at all.
    y_max = y_max if bound > 1 and rate > 1 else np.inf
    options = {"u_min": -bound, "u_max": bound, "du_max": rate, "y_max": y_max, "y_bounds": "hard"}
    options["solver"] = "daqp"
    controller = fitted(method, model.record(rng), q=q, r=r, latest_output=latest_output, **options)
    x, u = np.zeros(len(model.a)), np.zeros(len(r))
    references = rng.normal(size=(20, len(q)))
    for k in range(6):
        limits = {"bound": bound, "rate": rate, "y_max": y_max}
        try:
            plan = model_plan(model, x, FUTURE, references[k : k + FUTURE], q, r, u, **limits)
        except Infeasible:
            reject()
        u = controller.step(model.c @ x, references[k:])
        assert_allclose(u, plan[0], rtol=0, atol=1e-4 * min(bound, 1))
        x = model.a @ x + model.b @ u
    assert controller.solver_failures == 0


@each_method
def test_units_and_operating_point_do_not_matter(method):
    data = LAG.record(np.random.default_rng(0), noise=0.05)
    options = {"affine": True, "u_scale": None, "y_scale": None, "r": 0.1}
    options |= {"lambda_g": 1, "lambda_sigma": 100} if "deepc" in method else {}
    near = fitted(method, data, u_max=1.5, du_max=0.7, y_max=0.8, **options)
    moved = Recording(1e3 * data.u + 500, 1e-3 * data.y - 7)
    far = fitted(method, moved, u_max=2000, du_max=700, y_max=0.8e-3 - 7, **options)
    for y in [0.0, 0.1, np.nan, 0.5, 0.7, 0.9, 0.8, 0.8]:
        assert_allclose(
            (far.step(1e-3 * y - 7, 1e-3 - 7) - 500) / 1e3, near.step(y, 1.0), atol=1e-5
        )


@each_method
def test_the_latest_output_acts_at_once_only_if_asked(method):
    data = LAG.record(np.random.default_rng(0), noise=0.05)
    options = {"lambda_g": 1, "lambda_sigma": 1e3} if "deepc" in method else {}
    assert fitted(method, data, **options).step(5.0) == 0
    assert abs(fitted(method, data, latest_output=True, **options).step(5.0)) > 0.01


@each_method
@pytest.mark.parametrize("solver", EXACT_SOLVERS)
def test_a_soft_bound_that_can_be_kept_is_kept_exactly(method, solver):
    controller = fitted(method, r=0.01, y_min=-0.3, y_max=0.6, solver=solver)
    assert loop(controller, 1.0, 10)[1][1:] == pytest.approx(0.6, abs=1e-5)
    controller.reset()
    assert loop(controller, -1.0, 10)[1][1:] == pytest.approx(-0.3, abs=1e-5)
    assert controller.solver_failures == 0


@pytest.mark.parametrize("solver", EXACT_SOLVERS)
def test_a_bound_out_of_reach_is_softened_if_it_is_hard(solver):
    options = {"u_min": -1, "u_max": 1, "y_min": 0.7, "solver": solver}
    soft, hard = fitted("tpc", **options), fitted("tpc", y_bounds="hard", **options)
    u, y = loop(soft, 0.0)
    assert u[:5] == pytest.approx(1)
    assert (y[-1], soft.solver_failures) == (pytest.approx(0.7, abs=1e-5), 0)
    assert loop(hard, 0.0, 3)[0] == pytest.approx(u[:3])
    assert hard.solver_failures == hard.status.softened_steps == 3


@each_method
@pytest.mark.parametrize("solver", ["osqp", "unconstrained"])
def test_the_input_never_moves_faster_than_its_rate_bound(method, solver):
    controller = fitted(method, r=1e-3, du_max=0.05, u_max=0.9, solver=solver)
    u, _ = loop(controller, 2.0)
    assert np.abs(np.diff(u, prepend=0)).max() <= 0.05 + 1e-15
    assert (u[0], u[-1]) == pytest.approx((0.05, 0.9), abs=1e-6)
    controller.applied(-1.0)
    assert controller.step(0.0, 2.0) == pytest.approx(-0.95, abs=1e-6)


def test_input_bounds_win_over_the_rate_bound():
    controller = fitted("tpc", du_max=0.1, u_min=3, u_max=4, r=1e-3)
    assert loop(controller, 5.0, 3)[0] == pytest.approx([3, 3.1, 3.2], abs=1e-6)
    assert controller.solver_failures == 0


@each_method
def test_a_lost_measurement_is_replaced_by_its_prediction(method):
    intact, lossy = (fitted(method, latest_output=True) for _ in range(2))
    u, y = loop(intact, 1.0, 10)
    y[3] = np.nan
    assert_allclose([lossy.step(each, 1.0)[0] for each in y], u, atol=1e-6)
    assert lossy.missing_measurements == 1


@each_method
@pytest.mark.parametrize("latest_output", [False, True])
def test_the_linearisation_gives_the_moves_without_bounds(method, latest_output):
    rng = np.random.default_rng(1)
    data = random_model(rng, 3, 2, 3).record(rng, noise=0.1)
    options = {"lambda_g": 1, "lambda_sigma": 1e3} if "deepc" in method else {}
    controller = fitted(method, data, latest_output=latest_output, solver="daqp", **options)
    law = controller.linearise()
    x = np.zeros(len(law.a))
    for y in rng.normal(size=(12, 3)):
        assert_allclose(controller.step(y), law.c @ x + law.d @ y, atol=1e-9)
        x = law.a @ x + law.b @ y


@each_method
def test_a_saved_controller_goes_on_from_where_it_was(method, tmp_path):
    controller = fitted(method, du_max=0.2, y_max=0.7, latest_output=True, solver="daqp")
    _, y = loop(controller, 1.0, 4)
    framework.save(controller, tmp_path / "saved.npz")
    loaded = framework.load(tmp_path / "saved.npz")
    assert_allclose(loop(loaded, 1.0, x=y[-1])[0], loop(controller, 1.0, x=y[-1])[0], atol=1e-6)
