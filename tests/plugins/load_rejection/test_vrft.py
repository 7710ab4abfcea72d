import numpy as np
import pytest
import vrft as pyvrft
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polysub
from numpy.testing import assert_allclose
from scipy.signal import TransferFunction

import framework
from tests.loops import (
    IDEAL,
    INITIAL,
    WANTED,
    Tf,
    law_of,
    poles_of,
    random_loop,
    record,
    signals,
    square,
)
from tests.support import seeds

pytestmark = pytest.mark.filterwarnings("ignore:vrft")

FIRST_ORDER = Tf([0, 0.1], [1, -0.9])


def vrft(wanted=FIRST_ORDER, **options):
    return framework.create("controller", "vrft", reference_model=wanted.option, **options)


def for_scipy(num, den):
    size = max(len(num), len(den))
    num, den = (np.pad(np.array(each, float), (0, size - len(each))) for each in (num, den))
    return TransferFunction(np.trim_zeros(num, "f"), den, dt=1)


@pytest.mark.parametrize("wanted", [FIRST_ORDER, Tf([0, 0.1, -0.06], np.poly([0.8, 0.8]))])
@pytest.mark.parametrize("structure", ["pi", "pid"])
@pytest.mark.parametrize("weight", ["none", "reference"])
@pytest.mark.parametrize("estimator", ["least_squares", "instrumental"])
def test_it_agrees_with_pyvrft_on_noisy_data(wanted, structure, weight, estimator):
    u = square(600, 100)
    outputs = [signals(u, noise=0.02, seed=seed)[1] for seed in (0, 1)]
    outputs = outputs if estimator == "instrumental" else outputs[:1]
    for y in outputs:
        y[0] = 0  # pyvrft takes this sample as the model's starting state, not as a measurement.
    basis = [[for_scipy(np.eye(i + 1)[i], [1, -1])] for i in range(len(structure))]
    error = np.convolve(wanted.num, polysub(wanted.den, wanted.num))
    shaping = Tf([1], [1]) if weight == "none" else Tf(error, np.convolve(wanted.den, wanted.den))
    columns = (each[:, np.newaxis] for each in (u, outputs[0], outputs[-1]))
    expected = pyvrft.design(*columns, for_scipy(*wanted), basis, for_scipy(*shaping)).ravel()

    tuned = vrft(wanted, structure=structure, filter=weight, estimator=estimator)
    tuned.fit([framework.Recording(u, y) for y in outputs])
    assert_allclose(tuned.numerator, expected, rtol=1e-6)


@pytest.mark.slow
@given(seeds, st.sampled_from(["none", "reference"]), st.booleans(), st.booleans())
def test_exact_data_give_the_ideal_controller(seed, weight, instrumental, closed):
    """Most of these reference models have a delay or a zero outside the unit circle."""
    rng = np.random.default_rng(seed)
    plant, ideal, _ = random_loop(rng)
    wanted = Tf(np.convolve(plant.num, ideal.num), poles_of(plant, ideal))
    u, y, r = signals(rng.normal(size=600), plant, ideal.scaled(0.5) if closed else None)
    estimator = "instrumental" if instrumental else "least_squares"
    tuned = vrft(wanted, structure="pidf", filter=weight, estimator=estimator)
    tuned.fit(framework.Recording(u[20:] + 5, y[20:] - 2, r=r[20:] - 2 if closed else None))
    reached = Tf(np.convolve(plant.num, tuned.numerator), poles_of(plant, law_of(tuned)))
    assert np.mean((reached.step() - wanted.step()) ** 2) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("under", [None, INITIAL], ids=["open", "closed"])
def test_instruments_remove_the_bias_of_noise_without_a_second_experiment(under):
    drive = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 2000), 10)
    data = record(drive, under=under, noise=0.02)
    plain, instrumental = (
        np.abs(vrft(structure="pidf", estimator=each).fit(data).numerator / IDEAL.num - 1).max()
        for each in ("least_squares", "instrumental")
    )
    assert instrumental < 0.1 < 0.5 < plain


def test_a_settling_time_makes_a_first_order_model():
    lag = Tf([0, 0, 0.1], [1, -0.95])
    tuned = framework.create("controller", "vrft", settling_time=20).fit(record(plant=lag, dt=0.5))
    error = 1 - Tf(**tuned.wanted_response).step()
    assert error[1] == 1 > error[2]
    assert error[39] > 0.02 >= error[40] - 1e-6


def test_a_model_for_loads_is_refused():
    with pytest.raises(framework.Error, match="no static gain"):
        vrft(WANTED)
