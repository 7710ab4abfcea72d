"""The frequency response that a log shows without a model, against the true one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import chirp, freqz, lfilter

from framework import Recording
from framework.identification import MeasuredResponse, measured_response

RESONANT = [0, 0.02, 0.015], [1, -1.9, 0.97]
LAG = [0, 0, 0.2], [1, -0.8]


def truth(plant, found):
    return freqz(*plant, worN=2 * np.pi * found.hertz)[1]


def covered(plant, found, path=(0, 0)):
    return np.abs(found.values[:, *path] - truth(plant, found)) < found.radius[:, *path]


def multisine(random, period, lines):
    spectrum = np.zeros(period // 2 + 1, complex)
    spectrum[lines] = np.exp(2j * np.pi * random.random(len(lines)))
    signal = np.fft.irfft(spectrum, period)
    return signal / signal.std()


def signal_of(kind, random, samples=2000):
    if kind == "noise":
        return random.normal(size=samples)
    if kind == "chirp":
        return chirp(np.arange(samples), 0.003, samples, 0.3, "logarithmic", phi=-90)
    return np.tile(multisine(random, samples // 4, np.arange(1, 150, 3)), 4)


def closed_loop(plant, gain, added, noise):
    """u = added - gain y, and y = plant u + noise."""
    num, den = (np.pad(each, (0, 4 - len(each))) for each in plant)
    y = lfilter(num, den + gain * num, added) + lfilter(den, den + gain * num, noise)
    return added - gain * y, y


@pytest.mark.parametrize("plant", [RESONANT, LAG])
@pytest.mark.parametrize("kind", ["noise", "chirp", "multisine"])
def test_the_band_holds_the_true_response_as_often_as_it_claims(kind, plant):
    inside = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        u = signal_of(kind, random)
        y = lfilter(*plant, u) + 0.02 * random.normal(size=len(u))
        found = measured_response(Recording(u, y))
        inside.append(covered(plant, found).mean())
    assert 0.9 < np.mean(inside) < 0.99


@pytest.mark.parametrize("named", ["excitation", "r"])
def test_a_closed_loop_leaves_no_bias(named):
    random = np.random.default_rng(0)
    added, noise = random.normal(size=8000), lfilter([0.25], [1, -0.9], random.normal(size=8000))
    u, y = closed_loop(LAG, 1.5, added, noise)
    found = measured_response(Recording(u, y, **{named: added}))
    assert covered(LAG, found).mean() > 0.88
    # The plain ratio of y to u is drawn towards the controller's inverse.
    assert covered(LAG, measured_response(Recording(u, y))).mean() < 0.7


def test_feedback_is_not_taken_for_the_plant_where_the_test_signal_is_not_named():
    random = np.random.default_rng(1)
    added = signal_of("chirp", random, 4000)
    found = measured_response(
        Recording(*closed_loop(LAG, 1.5, added, 0.01 * random.normal(size=4000)))
    )
    assert "less their feedback" in found.method
    assert found.band[1] < 0.32
    assert covered(LAG, found).mean() > 0.85


@pytest.mark.parametrize("in_turn", [False, True])
def test_several_inputs_and_outputs(in_turn):
    random, plants = np.random.default_rng(2), [[RESONANT, LAG], [LAG, RESONANT]]
    recordings = []
    for moved in np.eye(2) if in_turn else np.ones((1, 2)):
        u = random.normal(size=(2000, 2)) * moved
        y = [sum(lfilter(*g, x) for g, x in zip(row, u.T, strict=True)) for row in plants]
        recordings.append(Recording(u, np.transpose(y) + 0.02 * random.normal(size=u.shape)))
    found = measured_response(recordings)
    assert found.band[1] > 0.1
    for i, j in np.ndindex(2, 2):
        assert covered(plants[i][j], found, (i, j)).mean() > 0.85


def test_the_coherence_is_the_share_that_the_test_explains():
    random = np.random.default_rng(3)
    u = random.normal(size=20_001)
    found = measured_response(Recording(u[1:], u[:-1] + 0.5 * random.normal(size=20_000)))
    assert np.median(found.coherence[found.hertz > 0.05]) == pytest.approx(1 / 1.25, abs=0.02)


@pytest.mark.parametrize(("cubic", "least", "most"), [(0.0, 0.0, 0.25), (0.05, 0.9, 1.0)])
def test_the_periods_tell_distortion_from_noise(cubic, least, most):
    random = np.random.default_rng(4)
    u = np.tile(multisine(random, 512, np.arange(1, 200)), 6)
    y = lfilter(*LAG, u + cubic * u**3) + 0.005 * random.normal(size=len(u))
    found = measured_response(Recording(u, y))
    assert "periods" in found.method
    assert least <= np.median(found.distortion) <= most


def test_only_the_excited_band_is_given():
    random = np.random.default_rng(5)
    u = np.tile(multisine(random, 1000, np.arange(20, 101)), 3)
    y = lfilter(*LAG, u) + 0.01 * random.normal(size=len(u))
    found = measured_response(Recording(u + 0.001 * random.normal(size=len(u)), y, dt=0.001))
    assert found.band == pytest.approx((20, 100), abs=2)


@pytest.mark.parametrize(
    "u", [np.ones(500), np.sin(0.2 * np.arange(500)), np.arange(20.0) % 3, np.arange(500.0)]
)
def test_a_poor_test_shows_no_response(u):
    y = lfilter(*LAG, u) + 0.01 * np.random.default_rng(6).normal(size=len(u))
    assert measured_response(Recording(u, y)) is None


def test_a_given_response_gets_its_radius_from_its_scatter():
    random, hertz = np.random.default_rng(7), np.geomspace(0.001, 0.4, 400)
    exact = freqz(*RESONANT, worN=2 * np.pi * hertz)[1]
    values = exact * (1 + 0.02 * random.normal(size=(400, 2)) @ [1, 1j])
    response = MeasuredResponse(hertz=hertz, values=values.reshape(-1, 1, 1))
    found = measured_response(Recording([0, 1], [0, 1], response=response))
    assert np.array_equal(found.values, response.values)
    assert 0.9 < covered(RESONANT, found).mean() < 0.995


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-100, 100), st.floats(-4, 2))
def test_units_and_offsets_only_scale_it(u_unit, y_unit, offset, time_unit):
    random = np.random.default_rng(8)
    u = random.normal(size=400)
    y = lfilter(*LAG, u) + 0.02 * random.normal(size=400)
    plain = measured_response(Recording(u, y))
    scaled = measured_response(
        Recording((u + offset) * 10**u_unit, (y - offset) * 10**y_unit, 10**time_unit)
    )
    np.testing.assert_allclose(scaled.hertz * 10**time_unit, plain.hertz)
    np.testing.assert_allclose(scaled.values * 10 ** (u_unit - y_unit), plain.values, rtol=1e-5)
