"""Running, reporting and saving, which the three controllers share."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import framework
from ddc_plugins.load_rejection import PID
from tests.loops import IDEAL, PLANT, Tf, law_of, record, square, vdft
from tests.support import ROOT, seeds


def moves(controller, errors):
    return np.ravel([controller.step(-each, 0.0) for each in errors])


@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_the_gains_mean_what_the_textbook_says(seed, integral, derivative, filtered):
    rng = np.random.default_rng(seed)
    kp, ti, td, tf, dt = rng.uniform(0.1, 5, 5) * [rng.choice([-1, 1]), 1, derivative, filtered, 1]
    pid = PID(kp=kp, ti=ti if integral else None, td=td, tf=tf, dt=dt)
    errors, expected = rng.normal(size=30), []
    total = slope = last = 0.0
    for error in errors:
        total += integral * dt / ti * error
        slope, last = (tf * slope + td * (error - last)) / (tf + dt), error
        expected.append(kp * (error + total + slope))
    assert_allclose(moves(pid, errors), expected, atol=1e-9)
    found = pid.gains
    assert_allclose(
        [found.kp, 1 / found.ti, found.td, found.tf],
        [kp, integral / ti, td, tf * derivative],
        atol=1e-9,
    )


def test_the_reported_gains_can_be_typed_in_again():
    tuned = vdft(structure="pidf").fit(record(dt=0.25))
    gains = {name: getattr(tuned.gains, name) for name in ("kp", "ti", "td", "tf", "dt")}
    assert_allclose(law_of(PID(**gains)), IDEAL, rtol=1e-7)
    text = "\n".join(tuned.fit_report().summary)
    # By partial fractions: Kp = 107/30, Ti = 107/3 samples, Tf = 7/3 samples.
    for part in ("Standard (ISA) form", "dt of 0.25 s", "Kp 3.5667", "Ti 8.9167 s", "Tf 0.58333 s"):
        assert part in text


def test_the_transfer_function_is_the_law_that_runs():
    law = Tf([0, 2, -1], np.poly([1, 0.5, -0.2, 0.1]))
    pid = PID(coefficients=law.option, dt=0.1)
    errors = np.random.default_rng(0).normal(size=30)
    assert (pid.transfer_function().dt, pid.gains) == (0.1, None)
    assert_allclose(moves(pid, errors), lfilter(*law, errors), atol=1e-12)
    response = control.forced_response(pid.transfer_function(), inputs=errors)
    assert_allclose(response.outputs, lfilter(*law, errors), atol=1e-12)


def saturating_run(controller, tell=False):
    """An unreachable reference for 600 samples, then one within reach."""
    plant = framework.create("plant", "load_benchmark", load=0)
    y, history = plant.reset(0), []
    for k in range(900):
        asked = controller.step(y, 3.0 if k < 600 else 0.5)
        if tell:
            controller.applied(np.clip(asked, -1, 1))
        y = plant.step(np.clip(asked, -1, 1))
        history.append([*asked, *y])
    return np.array(history).T


@pytest.mark.parametrize(
    "make",
    [
        lambda **bounds: PID(kp=4, ti=40, dt=1, **bounds),
        lambda **bounds: vdft(structure="pidf", **bounds).fit(record(square(900))),
        lambda **bounds: framework.create("controller", "vrft", **bounds).fit(record(square(900))),
    ],
    ids=["pid", "vdft", "vrft"],
)
def test_the_input_stays_in_bounds_and_nothing_winds_up(make):
    u, y = saturating_run(make(u_min=-1, u_max=1))
    assert u.min() >= -1
    assert u.max() == u[599] == 1 > u[600]
    assert np.abs(y[850:] - 0.5).max() < 0.01
    assert_allclose(saturating_run(make(), tell=True)[1], y, atol=1e-9)
    assert saturating_run(make())[1][850] > 0.9


@pytest.mark.parametrize("poles", [[1, 1], np.exp([0.3j, -0.3j]), [1.1, 0.5]], ids=str)
def test_other_drifting_poles_do_not_wind_up_either(poles):
    pid = PID(coefficients={"num": [1], "den": list(np.poly(poles).real)}, dt=1, u_min=-1, u_max=1)
    moves(pid, np.ones(3000))
    assert np.abs(pid.get_state()["state"]).max() < 200


def test_a_lost_measurement_holds_the_input_or_is_replaced_by_the_last():
    a, b = moves(PID(ti=3, td=1, dt=1), [1, 2])
    assert_array_equal(moves(PID(ti=3, td=1, dt=1), [1, np.nan, np.inf, 2]), [a, a, a, b])
    lost, held = PID(ti=3, td=1, dt=1, hold_when_lost=False), PID(ti=3, td=1, dt=1)
    assert_array_equal(moves(lost, [1, np.nan, np.inf, 2]), moves(held, [1, 1, 1, 2]))
    assert lost.missing_measurements == 2


def test_one_loop_of_a_larger_plant():
    u = np.column_stack([np.full(900, 7.0), square(900)])
    y = np.column_stack([lfilter(*PLANT, u[:, 1]), np.arange(900.0)])
    tuned = vdft(structure="pidf", input="u2", output="y1", u_max=[9, 20])
    tuned.fit(framework.Recording(u, y))
    assert_allclose(tuned.step([-1, 123], [0, 0]), [7, 12])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("pid", {"kp": 2, "ti": 30, "td": 1, "u_max": 1}),
        ("pid", {"coefficients": IDEAL.option, "dt": 1}),
        ("vdft", {"settling_time": 150, "peak": 0.2, "structure": {"numerator": 2}}),
        ("vrft", {}),
    ],
)
def test_a_saved_controller_goes_on_and_keeps_its_report(name, options, tmp_path):
    controller = framework.create("controller", name, **options).fit(record(square(900)))
    errors = np.sin(np.arange(20))
    moves(controller, errors)
    framework.save(controller, tmp_path / "saved.npz")
    loaded = framework.load(tmp_path / "saved.npz")
    assert (loaded, loaded.margins) == (controller, controller.margins)
    assert loaded.fit_report().summary == controller.fit_report().summary
    assert_array_equal(moves(loaded, errors), moves(controller, errors))


def test_format_1_still_loads():
    """The file is never regenerated: it stands for those that users have."""
    loaded = framework.load(ROOT / "tests" / "data" / "vdft_format_1.npz")
    assert_allclose([loaded.step(np.sin(k), 0.5) for k in range(3)], [[6], [-5], [-4.90892098]])
    assert_allclose(law_of(loaded), IDEAL)
    assert_allclose([loaded.margins.modulus, loaded.gains.tf], [0.95, 7 / 3])


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: PID(ti=0), "no time"),
        (lambda: PID(td=1, tf=-1, dt=1), "filter unstable"),
        (lambda: PID(kp=2, coefficients=IDEAL.option), "not both"),
        (lambda: PID(coefficients={"num": [1], "den": [0, 1]}), "not causal"),
        (lambda: PID(u_min=1, u_max=0), "no value between"),
        (lambda: PID(dt=2).fit(record()), "sample time is 1"),
        (lambda: PID().step(0.0), "fit first"),
        (lambda: vdft().numerator, "fit first"),
    ],
)
def test_mistakes_are_named(action, message):
    with pytest.raises(framework.Error, match=message):
        action()
