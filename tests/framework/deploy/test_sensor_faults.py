"""Lost, wild and overloaded readings, in Python and in C."""

import copy
import functools
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import framework
from framework._registry.components import installed
from framework.supervision import Status
from tests import rig
from tests.support import seeds

POLE, U_REST, Y_REST, SET_POINT = np.exp(-1 / 6), 50.0, 300.0, 302.0
BOUNDS = {"u_min": 0, "u_max": 100}
PIDS = {
    "pid": {"kp": 1, "ti": 6, "td": 0.5, "tf": 0.5},
    "robust_pid": {},
    "vdft": {},
    "vrft": {},
}
PREDICTIVE = ("tpc", "arx", "spc", "deepc", "gamma_ddpc", "cautious_arx", "predictive")
OPTIONS = PIDS | {name: {"offset_free": True} for name in PREDICTIVE}
OPTIONS |= {"robust_mpc": {}, "volterra_imc": {"memory": 30, "filter_pole": 0.5}}
WILD = (-9999.0, 0.0, 1e4, 1e12, 9.9e37, sys.float_info.max, -sys.float_info.max)


def record(with_disturbance=False):
    rng = np.random.default_rng(0)
    u, d = (rig.steps(rng, 1500, size=5) for _ in range(2))
    y = lfilter([0, 1 - POLE], [1, -POLE], u + with_disturbance * d) + 0.02 * rng.normal(size=1500)
    return framework.Recording(U_REST + u, Y_REST + y, 0.5, d=20 + d if with_disturbance else None)


@functools.cache
def _fitted(name, with_disturbance=False, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        controller = framework.create("controller", name, **BOUNDS | OPTIONS[name] | options)
        return controller.fit(record(with_disturbance))


def fitted(name, **options):
    return copy.deepcopy(_fitted(name, **options))


def in_c(controller, folder, **sizes):
    framework.export_c(controller, folder / "law.c")
    return rig.Compiled(folder / "law.c", **sizes)


def run(controller, samples, faults=(), offset=lambda k: 0.0, set_point=SET_POINT):
    """The inputs and the true outputs. ``faults`` replaces readings, by their sample."""
    controller.start(U_REST, Y_REST)
    noise, faults = 0.02 * np.random.default_rng(1).normal(size=samples), dict(faults)
    x, u, y = 0.0, [], []
    for k in range(samples):
        y.append(Y_REST + x + offset(k))
        u.append(controller.step(faults.get(k, y[-1] + noise[k]), set_point)[0])
        x = POLE * x + (1 - POLE) * (u[-1] - U_REST)
    return np.array(u), np.array(y)


@pytest.mark.parametrize("name", OPTIONS)
def test_one_wild_reading_is_as_harmless_as_a_lost_one(name):
    controller = fitted(name)
    lost = run(controller, 200, {150: np.nan})[1]
    assert np.abs(lost[150:] - SET_POINT).max() < 0.1
    for reading in WILD:
        assert_allclose(run(controller, 200, {150: reading})[1], lost, atol=1e-6)
        assert controller.status == Status(missing_measurements=1, rejected_readings=1)


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("reading", [np.nan, -9999.0, 9.9e37])
def test_a_long_outage_moves_no_plant_away(name, reading):
    controller = fitted(name)
    u, y = run(controller, 1200, dict.fromkeys(range(150, 1150), reading))
    assert np.abs(y[150:] - SET_POINT).max() < 0.15
    assert name not in PIDS or np.ptp(u[149:1150]) == 0
    assert (controller.status.missing_measurements, controller.status.ok) == (1000, True)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_real_jump_is_followed_from_its_third_reading(name):
    controller = fitted(name, u_min=None, u_max=None)
    y = run(controller, 500, offset=lambda k: 500.0 * (k >= 100))[1]
    assert controller.status.rejected_readings == 2
    assert abs(y[-1] - SET_POINT) < 0.1


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("set_point", [SET_POINT, 3000.0])
def test_clean_data_give_the_same_inputs_even_far_beyond_the_training_data(name, set_point):
    free = {"u_min": None, "u_max": None}
    guarded, plain = fitted(name, **free), fitted(name, **free, reject_outliers=False)
    assert_array_equal(*(run(each, 100, set_point=set_point)[0] for each in (guarded, plain)))
    assert guarded.status == Status()


@pytest.mark.parametrize(
    "scenario", ["generator_1_trip", "generator_4_trip", "line_16_17_trip", "tie_line_trip"]
)
def test_no_fault_of_the_grid_is_taken_for_a_sensors(scenario):
    report = framework.run(plant=("four_area", {"scenario": scenario}), duration=25.0)
    assert "rejected_readings" not in report.metrics


def test_a_run_counts_what_was_rejected():
    choices = {"plant": "transfer_function", "controller": ("arx", {"y_valid_max": 0.5})}
    assert framework.run(**choices).metrics["rejected_readings"] > 10


@pytest.mark.parametrize("name", ["pid", "arx", "robust_mpc", "volterra_imc"])
def test_a_reading_outside_its_valid_range_is_never_believed(name):
    controller = fitted(name, y_valid_min=290, y_valid_max=310)
    y = run(controller, 200, dict.fromkeys(range(100, 200), 311.0))[1]
    assert np.abs(y[100:] - SET_POINT).max() < 0.15
    assert controller.status == Status(
        missing_measurements=100, rejected_readings=100, blind_samples=100, blind_time=50, ok=False
    )


@pytest.mark.parametrize("name", ["pid", "arx", "robust_mpc", "volterra_imc"])
def test_what_it_does_after_a_stated_time_blind(name):
    """Two seconds are four samples. The outage begins while the input still moves."""
    outage = dict.fromkeys(range(2, 40), np.nan)
    u = run(fitted(name, max_blind_time=2), 40, outage)[0]
    assert np.ptp(u[5:]) == 0
    safe = fitted(name, max_blind_time=2, after_blind="safe", u_safe=-20)
    assert run(safe, 40, outage)[0][5:8].tolist() == [u[5], 0, 0]
    assert (safe.status.timed_out, safe.status.blind_time) == (True, 19)
    assert abs(run(safe, 300, outage)[1][-1] - SET_POINT) < 0.1
    assert not safe.status.timed_out
    with pytest.raises(framework.Error, match=r"no valid measurement for 2\.5 s"):
        run(fitted(name, max_blind_time=2, after_blind="raise"), 40, outage)


def test_the_way_to_the_safe_input_keeps_the_rate_bound():
    controller = fitted("arx", max_blind_time=0, after_blind="safe", u_safe=40, du_max=1)
    u = run(controller, 80, dict.fromkeys(range(60, 80), np.nan))[0]
    assert_allclose(np.diff(u[59:66]), -1)
    assert u[-1] == 40


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"after_blind": "safe"}, "needs a max_blind_time"),
        ({"max_blind_time": 1, "u_safe": 0}, "only with after_blind=safe"),
        ({"y_valid_min": 2, "y_valid_max": 1}, "y_valid_min"),
        ({"y_valid_min": [1, 2]}, "2 values for 1 channel"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(framework.Error, match=cause):
        framework.create("controller", "pid", **options).fit(record())


def test_a_pid_without_data_rejects_codes_and_overloads_but_not_a_signal_that_passes_them():
    pid = framework.create("controller", "pid", kp=1, ti=6, dt=0.5)
    for reading in (-9999.0, 9.9e37):
        assert np.abs(run(pid, 200, {150: reading})[1][150:] - SET_POINT).max() < 0.1
    pid.reset()
    for pressure in (999.0, 998.0, 999.0, 5000.0):
        pid.step(pressure, 1000.0)
    assert pid.status == Status()


def test_a_pid_goes_on_when_another_loops_sensor_is_lost():
    data = record()
    both = framework.Recording(data.u, np.hstack([data.y, -data.y]))
    pid = framework.create("controller", "pid", ti=6, output="y1").fit(both)
    assert np.ptp([pid.step([299, np.nan], [300, 0]) for _ in range(3)]) > 0.1
    assert (pid.status.blind_samples, pid.status.missing_measurements) == (0, 3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["arx", "robust_mpc"])
def test_a_wild_measured_disturbance_or_forecast_is_rejected_too(name, tmp_path):
    controller = fitted(name, with_disturbance=True, solver="unconstrained")
    c = in_c(controller, tmp_path, disturbances=1)

    def moves(it, value):
        it.reset()
        rows = [[20, 21], [21, 21], [value, 22], [22, value, 23], [23, 23]]
        return [it.step(Y_REST, SET_POINT, disturbance=np.array(each, float)) for each in rows]

    for reading in (-9999, 5e3, 1e308):
        for it in (controller, c):
            assert_allclose(moves(it, reading), moves(controller, np.nan), atol=1e-9)
    assert c.counts == [1, 1, 0, 0]


def faults_of(rng):
    """Bursts of lost, wild, coded and offset readings."""
    faults = {}
    for start in rng.integers(0, 140, 8).tolist():
        value = rng.choice([np.nan, np.inf, *WILD, 311.0, 420.0, 999.0])
        spread = rng.choice([0, 1, 300]) if abs(value) < 1e300 else 0
        faults |= {start + k: value + spread * rng.normal() for k in range(rng.integers(1, 8))}
    return faults


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pid", "vdft", "arx", "robust_mpc"])
@settings(max_examples=6)
@given(seed=seeds)
def test_c_meets_faults_as_python_does(name, seed, tmp_path_factory):
    compare_under_faults(name, seed, tmp_path_factory, without_huge=name == "vdft")


def compare_under_faults(name, seed, tmp_path_factory, without_huge=False):
    rng = np.random.default_rng(seed)
    options = [
        {},
        {"y_valid_max": 310},
        {"reject_outliers": False, "y_valid_min": -1e5, "y_valid_max": 1e5},
        {"max_blind_time": 1},
        {"max_blind_time": 0.5, "after_blind": "safe", "u_safe": 45},
    ][rng.integers(5)] | ({} if name in PIDS else {"solver": "unconstrained"})
    controller, faults = fitted(name, **options), faults_of(rng)
    if without_huge:  # With those, vdft is the expected failure below.
        faults = {k: 1e9 if 1e11 < value < 1e13 else value for k, value in faults.items()}
    c, samples = in_c(controller, tmp_path_factory.mktemp("c")), max(faults) + rng.integers(1, 4)
    assert_allclose(run(c, samples, faults)[0], run(controller, samples, faults)[0], atol=1e-4)
    status = controller.status
    counts = [status.missing_measurements, status.rejected_readings, status.blind_samples]
    assert c.counts == [*counts, (not status.ok) + status.timed_out]


@pytest.mark.xfail(
    raises=AssertionError,
    strict=False,
    reason="After accepted readings of 1e12, whose last bit is 1e-4, the two differ by 5e-4 on "
    "some processors.",
)
def test_c_agrees_with_python_after_a_burst_of_huge_readings(tmp_path_factory):
    compare_under_faults("vdft", 1_073_741_822, tmp_path_factory)


def test_a_law_that_blows_up_leaves_no_overflow_in_c_or_in_python(tmp_path):
    """Nothing but the guards stops this state, which the input does not show."""
    controller = fitted("pid")
    law = framework.feedback.Law(*np.array([1e9, 1, 0, -1, 0]).reshape(5, 1, 1))
    controller.set_law(law, np.zeros(1), np.zeros(1))
    c = in_c(controller, tmp_path)
    for it in (controller, c):
        assert [it.step(-2.0, 0.0)[0] for _ in range(100)] == [2.0] * 100
        assert it.step(-3.0, 0.0)[0] == 3
    assert np.isfinite([c.memory[0], *controller.get_state()["state"]]).all()


@pytest.mark.parametrize("name", ["pid", "arx", "robust_mpc", "volterra_imc"])
@pytest.mark.parametrize("ahead", [[], [np.nan] * 2, [600.0] * 2])
def test_a_saved_controller_goes_on_in_the_middle_of_a_fault(name, ahead, tmp_path):
    controller = fitted(name, max_blind_time=1.5, after_blind="safe")
    run(controller, 5 + len(ahead), enumerate(ahead, 5))
    framework.save(controller, tmp_path / "saved.npz")
    for after in ([np.nan] * 3, [600.0, 601.0], [0.0, 301.0]):
        twins = copy.deepcopy(controller), framework.load(tmp_path / "saved.npz")
        assert_allclose(*([each.step(y, SET_POINT) for y in after] for each in twins), atol=1e-9)


def test_loading_restores_the_last_reading_and_the_last_input(tmp_path):
    controller = fitted("pid", hold_when_lost=False)
    u = run(controller, 3)[0]
    framework.save(controller, tmp_path / "saved.npz")
    loaded, told = (framework.load(tmp_path / "saved.npz") for _ in range(2))
    told.applied(u[-1])
    expected = controller.step(np.nan, SET_POINT)
    assert loaded.step(np.nan, SET_POINT) == told.step(np.nan, SET_POINT) == expected


@functools.cache
def built_in(name, bounded):
    """On a plant of its own kind, and with or without bounds."""
    bounds = {"u_min": -0.1, "u_max": 0.2} if bounded else {"u_min": None, "u_max": None}
    choices = {"controller": (name, {} if name == "none" else bounds), "duration": 20.0}
    if name == "cascade_pid":
        two_lags = {"A": [[0.5, 0], [0.1, 0.9]], "B": [[0.5], [0]], "C": [[1, 0], [0, 1]]}
        choices |= {"plant": ("state_space", two_lags | {"noise": 0.01}), "samples": 400}
    elif name != "modal_residue":
        choices |= {"plant": ("transfer_function", {"noise": 0.01}), "samples": 400}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        report = framework.run(**choices)
    return report.controller, sum(each.startswith("rms/") for each in report.metrics)


FLOATS = st.floats() | st.floats(-5, 5)
FINITE = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-5, 5)
STEPS = st.tuples(FLOATS, st.integers(1, 5), st.none() | FINITE, st.none() | FINITE)


@pytest.mark.slow
@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("name", installed()["controller"])
@settings(max_examples=15)
@given(steps=st.lists(STEPS, max_size=12), start=st.none() | st.tuples(FINITE, FINITE))
def test_any_floats_give_finite_moves_within_the_bounds(name, bounded, steps, start):
    controller, outputs = built_in(name, bounded)
    controller.reset()
    inputs = len(controller.step(np.zeros(outputs)))
    if start and name != "none":
        controller.start(np.full((1, inputs), start[0]), np.full((1, outputs), start[1]))
    for y, times, reference, applied in steps:
        for _ in range(times):
            wanted = None if reference is None else np.full(outputs, reference)
            u = controller.step(np.full(outputs, y), wanted)
            assert np.isfinite(u).all()
            assert not bounded or (u.min() >= -0.1 and u.max() <= 0.2)
        if applied is not None and name != "none":
            controller.applied(np.full(inputs, applied))
    for key, value in controller.get_state().items():
        assert value.dtype.kind != "f" or key.startswith("margins") or np.isfinite(value).all(), key


@pytest.mark.slow
@pytest.mark.parametrize("name", ["arx", "robust_mpc"])
def test_an_unstable_model_does_not_overflow_in_an_endless_outage(name):
    rng, y = np.random.default_rng(0), [0.0]
    test = rng.normal(size=600)
    for each in test[:-1]:
        y.append(1.5 * y[-1] + (each - y[-1]) + 0.01 * rng.normal())
    log = framework.Recording(test - y, y, excitation=test)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        controller = framework.create("controller", name, u_min=-1, u_max=1, past=2).fit(log)
    controller.start(0.0, 4.0)
    assert np.abs([controller.step(np.nan) for _ in range(2000)]).max() <= 1
    assert all(np.isfinite(x).all() for x in controller.get_state().values() if x.dtype.kind == "f")
