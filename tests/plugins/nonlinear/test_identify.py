"""Nonlinear models from logs, against the closed forms of the true plants."""

import dataclasses
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

import framework
from ddc_plugins.process_loops import ProcessLoop
from framework import testing
from framework.identification import identify
from framework.models import OperatingPoint
from tests.benchmarks.measured_logs import tanks_error
from tests.curved import PLANTS, Plant, log_of, models_of, static_gain
from tests.support import ROOT

TANKS = ROOT.parent / "shared" / "logs" / "dataBenchmark.csv"


def gains(found, point):
    return np.array([static_gain(each.local(point)) for each in found.plausible_plant_models(60)])


@pytest.mark.parametrize("name", PLANTS)
def test_gain_lag_and_dead_time_are_found_across_the_range(name):
    plant, found = PLANTS[name], models_of(name)
    for u, d in (
        [(50, 100), (45, 60), (55, 37.5)] if plant.flows else [(27, None), (48, None), (73, None)]
    ):
        local = found.first_order(found.plant_model.local(point := plant.point(u, d)))
        assert local.gain == pytest.approx(plant.gain(u, d), rel=0.07)
        assert local.time_constant == pytest.approx(2 * plant.lag(plant.valve(u, d), d), rel=0.1)
        assert local.dead_time == pytest.approx(2 * plant.dead(d), abs=1.2)
        assert gains(found, point).min() < plant.gain(u, d) < gains(found, point).max()


@pytest.mark.parametrize(
    ("name", "words"),
    [("valve", "a curve on 'u1'"), ("pH", "a curve on 'y1'"), ("pipe", "vary with 'd1'")],
)
def test_the_data_choose_what_varies_with_what(name, words):
    assert models_of(name).label.endswith(words)
    assert models_of(name).notes == []


def test_the_points_rest_on_the_true_curve_and_span_the_log():
    points = models_of("valve").plant_model.points()
    assert [points[0].u.item(), points[-1].u.item()] == pytest.approx([20, 80], abs=1)
    for each in points:
        assert each.y.item() == pytest.approx(PLANTS["valve"].rest(each.u.item()), abs=0.2)


def test_the_plausible_models_spread_where_the_log_is_thin():
    plant = PLANTS["valve"]
    found = identify(plant.record([20, 26, 32, 23, 29, 35, 80, 26, 32, 20]))
    covered, thin = (np.log(gains(found, plant.point(u))).std() for u in (27, 75))
    assert thin > 2 * covered


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_plant_is_called_linear(seed):
    found = identify(Plant(lag=lambda x, d: 5 + 4 * seed).record(seed=seed))
    assert found.is_linear
    assert len(found.plant_model.points()) == 1


@pytest.mark.slow
def test_a_linear_log_never_loads_the_compiler():
    program = (
        "import sys; from tests.curved import Plant, identify; identify(Plant().record()); "
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


def test_the_nonlinear_models_can_be_left_out_or_asked_for_by_name():
    log = log_of("valve")
    assert identify(log, framework.create("identifier", "auto", nonlinear=False)).is_linear
    assert identify(log, framework.create("identifier", "auto", among=["process"])).is_linear
    assert not identify(log, "nonlinear").is_linear
    testing.check_identifier("nonlinear")


@pytest.mark.slow
def test_a_periodic_test_is_not_taken_for_a_dead_time_that_is_a_period_longer():
    plant = dataclasses.replace(PLANTS["pipe"], flows=(100, 75, 60, 50, 37.5, 50, 75))
    found = identify(plant.record())
    local = found.first_order(found.plant_model.local(plant.point(50, 60)))
    assert local.dead_time == pytest.approx(2 * plant.dead(60), abs=1.2)


def test_a_dead_zone_is_a_curve_and_does_not_turn_round():
    plant = Plant(valve=lambda u, d: min(u - 45, 0) + max(u - 55, 0))
    found = identify(plant.record(np.random.default_rng(0).permutation(np.linspace(20, 80, 16))))
    assert found.backlash is None
    assert 0 < static_gain(found.plant_model.local(plant.point(50))) < 0.2
    assert static_gain(found.plant_model.local(plant.point(65))) == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_backlash_under_steps_that_alternate_is_not_taken_for_a_dead_zone(seed):
    levels = 50 + np.resize([10, -10], 16) * np.random.default_rng(seed).uniform(0.5, 1, 16)
    levels[0] = 50
    stem = levels - 3 * np.sign(np.diff(levels, prepend=50))
    found = identify(Plant().record(stem).replace(u=np.repeat(levels, 70)))
    assert found.is_linear
    assert found.backlash.half_width == pytest.approx(3, rel=0.05)


def test_backlash_is_told_from_the_curve_of_its_valve():
    plant, levels = PLANTS["valve"], np.random.default_rng(0).permutation(np.linspace(20, 80, 16))
    stem = [levels[0]]
    for each in levels[1:]:
        stem.append(np.clip(stem[-1], each - 1.5, each + 1.5))
    found = identify(plant.record(stem).replace(u=np.repeat(levels, 70)))
    assert found.backlash.half_width == pytest.approx(1.5, rel=0.2)
    assert static_gain(found.plant_model.local(plant.point(60))) == pytest.approx(
        plant.gain(60), rel=0.1
    )


def test_a_level_in_closed_loop_is_an_integrator_with_the_shape_of_its_tank():
    def area(level):
        return 0.15 + 2 * (level / 100) ** 2

    random, wanted = np.random.default_rng(0), np.repeat([50, 65, 80, 60, 40, 20, 35, 50.0], 200)
    level, integral, pipe, u, y = 50.0, 50.0, [50.0] * 5, [], []
    for each in wanted:
        y.append(level + random.normal(0, 0.1))
        integral += 0.01 * (each - y[-1])
        u.append(integral + each - y[-1])
        pipe.append(u[-1])
        level += 0.02 * (pipe.pop(0) - 50) / area(level)
    found = identify(framework.Recording(u=u, y=y, r=wanted))
    for each in (25, 50, 75):
        local = found.first_order(found.plant_model.local(OperatingPoint(50, each)))
        assert np.isinf(local.gain)
        assert local.slope == pytest.approx(0.02 / area(each), rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flaw", ["drift", "spikes", "moving_start", "frozen_sensor", "slow_sensor"]
)
@pytest.mark.parametrize("test", ["bumps", "closed_loop"])
def test_the_flaws_of_a_log_do_not_bend_the_curve(flaw, test):
    loop = ProcessLoop(
        family="butterfly_valve", test=test, flaw=flaw, residence_samples=25, noise=0.05
    )
    found = identify(loop.log())
    for u in (35.0, 50.0, 62.0):
        there = loop.process.around(u)
        local = found.plant_model.local(OperatingPoint(u, there.y_rest))
        assert static_gain(local) == pytest.approx(there.gain.item(), rel=0.2)


@pytest.mark.slow
def test_a_long_log_is_fitted_on_its_whole_range():
    """Most of its moves, and all the large ones, are in the lower half."""
    plant, random = PLANTS["valve"], np.random.default_rng(0)
    levels = np.r_[
        random.uniform(10, 45, 400), np.linspace(50, 80, 14), random.uniform(10, 45, 400)
    ]
    found = identify(plant.record(levels, hold=50))
    assert static_gain(found.plant_model.local(plant.point(72))) == pytest.approx(
        plant.gain(72), rel=0.15
    )


@pytest.mark.slow
def test_each_output_of_several_has_its_own_curve():
    u = np.repeat(np.random.default_rng(0).uniform(20, 80, (24, 2)), 50, axis=0)
    x = 50 + lfilter([0, 0, 0.1], [1, -0.9], (u - u[0]) @ [[1, 0.3], [0.4, 1]], axis=0)
    y = np.column_stack([np.exp(x[:, 0] / 40), x[:, 1]])
    found = identify(framework.Recording(u, y + np.random.default_rng(1).normal(0, 0.005, y.shape)))
    for point in found.plant_model.points():
        gain = found.plant_model.local(point).step_response(200)[-1]
        expected = [[point.y[0] / 40, 0.4 * point.y[0] / 40], [0.3, 1]]
        np.testing.assert_allclose(gain, expected, rtol=0.15)


@pytest.mark.skipif(not TANKS.exists(), reason="the benchmark's file is not there")
def test_the_cascaded_tanks_are_simulated_better_than_by_a_polynomial_state_space_model():
    """The published error of such a model on the test record is 0.45 V."""
    assert tanks_error(TANKS.parent) < 0.45
