import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import signal

import framework
from ddc_plugins.linear import StateSpace, TransferFunction
from framework._tasks.assembly import assemble
from tests.support import random_model, seeds

DELAY = {"num": [0, 1], "den": [1]}


def respond(plant, u, seed=0):
    return np.array([plant.reset(seed), *map(plant.step, u[:-1])])


@given(seeds)
def test_a_discrete_state_space_model_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    a, b, c = random_model(rng)
    u = rng.normal(size=(30, b.shape[1]))
    expected = signal.dlsim((a, b, c, np.zeros((len(c), b.shape[1])), 1), u)[1]
    assert_allclose(respond(StateSpace(A=a, B=b, C=c), u), expected, atol=1e-10)


@given(seeds)
def test_a_discrete_transfer_function_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    num = np.append(0, rng.normal(size=rng.integers(1, 6)))
    den = 2 * np.atleast_1d(np.poly(rng.uniform(-0.9, 0.9, rng.integers(0, 5))))
    u = rng.normal(size=30)
    y = respond(TransferFunction(num=num, den=den), u)[:, 0]
    assert_allclose(y, signal.lfilter(num, den, u), atol=1e-9)


@pytest.mark.parametrize(
    ("plant", "step_response"),
    [
        (
            TransferFunction(num=[3], den=[2, 1], continuous=True, dt=0.3),
            lambda t: 3 - 3 * np.exp(-t / 2),
        ),
        (TransferFunction(num=[1], den=[1, 0, 0], continuous=True, dt=0.1), lambda t: t**2 / 2),
        (TransferFunction(num=[1, 0], den=[1, 1], continuous=True), lambda t: np.exp(-t) * (t > 0)),
        (
            StateSpace(A=[[0, 1], [-4, 0]], B=[0, 4], C=[1, 0], continuous=True, dt=0.2),
            lambda t: 1 - np.cos(2 * t),
        ),
    ],
    ids=["lag", "double integrator", "feedthrough", "oscillator"],
)
def test_a_continuous_model_is_sampled_exactly(plant, step_response):
    y = respond(plant, np.ones(40))[:, 0]
    assert_allclose(y, step_response(plant.dt * np.arange(40)), atol=1e-12)


def test_the_load_starts_on_time_and_spares_the_training_data():
    plant = TransferFunction(**DELAY, dt=0.5, load=2, load_start=1)
    assert respond(plant, np.zeros(5))[:, 0].tolist() == [0, 0, 0, 2, 2]
    assert not respond(plant.for_training(), np.zeros(5)).any()


@pytest.mark.parametrize("option", ["noise", "load_noise"])
def test_noise_has_its_size_and_follows_the_seed(option):
    plant, u = TransferFunction(**DELAY, **{option: 0.2}), np.zeros(5000)
    assert respond(plant, u).std() == pytest.approx(0.2, rel=0.05)
    assert np.array_equal(respond(plant, u[:9], seed=1), respond(plant, u[:9], seed=1))
    assert not np.array_equal(respond(plant, u[:9], seed=1), respond(plant, u[:9], seed=2))


def test_the_operating_point_and_saturation():
    plant = TransferFunction(**DELAY, u_op=40, y_op=300, u_min=0, u_max=100)
    assert respond(plant, [40, 500, -500, 0])[:, 0].tolist() == [300, 300, 360, 260]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.01},
        {"den": [1, -1]},
        {"num": [0] * 12 + [0.1]},
        {"num": [0, 1e-5]},
        {"u_op": 40, "y_op": 300, "u_min": 0, "u_max": 100},
        {"continuous": True, "dt": 0.5, "num": [-1, 1], "den": [1, 4, 1]},
        {"continuous": True, "dt": 0.1, "num": [1], "den": [1, 0, 0]},
    ],
    ids=str,
)
def test_the_defaults_let_tpc_follow_a_step(options):
    given = {"plant": {"_name_": "transfer_function", **options}, "controller": {"_name_": "tpc"}}
    experiment = assemble(given).experiment
    scores = experiment.measure(experiment.run(*experiment.fit(experiment.record())))
    assert scores["tail_rms/y1"] < 0.03


@pytest.mark.parametrize(
    ("cls", "options", "cause"),
    [
        (TransferFunction, {"num": [1]}, "num must start with 0"),
        (TransferFunction, {"den": [0, 0]}, "not zero"),
        (TransferFunction, {"num": [1, 0, 0], "continuous": True}, "improper"),
        (TransferFunction, {"num": [1], "den": [1, -1e4], "continuous": True}, "overflows"),
        (TransferFunction, {"u_min": 1, "u_max": 0}, "no greater than u_max"),
        (TransferFunction, {"u_min": 1}, "u_op=0.0 lies outside"),
        (TransferFunction, {"input_names": ["a", "b"]}, "1 input"),
        (StateSpace, {"A": [[1, 2], [3]]}, "rows of A differ"),
        (StateSpace, {"A": 0.5}, r"A is \(1, 1\), B is \(2, 1\)"),
        (StateSpace, {"A": [[np.nan, 0], [0, 0]]}, "finite"),
        (StateSpace, {"D": 1}, "D must be zero"),
    ],
)
def test_a_bad_model_is_refused(cls, options, cause):
    with pytest.raises(framework.Error, match=cause):
        cls(**options)
