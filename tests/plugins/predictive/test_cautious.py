"""cautious_arx: its extra cost, its order, its estimates while running, and the noisy grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import framework
from ddc_plugins.predictive import ARX, CautiousARX
from framework.hankel import windows
from tests.support import LAG, random_model, seeds

UNIT = {"u_scale": 1, "y_scale": 1, "affine": False}


def first_move_by_definition(data, history, y_now, q, r, caution, future):
    """Minimises the cost plus its expected rise, which is found by finite differences."""
    past, outputs, inputs = len(history), data.y.shape[1], data.u.shape[1]
    rows = windows(np.hstack([data.y, data.u]), past + 1)
    x, y = rows[:, : history.size], rows[:, history.size :][:, :outputs]
    theta = np.linalg.lstsq(x, y)[0]
    noise = (y - x @ theta).T @ (y - x @ theta) / (len(x) - len(theta))
    errors = np.linalg.cholesky(np.kron(np.linalg.inv(x.T @ x), noise)).T

    def predicted(coefficients, plan):
        z, found = list(history), []
        for k, u in enumerate(plan.reshape(future, inputs)):
            known = k == 0 and y_now is not None
            found.append(y_now if known else np.concatenate(z[-past:]) @ coefficients)
            z.append(np.append(found[-1], u))
        return (np.sqrt(q) * found).ravel()

    def residual(plan):
        steps = (1e-4 * each.reshape(theta.shape) for each in errors)
        slopes = [(predicted(theta + d, plan) - predicted(theta - d, plan)) / 2e-4 for d in steps]
        doubt = np.sqrt(caution) * np.ravel(slopes)
        return np.concatenate([predicted(theta, plan), np.sqrt(r) * plan, doubt])

    free = residual(np.zeros(future * inputs))
    by_plan = np.transpose([residual(each) - free for each in np.eye(future * inputs)])
    return -np.linalg.lstsq(by_plan, free)[0][:inputs]


@settings(max_examples=6)
@pytest.mark.parametrize("latest_output", [False, True])
@given(seeds)
def test_the_extra_cost_is_the_expected_cost_of_the_coefficients_error(latest_output, seed):
    rng = np.random.default_rng(seed)
    data = random_model(rng, 3, 2, 2).record(rng, 50, noise=0.5)
    data = framework.Recording(data.u * [1, 10], data.y * [0.1, 3])
    history, y, q = rng.normal(size=(2, 4)), rng.normal(size=2), np.array([30.0, 0.2])
    options = {"past": 2, "future": 5, "q": q, "r": 0.1, "latest_output": latest_output, **UNIT}
    controller = CautiousARX(caution=3, **options).fit(data)
    controller.start(history[:, 2:], history[:, :2])
    expected = first_move_by_definition(data, history, y if latest_output else None, q, 0.1, 3, 5)
    assert_allclose(controller.step(y), expected, rtol=1e-5, atol=1e-8)


def test_without_caution_it_is_arx():
    data = LAG.record(np.random.default_rng(0), 100, noise=0.3)
    options = {"past": 4, "latest_output": True}
    pair = CautiousARX(caution=0, **options).fit(data), ARX(**options).fit(data)
    for y in (1.0, -2.0, 0.5):
        assert_allclose(*(each.step(y, 1.0) for each in pair), atol=1e-10)


def order_of(controller):
    return len(controller.get_state()["history"])


def test_it_finds_the_order_whatever_the_plant_suggests():
    orders = []
    for seed in range(15):
        u, e = np.random.default_rng(seed).normal(size=(2, 400))
        y = lfilter([1], [1, -1.2, 0.8, -0.4], lfilter([0, 1, 0.5], [1], u) + 0.3 * e)
        orders.append(order_of(CautiousARX().fit(framework.Recording(u, y))))
    assert min(orders) == np.median(orders) == 3
    exact = framework.run(plant="state_space", controller="cautious_arx").controller
    assert (exact.past, order_of(exact)) == ("auto", 2)


def regulate(controller, gain, samples, load=0.3, seed=1):
    rng, x, y = np.random.default_rng(seed), 0.0, []
    for _ in range(samples):
        y.append(x + 0.02 * rng.normal())
        x = 0.8 * x + gain * controller.step(y[-1])[0] + 0.2 * load * rng.normal()
    return np.array(y)


def learner(**options):
    data = LAG.record(np.random.default_rng(0), 300, noise=0.02)
    return CautiousARX(r=0.01, u_min=-2, u_max=2, future=10, **UNIT | options).fit(data)


@pytest.mark.parametrize("affine", [False, True])
def test_adapting_holds_a_plant_whose_gain_has_grown(affine):
    fixed, adapting = (
        regulate(learner(adapt=adapt, affine=affine), 0.9, 1500)[-500:] for adapt in (False, True)
    )
    # No controller can do better than the load of one sample, which is 0.06.
    assert np.sqrt(np.mean(adapting**2)) < 0.12 < 0.5 < np.sqrt(np.mean(fixed**2))


def test_a_long_rest_does_not_wipe_the_model():
    controller = learner(adapt=True, forgetting=0.95, adapt_every=200)
    before = controller.get_state()
    regulate(controller, 0.2, 4000, load=0)
    after = controller.get_state()
    assert np.linalg.eigvalsh(before["spread"] - after["spread"]).min() > -1e-9
    assert_allclose(after["from_inputs"], before["from_inputs"], atol=0.01)


def test_an_adapting_controller_is_saved_in_mid_run_and_reset_to_its_training(tmp_path):
    controller = learner(adapt=True)
    first = regulate(controller, 0.5, 170)
    framework.save(controller, tmp_path / "saved.npz")
    loaded = framework.load(tmp_path / "saved.npz")
    assert_allclose(regulate(loaded, 0.5, 120), regulate(controller, 0.5, 120), atol=1e-9)
    for each in (controller, loaded):
        each.reset()
        assert_array_equal(regulate(each, 0.5, 170), first)


def test_wild_measurements_leave_an_adapting_controller_within_its_bounds():
    controller = learner(adapt=True, adapt_every=5)
    for y in np.random.default_rng(0).choice(
        [np.nan, 1e9, 0, -3, 1, 2], 300, p=[0.02, 0.1, *[0.22] * 4]
    ):
        assert abs(controller.step(y)[0]) <= 2


@pytest.mark.slow
def test_it_fails_less_than_tpc_on_the_noisy_grid():
    scenarios = {"scenario": ["generator_4_trip", "tie_line_trip"]}
    task = "compare", {"controllers": ["tpc", "cautious_arx"], "vary": scenarios}
    found = framework.run(plant=("four_area", {"load_noise": 0.01}), task=task, repeats=10).metrics
    assert found["failures/cautious_arx"] == 0
    assert found["failures/tpc"] > 2
