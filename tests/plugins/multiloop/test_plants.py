"""The plants with several loops, against published figures and closed forms."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.multiloop import InteractingLoops, LVColumn, QuadrupleTank
from ddc_plugins.multiloop._lags import Lags
from framework.testing import check_plant


@pytest.mark.parametrize("plant", [QuadrupleTank, LVColumn, InteractingLoops])
def test_a_plant_keeps_the_contract(plant):
    check_plant(plant())


def test_sampling_is_exact_for_a_dead_time_between_samples():
    lags = Lags(*np.array([[2.0, -1.0], [9.0, 4.0], [3.0, 0.0], [2.3, 0.6]])[:, np.newaxis])
    first, second = (np.maximum(np.arange(40) - each, 0) for each in (2.3, 0.6))
    two_lags = 1 - (9 * np.exp(-first / 9) - 3 * np.exp(-first / 3)) / 6
    expected = np.column_stack([2 * two_lags, np.expm1(-second / 4)])
    assert_allclose(lags.sampled().step_response(40)[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize(
    ("phase", "levels", "shares"),
    [("minimum", (12.4, 12.7), (0.70, 0.60)), ("non_minimum", (12.6, 13.0), (0.43, 0.34))],
)
def test_the_tank_has_the_published_levels_and_the_relative_gain_of_its_valves(
    phase, levels, shares
):
    plant = QuadrupleTank(phase=phase, noise=0)
    model = plant.linearise()
    system = control.ss(model.a, model.b, model.c, 0)
    gain = control.dcgain(system)
    assert_allclose(plant.reset(), levels, rtol=0.02)
    assert (gain * np.linalg.inv(gain).T)[0, 0] == pytest.approx(
        np.prod(shares) / (sum(shares) - 1)
    )
    assert (system.zeros().real.max() > 0) == (phase == "non_minimum")


def test_a_small_step_moves_the_tank_like_its_linear_model():
    plant = QuadrupleTank(phase="non_minimum", noise=0, load_noise=0)
    model, rest, state = plant.linearise().sampled(plant.dt), plant.reset(), np.zeros(4)
    for _ in range(60):
        state = model.a @ state + model.b[:, 0]
        assert_allclose((plant.step([3.151, 3.15]) - rest) / 0.001, model.c @ state, atol=0.01)


def test_the_tank_runs_dry_and_fills_again():
    plant = QuadrupleTank(noise=0, load_noise=0)
    rest = plant.reset()
    assert [plant.step([-1, 0]) for _ in range(100)][-1] == pytest.approx([0, 0], abs=0.01)
    assert [plant.step([3, 3]) for _ in range(200)][-1] == pytest.approx(rest, rel=1e-3)


def test_the_column_has_the_published_relative_gain_and_condition_number():
    gain, wrong = (
        each.lags.sampled().step_response(2000)[-1]
        for each in (LVColumn(), LVColumn(input_gains=[1.2, 0.8]))
    )
    assert (gain * np.linalg.inv(gain).T)[0, 0] == pytest.approx(35.1, abs=0.05)
    assert np.linalg.cond(gain) == pytest.approx(141.7, abs=0.05)
    assert_allclose(wrong, gain * [1.2, 0.8])


def test_drawn_plants_interact_and_come_in_any_order():
    orders = set()
    for plant in (InteractingLoops(draw=draw) for draw in range(20)):
        gain = np.abs(plant.lags.gain * plant.scales.u / plant.scales.y[:, np.newaxis])
        assert_allclose(gain.max(axis=1), 1)
        assert gain.min() >= 0.2
        orders.add(tuple(gain.argmax(axis=1)))
    assert {(0, 1), (1, 0), (0, 1, 2), (2, 0, 1)} <= orders


def test_a_load_steps_halfway_through_a_run_but_not_in_a_log():
    plant = LVColumn(load=[0.01, 0], noise=0)
    (time,) = plant.events
    y = np.array([plant.step([0, 0]) for _ in range(round(plant.defaults().duration / plant.dt))])
    assert not y[: round(time / plant.dt)].any()
    assert y[-1] == pytest.approx([0.878, 1.082], rel=1e-3)
    assert_allclose(plant.log().y, LVColumn(noise=0).log().y)
    with pytest.raises(framework.Error, match="load"):
        LVColumn(load=[1, 2, 3])
