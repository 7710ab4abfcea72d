"""gamma-DDPC against SPC, and against the problem of its paper."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import framework
from tests.oracles import constrained_least_squares
from tests.support import random_model, seeds

PAST, FUTURE = 3, 5


def hankel(signal):
    """Its past rows and its future rows, divided by the root of the number of columns."""
    columns = len(signal) - PAST - FUTURE + 1
    rows = np.array([signal[i : i + columns].T for i in range(PAST + FUTURE)]) / np.sqrt(columns)
    return np.concatenate(rows[:PAST]), np.concatenate(rows[PAST:])


def paper_plan(data, u_past, y_past, reference, *, q, r, beta_2, beta_3, bound, y_max):
    """The inputs that solve the paper's problem in all three gammas."""
    (u_p, u_f), (y_p, y_f) = hankel(data.u), hankel(data.y)
    lower = np.linalg.qr(np.vstack([u_p, y_p, u_f, y_f]).T, mode="r").T
    ends = np.cumsum([len(u_p) + len(y_p), len(u_f)])
    (z, u, y), (_, gamma_2, gamma_3) = np.split(lower, ends), np.split(np.eye(len(lower)), ends)
    cost = np.vstack([q**0.5 * y, r**0.5 * u, beta_2**0.5 * gamma_2, beta_3**0.5 * gamma_3])
    wanted = np.pad(np.full(len(y), q**0.5 * reference), (0, len(cost) - len(y)))
    later = y[data.y.shape[1] :]
    low = np.append(np.full(len(u), -bound), np.full(len(later), -np.inf))
    high = np.append(np.full(len(u), bound), np.full(len(later), y_max))
    measured = z, np.append(u_past, y_past)
    return u @ constrained_least_squares(cost, wanted, np.vstack([u, later]), low, high, measured)


@given(
    seeds,
    st.sampled_from([0.0, 0.3, 10.0]),
    st.sampled_from([0.01, 1.0, 1e4]),
    st.sampled_from([0.3, 100.0]),
    st.sampled_from([0.5, np.inf]),
)
def test_it_solves_the_problem_of_its_paper(seed, beta_2, beta_3, bound, y_max):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    data, recent = model.record(rng, 200, noise=0.2), model.record(rng, 10, noise=0.2)[-PAST:]
    weights = {"q": 2.0, "r": 0.3, "beta_2": beta_2, "beta_3": beta_3, "y_max": y_max}
    plain = {"past": PAST, "future": FUTURE, "u_scale": 1, "y_scale": 1, "affine": False}
    controller = framework.create(
        "controller", "gamma_ddpc", u_min=-bound, u_max=bound, y_bounds="hard", **weights, **plain
    ).fit(data)
    controller.start(recent.u, recent.y)
    expected = paper_plan(data, recent.u, recent.y, 1.0, bound=bound, **weights)
    assert_allclose(controller.step(recent.y[-1], 1.0), expected[: data.u.shape[1]], atol=1e-6)


@pytest.mark.parametrize("beta_3", [1e12, 1e30, np.inf])
@pytest.mark.parametrize("noise", [0.0, 0.1])
@given(seed=seeds, flags=st.tuples(*[st.booleans()] * 4))
@settings(max_examples=12)
@pytest.mark.filterwarnings("ignore:offset_free cannot")
def test_without_beta_2_and_with_a_huge_beta_3_it_is_spc(beta_3, noise, seed, flags):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    data = model.record(rng, noise=noise)
    options = dict(zip(("affine", "offset_free", "latest_output"), flags, strict=False))
    options |= {"past": 6, "future": 8, "u_min": -0.5, "u_max": 0.5, "du_max": 0.4}
    options |= {"y_max": 0.8} if flags[3] else {}
    spc = framework.create("controller", "spc", **options).fit(data)
    gamma = framework.create("controller", "gamma_ddpc", beta_2=0, beta_3=beta_3, **options)
    gamma.fit(data)
    x = np.zeros(len(model.a))
    for k in range(12):
        y = np.where(k == 7, np.nan, model.c @ x + 0.05 * rng.normal(size=len(model.c)))
        u = spc.step(y, 1.0)
        assert_allclose(gamma.step(y, 1.0), u, atol=1e-6)
        x = model.a @ x + model.b @ u


def test_the_default_beta_2_is_the_cost_of_the_residuals_over_the_windows_squared():
    rng = np.random.default_rng(0)
    data = random_model(rng, 3, 2, 2).record(rng, 100, noise=0.5)
    (u_p, u_f), (y_p, y_f) = hankel(data.u), hankel(data.y)
    regressors = np.vstack([u_p, y_p, u_f])
    residual = y_f - y_f @ np.linalg.pinv(regressors) @ regressors
    beta_2 = np.tile([2 / 9, 5 / 9], FUTURE) @ np.sum(residual**2, axis=1) / y_f.shape[1]
    options = {"past": PAST, "future": FUTURE, "q": [2, 5], "y_scale": 3, "affine": False}
    default, stated, without = (
        framework.create("controller", "gamma_ddpc", beta_2=each, **options)
        .fit(data)
        .step([0, 0], 1)
        for each in (None, beta_2, 0)
    )
    assert_allclose(default, stated, rtol=1e-9)
    assert np.abs(default - without).max() > 1e-4
