"""Modal models of given frequency responses, against closed forms and scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import cont2discrete, freqz

import framework
from ddc_plugins.modal._form import Form, Term
from framework.identification import MeasuredResponse, identify

DT, HERTZ = 2.5e-4, np.geomspace(4, 1000, 200)
Z = np.exp(2j * np.pi * DT * HERTZ)


def structure(modes, has_body=True, hertz=HERTZ):
    """A response with a lag and a delay. Each mode has a frequency, a damping and a residue."""
    s = 2j * np.pi * hertz
    terms = [r / (s**2 + 2 * z * 2 * np.pi * f * s + (2 * np.pi * f) ** 2) for f, z, r in modes]
    total = has_body / (s * (s + 0.5)) + sum(terms)
    return 1e3 * total * np.exp(-2.2 * DT * s) / (1 + 2e-4 * s)


def identified(values, hertz=HERTZ, noise=0.003, seed=0):
    values = np.reshape(values, (len(hertz), *(np.shape(values)[1:] or (1, 1))))
    scatter = noise * np.random.default_rng(seed).normal(size=(*values.shape, 2)) @ [1, 1j]
    response = MeasuredResponse(hertz=hertz, values=values * (1 + scatter))
    return framework.run(task="identify", data=(response, {"dt": DT})).identification


def light_modes(found):
    rates = framework.lti.modes(found.model.poles).light()
    rates = rates[np.argsort(rates.imag)]
    return np.column_stack([np.abs(rates) / (2 * np.pi * DT), -rates.real / np.abs(rates)])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.05, 1.5), st.floats(0.005, 2), st.floats(0.1, 3), st.integers(0, 4))
def test_the_sampled_model_is_the_zero_order_hold_of_the_continuous_one(angle, damping, lag, whole):
    terms = Term("position", (0.01,)), Term("mode with a zero", tuple(np.log([angle, damping])))
    form, residues = Form(lag + whole, lag / (lag + whole), terms), np.array([1.0, 0.7, 0.1])
    above, below, _ = cont2discrete(form.polynomials(residues), 1.0)
    angles = np.geomspace(0.02, 1.5, 30)
    expected = freqz(above.ravel(), below, angles)[1] * np.exp(-1j * whole * angles)
    sampled = form.sampled(residues.reshape(-1, 1, 1)).response(np.exp(1j * angles)).values.ravel()
    np.testing.assert_allclose(sampled, expected, rtol=1e-5)
    # The fit sums a few images in its place.
    np.testing.assert_allclose(form.columns(angles) @ residues, expected, rtol=0.02)


@pytest.mark.parametrize("shape", [(1, 2), (2, 1), (2, 2)])
def test_a_fraction_of_a_sample_and_several_channels_are_sampled_as_they_are_fitted(shape):
    terms = Term("speed", (0.02,)), Term("mode", (-1.0, -3.0)), Term("lag", (-2.0,))
    form, residues = Form(2.3, 0.4, terms), np.random.default_rng(0).normal(size=(3, *shape))
    angles = np.geomspace(0.01, 0.5, 30)
    sampled = form.sampled(residues).response(np.exp(1j * angles)).values
    np.testing.assert_allclose(sampled, np.tensordot(form.columns(angles), residues, 1), rtol=2e-3)


@pytest.mark.parametrize(
    "modes",
    [
        [(220, 0.015, 3)],
        [(150, 0.02, -1)],
        pytest.param(
            [(70, 0.02, 0.3), (150, 0.01, -0.4), (190, 0.02, 0.6), (620, 0.01, 1.5)],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_modes_and_the_inertia_of_an_axis_are_found(modes):
    found = identified(structure(modes))
    np.testing.assert_allclose(light_modes(found), np.array(modes)[:, :2], rtol=0.03)
    np.testing.assert_allclose(light_modes(found)[:, 0], np.array(modes)[:, 0], rtol=1e-3)
    assert found.rigid_body.inertia == pytest.approx(1e-3, rel=0.01)
    assert found.first_order() is None


@pytest.mark.slow
def test_a_structure_on_springs_has_no_rigid_body():
    found = identified(structure([(50, 0.05, 1), (300, 0.01, 0.5)], has_body=False))
    assert found.rigid_body is None
    np.testing.assert_allclose(light_modes(found), [(50, 0.05), (300, 0.01)], rtol=0.03)
    assert all(np.abs(each.poles).max() < 1 for each in found.plausible_models(50))


@pytest.mark.slow
def test_several_paths_share_their_modes():
    residues = np.array([[2.0, -0.5], [-1.0, 0.4]])
    values = [[structure([(180, 0.02, each)]) for each in row] for row in residues]
    values = np.moveaxis(values, -1, 0) * [[1, 0.3], [0.2, 1]]
    found = identified(values)
    error = np.abs(found.model.response(Z).values - values)
    assert np.median(error / np.abs(values)) < 0.01
    assert light_modes(found)[:, 0] == pytest.approx([180, 180], rel=1e-3)


def test_the_peak_of_a_mode_above_the_band_is_not_claimed():
    hertz = np.geomspace(4, 150, 150)
    found = identified(structure([(400, 0.005, 3)], hertz=hertz), hertz, noise=0.0005)
    assert not len(light_modes(found))


def test_a_process_is_fitted_to_its_response_too():
    hertz = np.geomspace(1e-4, 0.1, 100)
    s = 2j * np.pi * hertz
    response = MeasuredResponse(
        hertz=hertz, values=(2 * np.exp(-10 * s) / (40 * s + 1)).reshape(-1, 1, 1)
    )
    found = identify(response)
    assert found.rigid_body is None
    # The hold accounts for half a sample of the dead time.
    assert found.first_order()[:3] == pytest.approx((2, 40, 10 - found.log.dt / 2), rel=0.02)
