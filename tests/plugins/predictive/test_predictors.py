"""The arx and subspace predictors, and predictors from other plugins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import framework
from framework import Recording
from tests.oracles import hankel_blocks, model_plan
from tests.support import LAG, random_model, read_metrics, seeds

PAST, FUTURE = 6, 5

KNOWING = """
    @dataclass
    class Knowing:
        "Knows that y(k) = 0.8 y(k-1) + 0.2 u(k-1)."

        future: int = 5

        def fit(self, recording):
            return self

        def matrices(self):
            steps = np.arange(self.future)
            return framework.LinearPrediction(
                from_past=np.outer(0.8**steps, [0.8, 0.2]),
                from_inputs=np.tril(0.2 * 0.8 ** (steps[:, None] - steps - 1.0), -1),
                constant=np.zeros(self.future),
                u_op=[0],
                y_op=[0],
            )

        def predict(self, u_past, y_past, u_future):
            return self.matrices()(u_past[-1:], y_past[-1:], u_future)

    @framework.hookimpl
    def ddc_predictors():
        return {"knowing": Knowing}
"""


def predictor(name, data, **options):
    return framework.create("predictor", name, past=PAST, future=FUTURE, **options).fit(data)


@pytest.mark.parametrize("name", ["arx", "subspace"])
@given(seeds, st.sampled_from([0, 1e4]), st.sampled_from([1e-4, 1, 1e4]))
def test_noise_free_data_give_exact_predictions(name, seed, offset, unit):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    data, fresh = model.record(rng), model.record(rng, 50)
    fitted = predictor(name, Recording(data.u - offset, unit * (data.y + offset)))
    u, y = fresh.u[-11:] - offset, unit * (fresh.y[-11:] + offset)
    predicted = fitted.predict(u[:PAST], y[:PAST], u[PAST:])
    assert_allclose(predicted, y[PAST:], rtol=0, atol=1e-6 * unit * np.abs(data.y).max())


@given(seeds, st.booleans())
def test_arx_repeats_the_one_step_least_squares_model(seed, affine):
    rng = np.random.default_rng(seed)
    data = random_model(rng).record(rng, noise=0.3)

    def regressor(u, y):
        return np.append([*u[-PAST:].ravel(), *y[-PAST:].ravel()], [1.0] * affine)

    rows = [regressor(data.u[:k], data.y[:k]) for k in range(PAST, len(data))]
    weights = np.linalg.lstsq(rows, data.y[PAST:])[0]
    u, y = data.u[: PAST + FUTURE], data.y[:PAST]
    for k in range(PAST, PAST + FUTURE):
        y = np.vstack([y, regressor(u[:k], y) @ weights])
    fitted = predictor("arx", data, affine=affine)
    assert_allclose(fitted.predict(u[:PAST], y[:PAST], u[PAST:]), y[PAST:], atol=1e-9)


@given(seeds, st.booleans())
def test_subspace_is_one_regression_on_past_data_and_future_inputs(seed, affine):
    rng = np.random.default_rng(seed)
    data = random_model(rng).record(rng, noise=0.3)
    u_p, y_p, u_f, y_f = hankel_blocks(data, PAST, FUTURE)
    regressors = np.vstack([u_p, y_p, u_f, np.ones((int(affine), u_p.shape[1]))])
    expected = np.sqrt(u_p.shape[1]) * (y_f @ np.linalg.pinv(regressors) @ regressors)[:, 0]
    u, y = data.u[: PAST + FUTURE], data.y[:PAST]
    predicted = predictor("subspace", data, affine=affine).predict(u[:PAST], y, u[PAST:])
    assert_allclose(predicted.ravel(), expected, atol=1e-9)


def test_arx_needs_no_more_data_for_a_longer_horizon():
    data = LAG.record(np.random.default_rng(0), 30)
    fitted = framework.create("predictor", "arx", past=2, future=100).fit(data)
    assert_allclose(
        fitted.predict([0, 0], [0, 0], np.ones(100))[:, 0], 1 - 0.8 ** np.arange(100), atol=1e-9
    )
    with pytest.raises(framework.Error, match=r"past \+ 1 = 21.*shorten past\."):
        framework.create("predictor", "arx", past=20).fit(data)


@pytest.mark.parametrize("name", ["arx", "spc", "deepc"])
def test_data_that_cannot_support_a_fit_are_refused(name):
    rng, controller = (
        np.random.default_rng(0),
        framework.create("controller", name, past=4, future=4),
    )
    y, sine = rng.normal(size=200), np.sin(np.arange(200))
    for data, cause in [
        (Recording(y[:12], sine[:12]), "Too few samples"),
        (Recording(np.ones(200), y), "'u1' is constant"),
        (Recording(sine, y), "too simple on 'u1'"),
        (Recording(-0.5 * y, y), "pure feedback"),
    ]:
        with pytest.raises(framework.Error, match=cause):
            controller.fit(data)


def test_another_plugins_predictor_drives_the_controller(install_plugin, command, tmp_path):
    install_plugin("stranger", KNOWING)
    options = {"predictor": "knowing", "future": 7, "u_scale": 1, "y_scale": 0.1, "u_max": 2}
    controller = framework.create("controller", "predictive", **options)
    framework.save(controller.fit(LAG.record(np.random.default_rng(0))), tmp_path / "saved.npz")
    controller, x = framework.load(tmp_path / "saved.npz"), np.zeros(1)
    for _ in range(8):
        u = controller.step(x, 1.0)
        assert_allclose(u, model_plan(LAG, x, 7, 1.0, [100], [1], bound=2)[0], atol=1e-6)
        x = LAG.a @ x + LAG.b @ u

    plant = "plant=transfer_function plant.num=[0,0.2] plant.den=[1,-0.8]"
    assert command(f"{plant} controller=predictive predictor=knowing hydra.run.dir=r").error is None
    assert read_metrics("r")["tail_rms/y1"] < 0.01
    assert read_metrics("r")["fit/y1"] == pytest.approx(100)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("def matrices", "def hidden", "offers no prediction matrices"),
        ("return framework.LinearPrediction", "return dict", "must return a framework.Linear"),
        ("np.zeros(self.future)", "np.zeros(3)", r"constant has shape \(3,\).*need \(5,\)"),
        ("y_op=[0]", "y_op=[np.nan]", "y_op is empty, or is not finite"),
        ("int = 5", "int = 1", "future must be 2 or more"),
    ],
)
def test_a_faulty_predictor_is_named(install_plugin, right, wrong, cause):
    install_plugin("stranger", KNOWING.replace(right, wrong))
    data = LAG.record(np.random.default_rng(0))
    with pytest.raises(framework.Error, match=cause):
        framework.create("controller", "predictive", predictor="knowing").fit(data)
