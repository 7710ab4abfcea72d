"""Measured disturbances in the predictive controllers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import framework
from framework import Recording
from tests.oracles import bounded_least_squares
from tests.rig import Compiled, exportable_options
from tests.rooms import D_OP, U_OP, Y_OP, Room, lag, peak_ratio
from tests.support import Model, random_model, seeds

NAMES = ["tpc", "arx", "cautious_arx", "spc", "predictive", "deepc", "gamma_ddpc"]
ROOM = Room(lag(2, 8, 1), lag(1, 12, 4))
STEP = D_OP + (np.arange(60) >= 10)


def fitted(name="arx", room=ROOM, samples=600, noise=0.01, **options):
    data = room.record(np.random.default_rng(0), samples, noise)
    return framework.create("controller", name, **{"offset_free": True} | options).fit(data)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("offset_free", [False, True])
@pytest.mark.parametrize("seed", [100, 101])
def test_the_peak_falls_to_under_a_quarter(name, offset_free, seed):
    assert peak_ratio(seed, name, offset_free=offset_free) < 0.25


@pytest.mark.slow
@given(seeds, st.sampled_from([0.0, 0.01]))
@settings(max_examples=8)
def test_so_it_does_with_the_options_of_a_design(seed, noise):
    assert peak_ratio(seed, "arx", noise, past="auto", offset_free=True) < 0.25


@pytest.mark.parametrize("offset_free", [False, True])
def test_on_exact_data_the_input_is_the_ideal_feedforward(offset_free):
    """That is -Gd / Gu, whatever r is."""
    room = Room(lag(2, 4, 1), lag(1, 6, 4))
    data = room.record(np.random.default_rng(0), noise=0)
    centred = Recording(data.u - U_OP, data.y - Y_OP, d=data.d - D_OP)
    options = {"r": 3, "r_feedforward": 1e-9, "affine": False, "offset_free": offset_free}
    controller = framework.create("controller", "arx", **options).fit(centred)
    (b, a), (b_d, a_d) = room
    ideal = -lfilter(np.convolve(b_d[2:], a), np.convolve(b[2:], a_d), STEP - D_OP)
    assert_allclose([controller.step(0, 0, d)[0] for d in STEP - D_OP], ideal, atol=1e-5)


@pytest.mark.parametrize("pole", [1.0, 1.05])
def test_an_integrating_or_unstable_plant_is_fed_forward_too(pole):
    rng = np.random.default_rng(0)
    room = Room(([0, 0.1], [1, -pole]), ([0, 0, 0, 0.2], [1, -pole]))
    signals = U_OP + rng.normal(size=(8, 40)), D_OP + rng.normal(size=(8, 40))
    data = [Recording(u, room.respond(u, d), d=d) for u, d in zip(*signals, strict=True)]
    options = {"past": 4, "offset_free": True, "u_scale": 1, "y_scale": 0.3}
    fed, alone = (
        room.peak(framework.create("controller", "arx", feedforward=each, **options).fit(data))
        for each in (True, False)
    )
    assert fed < 0.05 * alone


def test_a_forecast_helps_where_the_disturbance_is_the_quicker():
    room = Room(lag(2, 8, 5), lag(1, 8, 0))
    controller = fitted(room=room, r=0.01)
    assert room.peak(controller, forecast=19) < 0.1 * room.peak(controller)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("tpc", "arx", "spc", "gamma_ddpc")),
        ("gamma_ddpc", {"beta_3": 1.0}),
        ("arx", {"latest_output": True}),
        ("deepc", {"lambda_g": 1e-9, "lambda_sigma": 1e9}),
        ("deepc", {"lambda_g": 1e-8, "lambda_sigma": 1e6, "eliminate": False}),
    ],
)
@given(seeds)
@settings(max_examples=4)
def test_without_the_filter_it_is_textbook_mpc_on_the_true_model(name, options, seed):
    rng, future, bound = np.random.default_rng(seed), 6, 0.3
    model = random_model(rng, 3, 4, 2)
    both = model.record(rng, 120)
    data = Recording(both.u[:, :2], both.y, d=both.u[:, 2:])
    usual = {"past": 3, "future": future, "u_scale": 1, "y_scale": 1, "affine": False}
    controller = framework.create(
        "controller", name, r_feedforward=1e16, u_min=-bound, u_max=bound, **usual, **options
    ).fit(data)
    pulses = np.eye(2 * future).reshape(-1, future, 2)
    by_input = np.transpose(
        [Model(model.a, model.b[:, :2], model.c).respond(each).ravel() for each in pulses]
    )
    x = np.zeros(3)
    for rows in (1, 3, future + 2, 1):
        forecast = rng.normal(size=(rows, 2))
        held = np.pad(forecast, ((0, future), (0, 0)), "edge")[:future]
        free = model.respond(np.pad(held, ((0, 0), (2, 0))), x).ravel()
        cost = np.vstack([by_input, np.eye(2 * future)]), np.pad(0.1 - free, (0, 2 * future))
        u = controller.step(model.c @ x, 0.1, forecast)
        assert_allclose(u, bounded_least_squares(*cost, -bound, bound).x[:2], atol=1e-3)
        x = model.a @ x + model.b @ np.append(u, forecast[0])


@pytest.mark.parametrize("name", NAMES)
def test_a_wrong_model_of_the_disturbance_leaves_no_offset(name):
    y = Room(ROOM.by_input, lag(1.5, 5, 2)).run(fitted(name), np.full(300, D_OP + 2))[1]
    assert abs(y[-1] - Y_OP) < 1e-3


@pytest.mark.parametrize("lost", [np.nan, np.inf, None, [np.nan, np.nan]])
@pytest.mark.parametrize("name", ["arx", "robust_mpc"])
def test_a_lost_value_holds_the_last(name, lost):
    controller = fitted(name)
    expected = ROOM.run(controller, STEP)[0]
    assert controller.missing_measurements == 0
    u = ROOM.run(controller, STEP, lambda k: lost if k in (5, 11, 12) else STEP[k])[0]
    assert_allclose(u, expected, atol=1e-12)
    assert controller.missing_measurements == 3


def test_a_gap_in_a_forecast_holds_the_row_before():
    one, other = fitted(), fitted()
    assert_array_equal(
        one.step(Y_OP, Y_OP, [5, 6, np.nan, 4]), other.step(Y_OP, Y_OP, [5, 6, 6, 4])
    )
    assert one.missing_measurements == 0


@pytest.mark.parametrize("history", [{}, {"d_past": 8.0}])
@pytest.mark.parametrize("name", NAMES)
def test_taking_over_under_a_disturbance_makes_no_bump(name, history):
    controller = fitted(name)
    controller.start(47.0, 19.0, **history)
    assert_allclose([controller.step(19.0, 19.0, 8.0)[0] for _ in range(5)], 47.0, atol=1e-7)


@pytest.mark.parametrize("name", [*NAMES, "robust_mpc"])
def test_taking_over_without_the_disturbance_forgets_an_earlier_run(name):
    controller = fitted(name)
    controller.step(Y_OP, Y_OP, D_OP + 3)
    controller.start(47.0, 19.0)
    assert_allclose([controller.step(19.0, 19.0)[0] for _ in range(5)], 47.0, atol=1e-7)


@pytest.mark.parametrize("name", [*NAMES, "adapting"])
@pytest.mark.parametrize("steps", [0, 25])
def test_a_saved_controller_goes_on(name, steps, tmp_path):
    options = {"adapt": True, "adapt_every": 5} if name == "adapting" else {}
    controller = fitted("cautious_arx" if options else name, **options)
    controller.start(U_OP, Y_OP)
    for d in STEP[:steps]:
        controller.step(Y_OP, Y_OP, d)
    framework.save(controller, tmp_path / "saved.npz")
    loaded = framework.load(tmp_path / "saved.npz")
    for d in (np.nan, 7.0, 4.0, 4.0, 4.0, 4.0):
        assert_allclose(loaded.step(Y_OP, Y_OP, d), controller.step(Y_OP, Y_OP, d), atol=1e-9)
    assert loaded.explicit_law().disturbances == ("d1",)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=3)
@given(seed=seeds)
def test_c_follows_python_through_anything(name, seed, tmp_path_factory):
    rng = np.random.default_rng(seed)
    model = random_model(rng, 4, 4, 2)
    both = model.record(rng, noise=0.05)
    controller = framework.create(
        "controller", name, past=4, future=5, **exportable_options(rng)
    ).fit(Recording(both.u[:, :2] + 5, both.y - 20, d=both.u[:, 2:] + 100))
    source = tmp_path_factory.mktemp("c") / "law.c"
    framework.export_c(controller, source)
    c, x = Compiled(source, inputs=2, disturbances=2), np.zeros(4)
    for k in range(80):
        if k == 40:
            for each in (c, controller):
                each.start([5.1, 4.8], [-20.3, -19.9])
        y = np.where(rng.random(2) < 0.1, np.nan, model.c @ x - 20)
        d = 100 + rng.normal(size=(rng.choice([1, 1, 3, 9]), 2))
        shown = None if k % 11 == 0 else np.where(rng.random(d.shape) < 0.2, np.nan, d)
        u = controller.step(y, [-20, -19], shown)
        assert_allclose(c.step(y, [-20, -19], shown), u, rtol=0, atol=1e-9)
        if k % 5 == 0:
            u = u + 0.1 * rng.normal(size=2)
            controller.applied(u)
            c.applied(u)
        x = model.a @ x + model.b @ np.append(u - 5, d[0] - 100)
    assert c.missing_measurements == controller.missing_measurements > 0


def test_the_units_of_the_disturbance_do_not_matter():
    data = ROOM.record(np.random.default_rng(0))
    scaled = framework.create("controller", "arx", offset_free=True).fit(
        data.replace(d=1e6 * data.d)
    )
    expected = ROOM.run(fitted(samples=1500), STEP)[0]
    assert_allclose(ROOM.run(scaled, STEP, lambda k: 1e6 * STEP[k])[0], expected, atol=1e-7)


def test_misuse_is_named():
    data = ROOM.record(np.random.default_rng(0))
    plain = framework.create("controller", "arx").fit(data.replace(d=None))
    for call, cause in [
        (lambda: plain.step(21, 21, 5.0), "fitted without measured disturbances"),
        (lambda: plain.start(50, 21, 5.0), "fitted without measured disturbances"),
        (lambda: fitted().step(21, 21, np.ones((3, 2))), r"shape \(1,\), or \(samples, 1\)"),
        (lambda: fitted().step(21, 21, []), "disturbance must have shape"),
        (lambda: fitted().step(21, 21, "cold"), "real numbers"),
        (lambda: fitted().start([50, 50], [21, 21], 5.0), "d_past has 1"),
        (lambda: plain.fit(data.replace(d=0 * data.d)), "disturbance 'd1' is constant"),
        (lambda: plain.fit(data.replace(d=np.sin(np.arange(1500.0)))), "'d1' varies too simply"),
        (lambda: plain.fit(data.replace(d=2 * data.u)), "disturbances move together"),
        (lambda: plain.fit([data, data.replace(d=None)]), "same channels"),
    ]:
        with pytest.raises(framework.Error, match=cause):
            call()
