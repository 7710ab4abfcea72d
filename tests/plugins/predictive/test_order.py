"""past=auto."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from framework import Recording
from tests import rig
from tests.support import random_model, seeds


@pytest.mark.parametrize("name", ["arx", "transient", "subspace"])
@settings(max_examples=8)
@given(seeds)
def test_without_noise_the_prediction_is_exact(name, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng)
    predictor = framework.create("predictor", name, past="auto", future=10).fit(model.record(rng))
    new = model.record(rng, 60)
    predicted = predictor.predict(new.u[:50], new.y[:50], new.u[50:])
    assert_allclose(predicted, new.y[50:], rtol=0, atol=1e-5 * new.y.std())


@pytest.mark.parametrize("delay", [1, 5, 18])
def test_the_past_spans_a_dead_time(delay):
    rng = np.random.default_rng(delay)
    u = rng.normal(size=1100)
    y = lfilter([0] * delay + [0.3], [1, -0.7], u)
    data = Recording(u[:1000], y[:1000] + 0.01 * rng.normal(size=1000))
    predictor = framework.create("predictor", "arx", past="auto", future=50).fit(data)
    assert_allclose(predictor.predict(u[:1050], y[:1050], u[1050:])[:, 0], y[1050:], atol=0.03)


def test_a_log_too_short_for_the_usual_past_still_gives_a_model():
    short = rig.record(samples=25, noise=0)
    with pytest.raises(framework.Error):
        framework.create("predictor", "arx", past=10).fit(short)
    predictor = framework.create("predictor", "arx", past="auto", future=20).fit(short)
    u, y = rig.signals(seed=1, samples=60, noise=0)
    assert_allclose(predictor.predict(u[:40], y[:40], u[40:])[:, 0], y[40:], atol=1e-4)


def test_a_slow_test_signal_gives_no_wild_answer_to_a_step():
    rng = np.random.default_rng(0)
    u = np.sin(np.outer(np.arange(1000), rng.uniform(0.01, 0.2, 30)) + rng.uniform(0, 7, 30)).sum(1)
    y = lfilter([0, 0.1], [1, -0.9], u) + 0.02 * rng.normal(size=1000)
    predictor = framework.create("predictor", "arx", past="auto").fit(Recording(u, y))
    response = predictor.predict(np.zeros(40), np.zeros(40), np.ones(20))[:, 0]
    assert_allclose(response, 1 - 0.9 ** np.arange(20), atol=0.3)


def test_units_do_not_matter():
    u, y = rig.signals(noise=0.5)
    predictions = [
        framework.create("predictor", "arx", past="auto")
        .fit(Recording(a * u, b * y + c))
        .predict(a * u[:50], b * y[:50] + c, a * u[50:70])
        for a, b, c in ((1, 1, 0), (1e-6, 1e5, -3e7))
    ]
    assert_allclose((predictions[1] + 3e7) / 1e5, predictions[0], rtol=0, atol=1e-6)


def test_a_history_shorter_than_the_chosen_past_is_named():
    predictor = framework.create("predictor", "arx", past="auto").fit(rig.record())
    with pytest.raises(framework.Error, match="u_past"):
        predictor.predict([60.0], [350.0], np.ones(20))
