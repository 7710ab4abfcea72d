import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import framework
from ddc_plugins.predictive import SPC, TPC, DeePC
from framework import Recording
from tests.oracles import deepc_plan, hankel_blocks
from tests.support import EXACT_SOLVERS, LAG, random_model, seeds

PAST, FUTURE = 4, 6
PLAIN = {"past": PAST, "future": FUTURE, "u_scale": 1, "y_scale": 1, "affine": False}


def noisy_case(seed, samples=100):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 3)
    return model.record(rng, samples, noise=0.1), model.record(rng, 20, noise=0.1)


def move_after(controller, history, reference=None):
    """The move at the end of ``history``, as if its inputs had been applied."""
    for u, y in zip(history.u[-PAST - 1 : -1], history.y[-PAST - 1 : -1], strict=True):
        controller.step(y)
        controller.applied(u)
    return controller.step(history.y[-1], reference)


@pytest.mark.parametrize("eliminate", [True, False])
@pytest.mark.parametrize("regulariser", ["two_norm", "projection"])
@pytest.mark.parametrize("modified", [False, True])
@settings(max_examples=15)
@given(seeds, st.booleans(), st.sampled_from([0.1, np.inf]))
def test_solves_the_papers_problem(eliminate, regulariser, modified, seed, latest, y_max):
    data, history = noisy_case(seed)
    q, r = np.full(data.y.shape[1], 2.0), np.full(data.u.shape[1], 0.3)
    form = {"lambda_g": 0.5, "lambda_sigma": 40, "modified": modified, "regulariser": regulariser}
    bounds = {"u_min": -0.5, "u_max": 0.5, "y_max": y_max, "y_bounds": "hard"}
    options = {"eliminate": eliminate, "latest_output": latest, "solver": "daqp"}
    controller = DeePC(q=q, r=r, **PLAIN, **form, **bounds, **options).fit(data)
    past = history.u[-PAST - 1 : -1], history.y[-PAST - 1 : None if latest else -1]
    blocks = hankel_blocks(data, PAST, FUTURE)
    expected = deepc_plan(blocks, *past, 0.7, q, r, **form, bound=0.5, y_max=y_max)[0]
    assert_allclose(move_after(controller, history, 0.7), expected, atol=1e-7)


@settings(max_examples=15)
@given(seeds, st.sampled_from([45, 150]), st.sampled_from(EXACT_SOLVERS))
def test_the_full_and_the_eliminated_form_agree(seed, samples, solver):
    data, history = noisy_case(seed, samples)
    data = Recording(data.u + 1, data.y - 2)
    options = {"past": PAST, "future": FUTURE, "lambda_g": 0.3, "lambda_sigma": 100}
    options |= {"u_min": -0.5, "u_max": 1.2, "du_max": 0.4, "y_max": 0.0, "solver": solver}
    small, full = (DeePC(eliminate=each, **options).fit(data) for each in (True, False))
    assert_allclose(move_after(small, history, 0.5), move_after(full, history, 0.5), atol=1e-4)
    assert small.solver_failures == full.solver_failures == 0


@pytest.mark.parametrize("eliminate", [True, False])
@given(seeds)
@settings(max_examples=10)
def test_the_modified_form_without_a_solver_is_equation_12(eliminate, seed):
    data, history = noisy_case(seed)
    u_p, y_p, u_f, y_f = hankel_blocks(data, PAST, FUTURE)
    z_p = np.vstack([u_p, y_p])
    z = np.append(history.u[-PAST - 1 : -1], history.y[-PAST - 1 : -1])
    matrix = 3 * y_f.T @ y_f + 0.1 * u_f.T @ u_f + 2 * np.eye(z_p.shape[1]) + 50 * z_p.T @ z_p
    expected = (50 * u_f @ np.linalg.pinv(matrix) @ z_p.T @ z)[: data.u.shape[1]]
    options = {"q": 3, "r": 0.1, "lambda_g": 2, "lambda_sigma": 50, "u_min": -0.3, "u_max": 0.3}
    controller = DeePC(
        modified=True, eliminate=eliminate, solver="unconstrained", **options, **PLAIN
    )
    assert_allclose(
        move_after(controller.fit(data), history), np.clip(expected, -0.3, 0.3), atol=1e-9
    )


@given(seeds)
@settings(max_examples=10)
def test_tpc_without_a_solver_is_equation_13(seed):
    data, history = noisy_case(seed)
    options = {"past": PAST, "future": FUTURE, "affine": False}
    matrices = framework.create("predictor", "transient", **options).fit(data).matrices()
    h_p, h_u = matrices.from_past, matrices.from_inputs
    z = np.hstack([history.y, history.u])[-PAST - 1 : -1].ravel()
    plan = -np.linalg.solve(3 * h_u.T @ h_u + 0.1 * np.eye(h_u.shape[1]), 3 * h_u.T @ h_p @ z)
    controller = TPC(q=3, r=0.1, u_min=-0.3, u_max=0.3, solver="unconstrained", **PLAIN).fit(data)
    assert_allclose(move_after(controller, history), np.clip(plan, -0.3, 0.3)[: data.u.shape[1]])


@given(seeds, st.booleans())
@settings(max_examples=10)
def test_a_heavy_projection_gives_spc(seed, affine):
    data, history = noisy_case(seed)
    options = PLAIN | {"affine": affine}
    deepc = DeePC(regulariser="projection", lambda_g=1e9, lambda_sigma=1e10, **options).fit(data)
    spc = SPC(**options).fit(data)
    assert_allclose(move_after(deepc, history, 1.0), move_after(spc, history, 1.0), atol=1e-5)


@pytest.mark.parametrize("solver", EXACT_SOLVERS)
def test_the_one_norm_agrees_with_a_general_optimiser(solver):
    rng = np.random.default_rng(0)
    data, history = LAG.record(rng, 40, noise=0.1), LAG.record(rng, 20, noise=0.1)
    u_p, y_p, u_f, y_f = (np.hstack([each, -each]) for each in hankel_blocks(data, PAST, FUTURE))
    u_past, y_past = history.u[-PAST - 1 : -1, 0], history.y[-PAST - 1 : -1, 0]
    a, b = (
        np.vstack([y_f, 0.3 * u_f, 2 * y_p]),
        np.concatenate([np.ones(6), np.zeros(6), 2 * y_past]),
    )
    split = minimize(
        lambda g: (np.sum((a @ g - b) ** 2) + 0.1 * g.sum(), 2 * a.T @ (a @ g - b) + 0.1),
        np.zeros(a.shape[1]),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * a.shape[1],
        constraints={"type": "eq", "fun": lambda g: u_p @ g - u_past, "jac": lambda g: u_p},
        options={"ftol": 1e-14, "maxiter": 1000},
    ).x
    options = {"regulariser": "one_norm", "lambda_g": 0.1, "lambda_sigma": 4, "r": 0.09}
    controller = DeePC(solver=solver, **options, **PLAIN).fit(data)
    assert_allclose(move_after(controller, history, 1.0), u_f[0] @ split, atol=1e-4)
    with pytest.raises(framework.Error, match="not linear"):
        controller.linearise()


@pytest.mark.parametrize("eliminate", [True, False])
def test_noise_free_data_need_no_regulariser(eliminate):
    data = LAG.record(np.random.default_rng(0), 60)
    deepc = DeePC(lambda_g=0, lambda_sigma=1e8, eliminate=eliminate, **PLAIN).fit(data)
    assert_allclose(deepc.step(0.0, 1.0), TPC(**PLAIN).fit(data).step(0.0, 1.0), atol=1e-6)


def test_no_window_crosses_from_one_recording_to_the_next():
    rng = np.random.default_rng(0)
    pooled, whole = [LAG.record(rng, 20) for _ in range(5)], LAG.record(rng)
    deepc = DeePC(lambda_g=1e-9, lambda_sigma=1e8, eliminate=False, **PLAIN).fit(pooled)
    assert_allclose(deepc.step(0.0, 1.0), TPC(**PLAIN).fit(whole).step(0.0, 1.0), atol=1e-6)


def test_the_size_of_the_problem_is_checked():
    rng = np.random.default_rng(0)
    with pytest.raises(framework.Error, match="Too few samples"):
        DeePC(regulariser="projection", **PLAIN).fit(LAG.record(rng, 23, noise=0.1))
    with pytest.raises(framework.Error, match="6091 windows"):
        DeePC(eliminate=False, **PLAIN).fit(LAG.record(rng, 6100))
