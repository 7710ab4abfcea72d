import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import framework
from ddc_plugins.predictive import TransientPredictor
from framework import Recording
from tests.support import Model, random_model, seeds

PAST, FUTURE = 6, 8


def least_squares_prediction(recordings, affine, u_past, y_past, u_future):
    """One plain regression per step, each fed the predictions before it."""
    depth, outputs = PAST + FUTURE, y_past.shape[1]
    windows = np.array(
        [
            np.hstack([each.y, each.u])[start : start + depth]
            for each in recordings
            for start in range(len(each) - depth + 1)
        ]
    )
    known, predicted = np.hstack([y_past, u_past]), []
    for step, u in enumerate(u_future):
        regressors = windows[:, : PAST + step].reshape(len(windows), -1)
        regressors = np.hstack([regressors, np.ones((len(windows), int(affine)))])
        weights = np.linalg.lstsq(regressors, windows[:, PAST + step, :outputs])[0]
        predicted.append(np.append(known, [1.0] * affine) @ weights)
        known = np.vstack([known, np.append(predicted[-1], u)])
    return np.array(predicted)


def worst_error(model, rng, u_size=1.0, y_size=1.0, u_op=0.0, y_op=0.0, affine=True):
    """Fit noise-free data in the given units and predict from a new state, relative to y's size."""
    data = model.record(rng)
    recording = Recording(u_op + u_size * data.u, y_op + y_size * data.y)
    predictor = TransientPredictor(past=PAST, future=FUTURE, affine=affine).fit(recording)
    u = rng.normal(size=(PAST + FUTURE, data.u.shape[1]))
    y = model.respond(u, x=rng.normal(size=len(model.a)))
    u, y = u_op + u_size * u, y_op + y_size * y
    error = predictor.predict(u[:PAST], y[:PAST], u[PAST:]) - y[PAST:]
    return np.abs(error / (y_size * data.y.std(axis=0))).max()


@given(seeds, st.booleans(), st.integers(1, 3))
def test_equals_one_least_squares_fit_per_step(seed, affine, pieces):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    records = [model.record(rng, 200, noise=0.1) for _ in range(pieces)]
    records = [Recording(each.u + 2, each.y - 3) for each in records]
    u, y = rng.normal(size=(PAST + FUTURE, model.b.shape[1])), rng.normal(size=(PAST, len(model.c)))
    predictor = TransientPredictor(past=PAST, future=FUTURE, affine=affine).fit(records)
    expected = least_squares_prediction(records, affine, u[:PAST], y, u[PAST:])
    assert_allclose(predictor.predict(u[:PAST], y, u[PAST:]), expected, rtol=0, atol=1e-8)


@given(seeds, st.booleans())
def test_is_exact_on_noise_free_data(seed, affine):
    rng = np.random.default_rng(seed)
    assert worst_error(random_model(rng), rng, affine=affine) < 1e-6


@given(seeds)
def test_is_exact_far_from_zero(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    u_op, y_op = 1e5 * rng.normal(size=model.b.shape[1]), 1e5 * rng.normal(size=len(model.c))
    assert worst_error(model, rng, u_op=u_op, y_op=y_op) < 1e-6


@given(seeds, st.booleans())
def test_is_exact_when_channels_differ_in_size(seed, affine):
    rng = np.random.default_rng(seed)
    model = random_model(rng, inputs=2, outputs=3)
    sizes = {"u_size": np.array([1e-2, 1e2]), "y_size": np.array([1e4, 1.0, 1e-4])}
    assert worst_error(model, rng, affine=affine, **sizes) < 1e-6


@given(seeds)
def test_is_exact_with_a_repeated_output(seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    assert worst_error(model._replace(c=np.vstack([model.c, model.c[0]])), rng) < 1e-6


def test_is_exact_on_an_integrator():
    model = Model(np.array([[1, 0.1], [0, 0.8]]), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]]))
    assert worst_error(model, np.random.default_rng(0)) < 1e-6


@given(seeds, st.sampled_from([0.0, 0.1]))
def test_rank_deficient_data_do_not_give_huge_gains(seed, noise):
    rng = np.random.default_rng(seed)
    data = random_model(rng, order=2, inputs=1, outputs=2).record(rng)
    y = data.y / data.y.std(axis=0) + [0, noise] * rng.normal(size=data.y.shape)
    predictor = TransientPredictor(past=PAST, future=FUTURE).fit(Recording(data.u, y))
    u, y = np.zeros(PAST + FUTURE), 1e-3 * rng.normal(size=(PAST, 2))
    change = predictor.predict(u[:PAST], y, u[PAST:]) - predictor.predict(u[:PAST], 0 * y, u[PAST:])
    assert np.abs(change).max() < 0.1


def test_an_input_changes_only_later_outputs():
    rng = np.random.default_rng(0)
    predictor = TransientPredictor(past=PAST, future=FUTURE)
    predictor.fit(random_model(rng, 3, 1, 1).record(rng, noise=0.5))
    rest, pulse = np.zeros(PAST), np.eye(FUTURE)[3]
    change = predictor.predict(rest, rest, pulse) - predictor.predict(rest, rest, 0 * pulse)
    assert not change[:4].any()
    assert change[4:].all()


def test_a_constant_output_is_predicted_as_constant():
    u = np.random.default_rng(0).normal(size=200)
    predictor = TransientPredictor(past=PAST, future=FUTURE).fit(Recording(u, np.full(200, 0.1)))
    assert_allclose(predictor.predict(u[:PAST], np.full(PAST, 0.1), u[:FUTURE]), 0.1)


def test_the_number_of_samples_asked_for_is_enough():
    rng = np.random.default_rng(0)
    model, predictor = random_model(rng, 3, 2, 1), TransientPredictor(past=PAST, future=FUTURE)
    with pytest.raises(framework.Error, match=r"Too few samples.*at least 56 samples"):
        predictor.fit(model.record(rng, 55))
    assert predictor.fit(model.record(rng, 56)) is predictor


NOISE = np.random.default_rng(0).normal(size=(300, 2))


@pytest.mark.parametrize(
    ("u", "cause"),
    [
        (np.full(300, 0.1), "'u1' is constant"),
        (np.column_stack([NOISE[:, 0], np.zeros(300)]), "'u2' is constant"),
        (np.sin(0.3 * np.arange(300)), "not persistently exciting.*'u1'.*rank 2,.*needs 14"),
        (np.column_stack([NOISE[:, 0], 2 * NOISE[:, 0]]), "move together"),
        (-0.5 * NOISE[:, 1], "pure feedback"),
    ],
    ids=["constant", "one constant", "one sine", "tied inputs", "feedback only"],
)
def test_an_unexciting_input_is_refused(u, cause):
    with pytest.raises(framework.Error, match=cause):
        TransientPredictor(past=PAST, future=FUTURE).fit(Recording(u, NOISE[:, 1]))


def test_predict_names_what_is_wrong_with_its_arguments():
    predictor = TransientPredictor(past=PAST, future=FUTURE)
    u_past, y_past, u_future = NOISE[:PAST], NOISE[:PAST], NOISE[:FUTURE]
    with pytest.raises(framework.Error, match="fit"):
        predictor.predict(u_past, y_past, u_future)
    predictor.fit(Recording(NOISE, NOISE[::-1]))
    with pytest.raises(framework.Error, match=r"u_past must have shape \(6, 2\).*transposed"):
        predictor.predict(u_past.T, y_past, u_future)
    with pytest.raises(framework.Error, match=r"u_future must have shape \(8, 2\)"):
        predictor.predict(u_past, y_past, u_future[1:])
    with pytest.raises(framework.Error, match=r"y_past holds .* NaN"):
        predictor.predict(u_past, np.nan * y_past, u_future)
