"""The model-based designs, judged by python-control and by simulation."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import framework
from ddc_plugins.linear import StateSpace, TransferFunction
from ddc_plugins.model_based import LoopShaping, ModalResidue
from ddc_plugins.model_based._loop_shaping import robust_stabiliser
from ddc_plugins.power_grid import FourArea
from tests.support import random_model, seeds


def as_control(model, dt):
    if model.continuous:
        return control.ss(model.a, model.b, model.c, model.d).sample(dt)
    return control.ss(model.a, model.b, model.c, model.d, dt)


def closed_poles(plant, controller):
    """In the s plane."""
    parts = (as_control(each.linearise(), plant.dt) for each in (plant, controller))
    poles = control.feedback(*parts, sign=1).poles()
    return np.log(poles[np.abs(poles) > 1e-9] + 0j) / plant.dt


def simulate(plant, controller, reference, steps):
    u, y = [], [plant.reset(0)]
    for _ in range(steps):
        u.append(controller.step(y[-1], reference))
        y.append(plant.step(u[-1]))
    return np.array(u), np.array(y)


def oscillator(hertz=1.0, damping=0.01, gain=1.0, **options):
    speed = 2 * np.pi * hertz
    den = [1, 2 * damping * speed, speed**2]
    return TransferFunction(
        num=[gain * speed**2], den=den, continuous=True, dt=0.04 / hertz, **options
    )


@pytest.mark.slow
@settings(max_examples=10)
@given(
    st.floats(0.01, 100), st.floats(-0.02, 0.08), st.sampled_from([-300, 0.01]), st.floats(0.1, 0.3)
)
def test_modal_residue_reaches_the_damping_asked_for(hertz, damping, gain, wanted):
    plant = oscillator(hertz, damping, gain)
    poles = closed_poles(plant, ModalResidue(damping=wanted).design_for(plant))
    mode = poles[np.argmin(np.abs(poles - 2j * np.pi * hertz))]
    assert -mode.real / abs(mode) == pytest.approx(wanted, abs=1e-5)
    assert poles.real.max() < 0


def test_a_small_modal_gain_moves_the_pole_straight_left_despite_the_hold():
    plant = oscillator(damping=0.0)
    poles = closed_poles(plant, ModalResidue(damping=0.002).design_for(plant))
    shift = poles[np.argmin(np.abs(poles - 2j * np.pi))] - 2j * np.pi
    # The hold alone turns it by 7 degrees.
    assert np.angle(-shift, deg=True) == pytest.approx(0, abs=0.5)


@pytest.mark.slow
def test_modal_residue_gives_the_grid_15_percent_through_one_loop():
    plant = FourArea()
    controller = ModalResidue(frequency=0.44, input="dPref1", output="P").design_for(plant)
    poles = closed_poles(plant, controller)
    inter_area = poles[(poles.imag > 2 * np.pi * 0.3) & (poles.imag < 2 * np.pi * 0.6)]
    assert 0.15 <= np.min(-inter_area.real / np.abs(inter_area)) < 0.151
    assert poles.real.max() < 0
    assert np.argwhere(controller.linearise().d).tolist() == [[2, 1]]


def test_modal_residue_picks_the_loop_with_the_largest_scaled_residue():
    plant = StateSpace(A=[[0.95, 0.3], [-0.3, 0.95]], B=[[1, 0], [0, 3]], C=[[2, 0], [0, 1]])
    for scale, loop in [(1.0, [1, 0]), ([10.0, 1.0], [0, 0])]:
        law = ModalResidue(u_scale=scale).design_for(plant).linearise()
        assert np.argwhere(law.d).tolist() == [loop]


@pytest.mark.slow
def test_modal_residue_says_when_it_cannot_or_need_not_act():
    with pytest.warns(UserWarning, match="does nothing"):
        idle = ModalResidue().design_for(oscillator(damping=0.2))
    assert idle.step(1.0) == 0
    with pytest.raises(framework.Error, match=r"at most, not 0\.6"):
        ModalResidue(damping=0.6, input="dPref1", output="P").design_for(FourArea())
    hidden = StateSpace(A=[[0.9, 0.3, 0], [-0.3, 0.9, 0], [0, 0, 0.5]], B=[0, 0, 1], C=[1, 0, 1])
    with pytest.raises(framework.Error, match="both moves and shows"):
        ModalResidue().design_for(hidden)


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds, st.sampled_from([1.0, 1.3]))
def test_the_robust_stabiliser_has_the_norm_that_it_promises(seed, growth):
    a, b, c = random_model(np.random.default_rng(seed))
    plant = control.ss(growth * a, b, c, 0, 1)
    observer, feedback, margin = robust_stabiliser(plant)
    ahead, closing = plant.A - observer @ c, np.eye(len(a)) - b @ feedback
    law = control.ss(
        closing @ ahead, closing @ observer, -feedback @ ahead, -feedback @ observer, 1
    )
    assert np.abs(control.feedback(plant, law, sign=1).poles()).max() < 1
    z, eye = np.exp(1j * np.linspace(0, np.pi, 400)), np.eye(len(c))
    g, k = (each(z, squeeze=False).transpose(2, 0, 1) for each in (plant, law))
    norm = max(
        np.linalg.norm(
            np.vstack([eye, k_]) @ np.linalg.solve(eye - g_ @ k_, np.hstack([eye, g_])), 2
        )
        for g_, k_ in zip(g, k, strict=True)
    )
    assert 0.999 <= norm * margin <= 1.1


def test_the_margin_of_an_integrator_is_the_textbook_one():
    assert robust_stabiliser(control.ss(1, 1e-4, 1, 0, 1)).margin == pytest.approx(
        0.5**0.5, abs=1e-4
    )


@pytest.mark.parametrize(
    "model",
    [
        {"num": [0, 0.1], "den": [1, -0.9]},
        {"num": [0, 0, 0, 0, -30], "den": [1, -0.7]},
        {"num": [0, 0.1], "den": [1, -1]},
        {"num": [0, 0.1], "den": [1, -1.02]},
        {"num": [-1, 1], "den": [1, 4, 1], "continuous": True, "dt": 0.5},
        {"num": [1, 2], "den": [3, 1], "continuous": True, "dt": 0.5},
    ],
    ids=["lag", "delay", "integrator", "unstable", "inverse response", "feedthrough"],
)
def test_loop_shaping_follows_a_set_point_against_a_load(model):
    plant = TransferFunction(**model, u_op=5, y_op=20, load=0.3, load_start=0)
    _, y = simulate(plant, LoopShaping().design_for(plant), 21.0, 300)
    assert y[-1] == pytest.approx(21, abs=0.01)


@settings(max_examples=10)
@given(seeds, st.sampled_from([None, [0.05, 0.3]]))
def test_loop_shaping_stabilises_plants_of_any_shape(seed, band):
    a, b, c = random_model(np.random.default_rng(seed))
    plant = StateSpace(A=a, B=b, C=c)
    assert closed_poles(plant, LoopShaping(band=band).design_for(plant)).real.max() < 0


def test_loop_shaping_with_a_band_ignores_what_lies_outside_it():
    law = as_control(LoopShaping(band=[0.5, 2]).design_for(oscillator()).linearise(), 0.04)
    slow, inside, fast = np.abs(law(np.exp(2j * np.pi * 0.04 * np.array([0.02, 1, 10]))))
    assert max(slow, fast) < 1e-3 * inside


def test_loop_shaping_does_not_wind_up():
    plant = TransferFunction(num=[0, 0.1], den=[1, -0.9], u_min=-1, u_max=1)
    bounded, told = (
        LoopShaping(**each).design_for(plant) for each in ({"u_min": -1, "u_max": 1}, {})
    )
    u, y = simulate(plant, bounded, 5.0, 300)
    assert u.max() == 1
    for each, real in zip(y, u, strict=False):
        told.step(each, 5.0)
        told.applied(real)
    y = y[-1]
    for _ in range(30):
        u = bounded.step(y, 0.5)
        assert u == pytest.approx(np.clip(told.step(y, 0.5), -1, 1))
        told.applied(u)
        y = plant.step(u)
    # An integrator that had run on for 300 samples would hold the input up for thousands.
    assert y == pytest.approx(0.5, abs=0.05)


def test_loop_shaping_refuses_a_plant_that_cannot_be_stabilised():
    with pytest.raises(framework.Error, match="no stabilising design"):
        LoopShaping().design_for(StateSpace(A=[[1.1, 0], [0, 0.5]], B=[0, 1], C=[1, 1]))


@pytest.mark.parametrize("cls", [ModalResidue, LoopShaping])
def test_step_runs_the_linearisation_and_survives_saving(cls, tmp_path):
    controller = cls(u_scale=2, y_scale=0.1).design_for(oscillator(u_op=3, y_op=-4))
    law, y = controller.linearise(), np.random.default_rng(0).normal(size=20)
    top, bottom = control.tfdata(as_control(law, 1))
    top, bottom = top[0][0], bottom[0][0]
    expected = 3 + lfilter(np.pad(top, (len(bottom) - len(top), 0)), bottom, y)
    moves = [controller.step(each - 4) for each in y[:10]]
    framework.save(controller, tmp_path / "saved.npz")
    loaded = framework.load(tmp_path / "saved.npz")
    moves += [loaded.step(each - 4) for each in y[10:]]
    assert_allclose(np.ravel(moves), expected, atol=1e-8)


@pytest.mark.parametrize("cls", [ModalResidue, LoopShaping])
def test_a_lost_measurement_is_replaced_by_the_last(cls):
    lossy, held = (cls().design_for(oscillator()) for _ in range(2))
    assert [lossy.step(y) for y in (1, np.nan, 2)] == [held.step(y) for y in (1, 1, 2)]
    assert lossy.missing_measurements == 1


@pytest.mark.parametrize("cls", [ModalResidue, LoopShaping])
def test_a_missing_or_faulty_model_is_named(cls):
    class Opaque:
        dt, inputs, outputs = 1.0, ["u"], ["y"]

    with pytest.raises(framework.Error, match=r"design_for\(plant\) first"):
        cls().fit(framework.Recording(np.arange(5), np.arange(5)))
    plant = Opaque()
    with pytest.raises(framework.Error, match="'Opaque' offers no linearisation"):
        cls().design_for(plant)
    for model, cause in [
        ("abc", r"must be a framework\.LinearModel"),
        (framework.LinearModel(0.5, [[1, 1]], 1), "has 2 input"),
        (framework.LinearModel(0.5, 1, 1, 1), "d = 0"),
    ]:
        plant.linearise = lambda model=model: model
        with pytest.raises(framework.Error, match=cause):
            cls().design_for(plant)
