import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import framework
from ddc_plugins.links._row import Channels
from ddc_plugins.links._watching import Watch
from ddc_plugins.links._watching.observers import Observers
from framework import Channel
from framework.deployment import basis_of
from framework.lti import DelayedModel
from framework.models import OperatingPoint
from tests.benchmarks.watching import ALARMS, Case
from tests.plugins.links.designed import CHANNELS, LAG, closed_loop, designed, pi, rows_of, steps

K = np.arange(600)
NOISE = 0.02 * np.random.default_rng(2).normal(size=len(K))
TURN = 0.995 * np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
MODELS = {
    "lag": LAG,
    "integrator": DelayedModel([[1.0]], [[0.05]], [[1.0]], [0], [2]),
    "inertia": DelayedModel([[1.0, 1.0], [0.0, 1.0]], [[0.0], [0.001]], [[1.0, 0.0]], [0], [1]),
    "unstable": DelayedModel([[1.03]], [[0.05]], [[1.0]], [0], [1]),
    "resonant": DelayedModel(TURN, [[0.0], [0.1]], [[1.0, 0.0]], [0], [0]),
    "two integrators that look alike": DelayedModel(
        np.eye(2), 0.05 * np.eye(2), [[1.0, 1.0]], [0, 0], [0, 4]
    ),
}


def watched(rows, controller=None, channels=CHANNELS):
    watch = Watch(controller or designed(), channels)
    return watch, [each.code for row in rows for each in watch.observe(row)]


def codes(rows, controller=None, channels=CHANNELS):
    return set(watched(rows, controller, channels)[1])


def scaled(gain, start=0):
    return lambda k, u: 50 + (gain if k >= start else 1) * (u - 50)


@pytest.mark.parametrize("name", MODELS)
def test_the_observer_shows_the_true_gain_and_forgets_a_load(name):
    model, u = MODELS[name], np.repeat([[0.0], [1.0], [-1.0]], [5, 20, 275], axis=0)
    observers = Observers(basis_of(designed(models=[model])), 14.0)
    pairs = zip(u, 3 * model.simulate(u), strict=True)
    did, should = np.array([np.ravel(observers.step(*each)) for each in pairs]).T
    np.testing.assert_allclose(did, 3 * should, atol=1e-7)
    assert abs(did[-1]) < 1e-4 * np.abs(did).max()


HARMLESS = {
    "steps": lambda: closed_loop(steps(20, 23, 17, 21, 20)),
    "a jump at the take-over": lambda: closed_loop(steps(24, 24)),
    "a take-over in motion": lambda: closed_loop(steps(16, 16, 24, 24))[205:],
    "a gain error of 30 %": lambda: closed_loop(steps(20, 23, 17, 21), scaled(1.3)),
    "one load step": lambda: closed_loop(steps(20, 20, 20, 20), lambda k, u: u + 5 * (k > 100)),
    "a load step soon after a set point step": lambda: closed_loop(
        steps(20, 22, 22), lambda k, u: u + 5 * (k > 150)
    ),
    "a sine to follow": lambda: closed_loop(20 + 3 * np.sin(K / 6)),
    "a quick square wave": lambda: closed_loop(steps(*[18, 22] * 15, hold=20)),
    "lost readings": lambda: closed_loop(
        steps(20, 23, 17, 21), read=lambda k, y: y * np.nan if k % 7 == 0 or 205 < k < 240 else y
    ),
    "no noise at all": lambda: closed_loop(steps(20, 23, 23, 23, 23), noise=0.0),
    "a coarse sensor": lambda: closed_loop(steps(20, 23, 23, 23), read=lambda k, y: y.round(1)),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_a_sound_loop_gives_no_warning(name):
    assert codes(HARMLESS[name]()) == set()


@pytest.mark.parametrize("gain", [3, 1 / 3, 0, -1])
def test_one_step_after_the_take_over_shows_a_wrong_gain(gain):
    assert "model_mismatch" in codes(closed_loop([20.0, *[22.0] * 40], scaled(gain)))


def test_a_longer_dead_time_is_a_mismatch():
    late = dataclasses.replace(LAG, delays=[14])
    assert "model_mismatch" in codes(closed_loop(steps(20, 22, hold=60), model=late))


def test_loads_that_keep_coming_are_a_mismatch_that_names_them():
    loads = steps(0, 4, -3, 3, -4, 2, -4, 4, hold=45)
    watch, warned = watched(closed_loop(20 + 0 * loads, lambda k, u: u + loads[k]))
    assert warned[0] == "model_mismatch"
    assert "load" in watch.findings[0].text


@pytest.mark.parametrize(("gain", "expected"), [(1, set()), (0.3, {"model_mismatch"})])
def test_a_step_by_hand_checks_the_model_in_shadow(gain, expected):
    u = steps(0, 4, hold=60)
    y = 20 + gain * LAG.simulate(u[:, np.newaxis])[:, 0] + NOISE[:120]
    assert codes(rows_of(y, 50 + u, mode="shadow")) == expected


@pytest.mark.parametrize(("gain", "expected"), [(2, False), (4, False), (12, True)])
def test_a_plant_may_lie_anywhere_between_its_local_models(gain, expected):
    points = [OperatingPoint(45, 15), OperatingPoint(55, 25)]
    controller = designed(points=points, models=[LAG, LAG.scaled(np.ones(1), np.full(1, 4.0))])
    u = steps(0, 1.5, hold=60)
    y = 20 + gain * LAG.simulate(u[:, np.newaxis])[:, 0]
    assert ("model_mismatch" in codes(rows_of(y, 50 + u, mode="shadow"), controller)) == expected


@pytest.mark.parametrize("is_measured", [True, False])
def test_a_measured_disturbance_is_part_of_the_model(is_measured):
    model = DelayedModel([[0.9]], [[0.1, 0.2]], [[1.0]], [0, 1], [3, 0])
    own, d = basis_of(designed()), 2 * np.sin(K / 8)
    controller = designed(
        names=["valve", "inflow", "level"],
        low=np.insert(own.low, 1, -2),
        high=np.insert(own.high, 1, 2),
        points=[OperatingPoint(50, 20, 0)],
        models=[model],
        excerpt=np.insert(own.excerpt, 1, 0, axis=1),
    )
    rows = rows_of(20 + model.simulate(np.column_stack([0 * d, d]))[:, 0] + NOISE)
    if is_measured:
        rows = [row._replace(d=d[k : k + 1]) for k, row in enumerate(rows)]
    channels = CHANNELS._replace(disturbances=(Channel("inflow"),) * is_measured)
    expected = set() if is_measured else {"model_mismatch", "oscillation"}
    assert codes(rows, controller, channels) == expected


@pytest.mark.parametrize("controller", [designed, pi])
@pytest.mark.parametrize("period", [2, 7, 30, 80])
def test_an_oscillation_is_warned_of_once_with_its_period(period, controller):
    watch, warned = watched(rows_of(20 + 2 * np.cos(2 * np.pi * K / period) + NOISE), controller())
    assert warned.count("oscillation") == 1
    assert "oscillation" in watch.active
    (found,) = (each for each in watch.findings if each.code == "oscillation")
    told = float(found.text.split("period of ")[1].split()[0])
    assert told == pytest.approx(period * CHANNELS.dt, rel=0.05)


@pytest.mark.parametrize("controller", [designed, pi])
@pytest.mark.parametrize(
    "y",
    [100 * NOISE, 4 * np.exp(-K / 150) * np.sin(K / 4), 10 * NOISE.cumsum()],
    ids=["noise", "a decay", "a random walk"],
)
def test_these_are_no_oscillation(y, controller):
    assert "oscillation" not in codes(rows_of(20 + y + NOISE), controller())


def test_an_unstable_loop_is_an_oscillation_before_it_saturates():
    rows = closed_loop(steps(20, 20.5, 20.5, 20.5), scaled(4.3))
    saturated = next((k for k, row in enumerate(rows) if not 0 < row.u[0] < 100), len(rows))
    assert "oscillation" in codes(rows[:saturated])


def test_a_warning_ends_with_its_cause_and_returns_after_a_long_quiet():
    rows = closed_loop(steps(20, 26.8, 20, 20, 20, 20, 26.8, 20))
    watch, warned = watched(rows)
    assert warned == ["outside_range"] * 2
    assert watch.active == []
    (found,) = watch.findings
    outside = CHANNELS.dt * sum(row.y[0] > 26 for row in rows)
    assert float(found.text.split("held for ")[1].split()[0]) == pytest.approx(outside, rel=0.1)


def test_a_set_point_out_of_reach_is_a_saturated_input():
    watch, _ = watched(closed_loop(steps(20, 90, 90)))
    assert sorted(watch.active) == ["outside_range", "saturated_input"]


def test_an_input_may_rest_at_its_bound_while_the_set_point_is_met():
    assert "saturated_input" not in codes(rows_of(20 + NOISE, u=0.0))


def test_a_frozen_sensor_is_noticed_without_a_model():
    watch, warned = watched(rows_of(20 + NOISE[np.minimum(K, 200)]), pi())
    assert warned == ["frozen_reading"]
    assert len(watch.notes) == 2


def test_without_a_basis_the_range_is_that_of_the_supervisor():
    rows = basis_of(designed()).excerpt
    controller = framework.create("controller", "arx").fit(framework.Recording(*rows.T, dt=2.0))
    assert basis_of(controller) is None
    assert codes(rows_of(24 + NOISE[:99], set_point=24), controller) == set()
    assert codes(rows_of(28 + NOISE[:99], set_point=28), controller) == {"outside_range"}


def test_the_model_of_one_loop_gives_only_the_ranges_of_its_channels():
    channels = Channels(2.0, CHANNELS.inputs, (Channel("flow"), Channel("level")))
    rows = [row._replace(y=np.array([99.0, 30.0]), set_point=np.zeros(2)) for row in rows_of(K[:9])]
    watch, _ = watched(rows, channels=channels)
    assert [each.text.split("'")[1] for each in watch.findings] == ["level"]


VALUES = st.sampled_from([np.nan, np.inf, -np.inf, 1e300, 9e29, 0.0, 20.0, 50.0])
MODES = st.sampled_from(["control", "shadow", "disabled", "offline", "read"])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.tuples(VALUES, VALUES, VALUES, MODES, st.integers(1, 30)), max_size=8))
@pytest.mark.filterwarnings("error")
def test_after_any_rows_a_wrong_gain_is_still_noticed(stretches):
    watch = Watch(designed(), CHANNELS)
    for u, y, wanted, mode, count in [*stretches, (np.nan, np.nan, np.nan, "offline", 30)]:
        for row in rows_of([y] * count, u, wanted, mode):
            watch.observe(row)
    for row in closed_loop(steps(20, 20, 22, hold=30), scaled(0.3)):
        watch.observe(row)
    assert "model_mismatch" in watch.active


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [Case("process_loop", 2, "robust_pid"), Case("quadruple_tank", 0, "robust_pid")]
)
def test_a_saved_design_tells_its_true_plant_from_a_changed_one(case, tmp_path):
    framework.save(case.designed(), tmp_path / "controller.npz")
    controller = framework.load(tmp_path / "controller.npz")
    sound, changed = (
        case.first_warnings(controller, case.run(controller, each))
        for each in ("set point steps", "gain cut to a third")
    )
    assert not sound.keys() & ALARMS
    assert 15 < changed["model_mismatch"] < 18
