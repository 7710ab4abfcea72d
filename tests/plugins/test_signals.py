import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import framework
from framework._registry.components import installed
from framework.hankel import windows
from tests.support import seeds

NAMES = list(installed()["excitation"])


def generate(name, samples, channels=1, dt=1.0, seed=0, **options):
    return framework.create("excitation", name, **options).generate(samples, channels, dt, seed)


@pytest.mark.parametrize("name", NAMES)
@given(seeds, st.integers(50, 400), st.integers(1, 3))
def test_is_seeded_shaped_and_scaled_per_channel(name, seed, samples, channels):
    amplitude = 10.0 ** np.arange(channels)
    unit = generate(name, samples, channels, seed=seed)
    assert unit.shape == (samples, channels)
    assert_allclose(
        generate(name, samples, channels, seed=seed, amplitude=amplitude), amplitude * unit
    )
    assert np.abs(unit).max() <= (4 if name == "white_noise" else 1)


@pytest.mark.parametrize("name", NAMES)
def test_the_defaults_excite_three_inputs_over_a_long_horizon(name):
    assert np.linalg.matrix_rank(windows(generate(name, 2000, 3), 90), rtol=1e-7) == 270


@pytest.mark.parametrize("name", ["white_noise", "prbs", "multisine"])
def test_another_seed_gives_another_signal(name):
    assert not np.allclose(generate(name, 100, seed=0), generate(name, 100, seed=1))


def test_white_noise_has_its_deviation_and_limit():
    assert generate("white_noise", 100_000, amplitude=0.3).std() == pytest.approx(0.3, rel=0.01)
    assert np.abs(generate("white_noise", 1000, limit=0.5)).max() == 0.5


@given(seeds)
def test_prbs_has_the_autocorrelation_of_a_maximum_length_sequence(seed):
    bits = generate("prbs", 127, seed=seed)[:, 0]
    assert [bits @ np.roll(bits, lag) for lag in range(127)] == [127] + [-1] * 126


def test_prbs_holds_each_bit():
    held = generate("prbs", 90, dt=0.1, hold=0.3)
    assert_array_equal(held, np.repeat(generate("prbs", 30), 3, axis=0))


def test_multisine_has_equal_lines_of_its_own_within_the_band():
    u = generate("multisine", 200, 2, dt=0.1, sinusoids=4, low=1, high=3)
    spectrum, hertz = np.abs(np.fft.rfft(u, axis=0)), np.fft.rfftfreq(200, 0.1)
    lines = spectrum > 1e-9
    assert lines.sum(axis=0).tolist() == [4, 4]
    assert not lines.all(axis=1).any()
    assert 1 <= hertz[lines.any(axis=1)].min() < hertz[lines.any(axis=1)].max() <= 3
    assert np.ptp(spectrum[lines[:, 0], 0]) < 1e-9


def test_square_wave():
    assert generate("square_wave", 8, dt=0.5, period=3)[:, 0].tolist() == [
        1,
        1,
        1,
        -1,
        -1,
        -1,
        1,
        1,
    ]


def test_chirp_agrees_with_scipy():
    expected = signal.chirp(0.1 * np.arange(300), f0=0.2, t1=30, f1=2, phi=-90)
    assert_allclose(generate("chirp", 300, dt=0.1, low=0.2, high=2)[:, 0], expected, atol=1e-10)


def test_doublets_take_turns():
    u = generate("doublet", 11, 2, dt=0.5, width=2, start=0.5)
    assert u.T.tolist() == [
        [0, 1, 1, -1, -1, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 1, 1, -1, -1, 0],
    ]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("chirp", {"high": 0.6}, "half the sampling frequency"),
        ("multisine", {"low": 0.3, "high": 0.2}, "must rise"),
        ("multisine", {"sinusoids": 60}, "needs 60 frequencies"),
        ("prbs", {"hold": 0.1}, "hold=0.1 is too short"),
        ("square_wave", {"period": 1}, "period=1 is too short"),
        ("doublet", {"width": 200}, "need 210 samples"),
        ("white_noise", {"amplitude": [1, 2]}, "2 values for 1 channel"),
    ],
)
def test_impossible_signals_are_refused(name, options, cause):
    with pytest.raises(framework.Error, match=cause):
        generate(name, 100, **options)
