"""cautious_arx: its extra cost, its order, its estimates while running, and the noisy grid."""

import copy
import gc
import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import framework
from ddc_plugins.predictive import ARX, CautiousARX
from ddc_plugins.predictive._estimate import Uncertainty
from ddc_plugins.predictive._stages import Computation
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
@example(seed=100_000)
def test_the_extra_cost_is_the_expected_cost_of_the_coefficients_error(latest_output, seed):
    rng = np.random.default_rng(seed)
    data = random_model(rng, 3, 2, 2).record(rng, 50, noise=0.5)
    data = framework.Recording(data.u * [1, 10], data.y * [0.1, 3])
    history, y, q = rng.normal(size=(2, 4)), rng.normal(size=2), np.array([30.0, 0.2])
    options = {"past": 2, "future": 5, "q": q, "r": 0.1, "latest_output": latest_output, **UNIT}
    # The definition has no filter, which `auto` turns on for some plants.
    controller = CautiousARX(caution=3, history_filter=0, **options).fit(data)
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


def model_of(controller):
    return controller.get_state()["from_past"]


@pytest.mark.parametrize(("delay", "every", "used"), [(20, 50, 20), (3, 50, 3), (20, 8, 7)])
def test_a_spread_estimate_is_the_immediate_one_so_many_samples_later(delay, every, used):
    spread, at_once = (learner(adapt=True, adapt_every=every, adapt_delay=n) for n in (delay, 0))

    def first_change(controller):
        trained = model_of(controller)
        for k, y in enumerate(np.random.default_rng(0).normal(scale=0.1, size=200)):
            controller.step(y)
            if not np.array_equal(model_of(controller), trained):
                return k, model_of(controller)
        pytest.fail("The model never changed.")

    (late, model), (early, expected) = first_change(spread), first_change(at_once)
    assert late - early == used
    assert_array_equal(model, expected)


@pytest.mark.parametrize("delay", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_it_goes_on_alike_when_saved_or_copied_at_any_stage_of_an_estimate(delay, tmp_path):
    controller = learner(adapt=True, adapt_every=delay + 2, adapt_delay=delay, past=2)
    y = np.random.default_rng(0).normal(scale=0.1, size=3 * delay + 14)
    y[delay + 7] = np.nan
    original = copy.deepcopy(controller)
    expected = [original.step(each) for each in y]
    assert not np.allclose(model_of(original), model_of(controller))
    for k in range(len(y)):
        framework.save(controller, tmp_path / "saved.npz")
        controller = framework.load(tmp_path / "saved.npz")
        if k % 3:
            controller = (
                copy.deepcopy(controller) if k % 2 else pickle.loads(pickle.dumps(controller))
            )
        assert_allclose(controller.step(y[k]), expected[k], atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"y_max": 3, "y_bounds": "hard"}, {"solver": "daqp"}])
def test_by_default_no_step_does_more_than_one_stage_of_an_estimate(options, monkeypatch):
    controller, advance, stages = learner(adapt=True, **options), Computation.advance, []

    def counted(self, count):
        stages[-1] += count
        advance(self, count)

    monkeypatch.setattr(Computation, "advance", counted)
    trained = model_of(controller)
    for y in np.random.default_rng(0).normal(scale=0.1, size=90):
        stages.append(0)
        controller.step(y)
    assert max(stages) == 1
    assert not np.allclose(model_of(controller), trained)


def test_garbage_is_collected_between_the_steps_of_an_adapting_controller():
    controller, where, seen = learner(adapt=True), ["between"], set()
    thresholds = gc.get_threshold()
    gc.callbacks.append(lambda *_: seen.add(where[0]))
    gc.set_threshold(30, 10**9)
    try:
        for _ in range(90):
            gc.collect(0)
            where[0] = "within"
            controller.step(0.1)
            where[0] = "between"
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.pop()
    assert seen == {"between"}
    assert gc.isenabled()


def test_a_formulation_that_is_prepared_between_steps_acts_like_one_that_is_put_in_at_once():
    data = LAG.record(np.random.default_rng(1), 100, noise=0.3)
    staged, at_once, unchanged = learner(past=2), learner(past=2), learner(past=2)
    other = CautiousARX(past=2, future=10, **UNIT).formulate([data])
    for k, switch in enumerate(staged.prepare_formulation(other)):  # noqa: B007
        assert staged.step(0.01 * k) == at_once.step(0.01 * k) == unchanged.step(0.01 * k)
    switch()
    at_once.replace_formulation(other)
    assert staged.step(0.1) == at_once.step(0.1) != unchanged.step(0.1)


def test_a_reset_drops_the_estimate_that_is_under_way():
    controller = learner(adapt=True)
    first = regulate(controller, 0.5, 65)
    assert "pending.factor" in controller.get_state()
    controller.reset()
    assert_array_equal(regulate(controller, 0.5, 65), first)


def test_an_estimate_that_fails_in_a_later_stage_leaves_the_last_model(monkeypatch, caplog):
    controller = learner(adapt=True)
    trained = model_of(controller)
    with monkeypatch.context() as patch:
        patch.setattr(Uncertainty, "_weight", lambda *_: np.float64(1e200) * 1e200)
        regulate(controller, 0.5, 90)
    assert "of no use" in caplog.text
    assert_array_equal(model_of(controller), trained)
    regulate(controller, 0.5, 60)
    assert not np.allclose(model_of(controller), trained)


@pytest.mark.parametrize(("noise", "adapts"), [(0.0, False), (0.001, False), (0.1, True)])
def test_auto_adapts_only_after_noisy_data(noise, adapts, tmp_path):
    data = LAG.record(np.random.default_rng(0), 300, noise=noise)
    fitted = CautiousARX(adapt="auto", r=0.01, u_min=-2, u_max=2, future=10, **UNIT).fit(data)
    framework.save(fitted, tmp_path / "saved.npz")
    for controller in (fitted, framework.load(tmp_path / "saved.npz")):
        trained = model_of(controller)
        regulate(controller, 0.3, 120)
        assert np.array_equal(model_of(controller), trained) != adapts
        assert ("does not adapt" in controller.explicit_law().caveat) == adapts


@pytest.mark.parametrize("stored", [1, 2, 3])
@pytest.mark.parametrize("chosen", [None, False, True])
def test_the_grids_suggestion_reaches_no_older_comparison_and_no_users_choice(stored, chosen):
    present = CautiousARX(adapt=chosen) if chosen is not None else ARX()
    experiment = framework.Experiment(
        plant=framework.create("plant", "four_area", load_noise=0.01),
        excitation=framework.create("excitation", "prbs"),
        controller=present,
        config_format=stored,
    )
    entry = experiment.with_controller("cautious_arx").controller
    assert entry.adapt == (chosen if chosen is not None else "auto" if stored == 3 else False)
    assert (entry.adapt_delay > 0) == (stored == 3)


@pytest.mark.slow
@pytest.mark.parametrize("load_noise", [0.0, 0.01])
def test_on_the_grid_it_adapts_only_with_load_noise(load_noise):
    plant = "four_area", {"load_noise": load_noise}
    controller = framework.run(plant=plant, controller="cautious_arx", duration=6).controller
    assert ("does not adapt" in controller.explicit_law().caveat) == (load_noise > 0)


@pytest.mark.slow
def test_adapting_damps_a_generator_trip_that_the_fixed_model_does_not():
    plant = "four_area", {"load_noise": 0.01, "scenario": "generator_4_trip"}
    fixed = {"fixed": {"controller": "cautious_arx", "adapt": False}}
    task = "compare", {"controllers": ["fixed", "cautious_arx"], "settings": fixed}
    found = framework.run(plant=plant, task=task, seed=2136).metrics
    assert (found["failures/fixed"], found["failures/cautious_arx"]) == (1, 0)


def test_wild_measurements_leave_an_adapting_controller_within_its_bounds():
    controller = learner(adapt=True, adapt_every=5)
    for y in np.random.default_rng(0).choice(
        [np.nan, 1e9, 0, -3, 1, 2], 300, p=[0.02, 0.1, *[0.22] * 4]
    ):
        assert abs(controller.step(y)[0]) <= 2


@pytest.mark.slow
def test_even_without_adapting_it_fails_less_than_tpc_on_the_noisy_grid():
    scenarios = {"scenario": ["generator_4_trip", "tie_line_trip"]}
    fixed = {"cautious_arx": {"adapt": False}}
    task = "compare", {"controllers": ["tpc", "cautious_arx"], "vary": scenarios, "settings": fixed}
    found = framework.run(plant=("four_area", {"load_noise": 0.01}), task=task, repeats=10).metrics
    assert found["failures/cautious_arx"] == 0
    assert found["failures/tpc"] > 2
