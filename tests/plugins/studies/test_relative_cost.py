"""Random plants, the controller that knows them, and the cost of not knowing."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import framework
from ddc_plugins.linear import RandomLinear
from ddc_plugins.model_based import LQG
from tests.support import read_metrics, read_table, seeds


@settings(max_examples=15)
@given(seeds)
def test_lqg_reaches_the_least_cost_that_theory_allows(seed):
    plant = RandomLinear(draw=seed)
    model = plant.linearise()
    a, b, c = model.a, model.b, model.c
    assert_allclose(np.diag(c @ control.dlyap(a, b @ b.T) @ c.T), 1)
    law = LQG(r=0.4, u_scale=2, noise=0.1, load_noise=0.5).design_for(plant).linearise()

    loop = np.block([[a + b @ law.d @ c, b @ law.c], [law.b @ c, law.a]])
    by_noise = np.block([[0.5 * b, 0.1 * b @ law.d], [0 * b, 0.1 * law.b]])
    state, u = solve_discrete_lyapunov(loop, by_noise @ by_noise.T), np.hstack([law.d @ c, law.c])
    effort = np.trace(u @ state @ u.T + 0.01 * law.d @ law.d.T)
    cost = np.trace(c @ state[:4, :4] @ c.T) + 0.1 * effort

    gain, riccati, _ = control.dlqr(a, b, c.T @ c, 0.1 * np.eye(2))
    before = control.dlqe(a, b, c, 0.25 * np.eye(2), 0.01 * np.eye(2))[1]
    after = np.linalg.inv(np.linalg.inv(before) + c.T @ c / 0.01)
    of_not_knowing = gain.T @ (0.1 * np.eye(2) + b.T @ riccati @ b) @ gain @ after
    assert cost == pytest.approx(np.trace(0.25 * b.T @ riccati @ b) + np.trace(of_not_knowing))


@pytest.mark.slow
def test_the_preset_gives_the_ratio_of_two_runs(command):
    assert command("experiment=random_plants seed=3 repeats=3 hydra.run.dir=run").error is None

    def cost(controller):
        plant = "random_linear", {"draw": 4}
        scores = framework.run(plant=plant, controller=controller, seed=4).metrics
        return sum(scores[f"rms/y{i}"] ** 2 + 0.1 * scores[f"effort/u{i}"] ** 2 for i in (1, 2))

    ratios = read_table("run/runs.csv")["tpc"]
    assert ratios[1] == pytest.approx(cost("tpc") / cost("lqg"))
    assert read_metrics("run")["relative_cost/tpc"] == np.median(ratios)


def test_a_mode_that_cannot_be_moved_is_named():
    plant = "state_space", {"A": [[1.1, 0], [0, 0.5]], "B": [0, 1], "C": [1, 1]}
    with pytest.raises(framework.Error, match="no stabilising law"):
        LQG().design_for(framework.create("plant", plant[0], **plant[1]))
