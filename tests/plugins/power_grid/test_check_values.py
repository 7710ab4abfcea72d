"""The grid against values from other implementations of the same equations, and from ANDES 2.0."""

import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.power_grid import _layout
from ddc_plugins.power_grid._parts import Grid
from ddc_plugins.power_grid._power_flow import solve_power_flow
from ddc_plugins.power_grid._simulation import Simulation
from tests.support import ROOT


def eigenvalues(grid):
    simulation, u, h = Simulation(grid), np.zeros(3), 1e-6
    x = simulation.state
    columns = [simulation.rates(x + d, u) - simulation.rates(x - d, u) for d in h * np.eye(len(x))]
    return np.linalg.eigvals(np.array(columns).T / (2 * h))


def assert_has_eigenvalues(grid, expected, tolerance):
    found = eigenvalues(grid)
    for value in expected:
        error = found[np.argmin(np.abs(found - value))] - value
        assert max(abs(error.real), abs(error.imag)) <= tolerance


def two_areas(**changes):
    """Kundur's example 12.6, without governors."""
    generators = [
        dataclasses.replace(
            each, machine=dataclasses.replace(each.machine, droop=math.inf, **changes)
        )
        for each in _layout.generators("A", 1, without_pss=())
    ]
    return Grid(
        generators=tuple(generators),
        branches=_layout.branches("A", corridor_km=110.0),
        loads=_layout.loads("A", bus_9_mw=1767.0),
        slack="G3",
        tie="A7-A8",
    )


def respond(u, **options):
    plant = framework.create("plant", "four_area", **options)
    return np.array([plant.reset(0), *map(plant.step, u[:-1])])


@pytest.mark.parametrize(
    ("copy", "magnitudes", "degrees"),
    [
        (
            "A",
            [1.03, 1.01, 1.03, 1.01, 1.0095, 0.9857, 0.9746, 0.9806, 1, 0.9997, 1.0151],
            [17.48, 7.76, 0, -9.76, 11.04, 1.03, -7.23, -15.97, -24.44, -16.40, -6.46],
        ),
        (
            "B",
            [1.03, 1.01, 1.03, 1.01, 1.0095, 0.9857, 0.9746, 0.9806, 1, 0.9994, 1.0148],
            [4.35, -5.36, -12.73, -22.81, -2.09, -12.09, -20.36, -29.10, -37.57, -29.45, -19.32],
        ),
    ],
)
def test_bus_voltages(copy, magnitudes, degrees):
    flow = solve_power_flow(_layout.four_areas(50))
    voltage = [flow.voltage[f"{copy}{bus}"] for bus in range(1, 12)]
    assert_allclose(np.abs(voltage), magnitudes, rtol=0, atol=5e-5)
    assert_allclose(np.angle(voltage, deg=True), degrees, rtol=0, atol=5e-3)


def test_generation_and_tie_flow():
    grid = _layout.four_areas(50)
    power = solve_power_flow(grid).generation
    assert 100 * power["A3"].real == pytest.approx(705.87, abs=5e-3)
    mvar = [100 * power[each.bus].imag for each in grid.generators + grid.stations]
    expected = [165.9, 188.5, 131.8, 103.1, 165.9, 188.5, 135.5, 104.8, 60.0, 104.7]
    assert mvar == pytest.approx(expected, abs=0.05)
    assert 100 * Simulation(grid)._filters["mean"][1:] == pytest.approx([196.08, -37.68], abs=5e-3)


def test_start_values_of_generator_1():
    simulation = Simulation(_layout.four_areas(50))
    x, machine = simulation.machine_states[0], simulation._machines[0]
    found = [x[name] for name in ("angle", "eq1", "ed1", "flux_d", "flux_q")]
    found += [machine["field_setpoint"], machine["power_setpoint"]]
    assert found == pytest.approx(
        [1.0703, 0.9395, 0.4838, 0.8743, 0.6310, 1.9177, 0.7793], abs=5e-5
    )


@pytest.mark.parametrize(
    ("channel", "after_one_sample", "after_one_second"),
    [
        (0, [0.00358, 0.02703, -0.02641], [0.00747, 0.25502, -0.03163]),
        (1, [0.00044, -0.00729, 0.02547], [-0.00037, -0.18728, 0.03901]),
        (2, [0.00035, -0.01977, -0.00784], [-0.00013, -0.10890, -0.01083]),
    ],
)
def test_step_responses(channel, after_one_sample, after_one_second):
    y = respond(np.tile(0.01 * np.eye(3)[channel], (11, 1)), scenario="none")
    assert_allclose(y[[1, 10]], [after_one_sample, after_one_second], rtol=0, atol=5e-6)


@pytest.mark.parametrize(
    ("pss_off", "hertz", "damping"),
    [
        (
            0,
            [0.431, 0.737, 0.823, 1.338, 1.339, 1.404, 1.419],
            [15.75, 15.20, 16.22, 24.8, 24.8, 23.4, 23.4],
        ),
        (
            25,
            [0.442, 0.741, 0.822, 1.246, 1.247, 1.402, 1.418],
            [8.99, 9.62, 13.65, 20.0, 20.0, 23.3, 23.4],
        ),
        (
            50,
            [0.440, 0.732, 0.817, 1.160, 1.160, 1.399, 1.416],
            [0.19, 7.18, 13.22, 9.1, 9.1, 23.3, 23.4],
        ),
        (
            75,
            [0.441, 0.737, 0.822, 1.159, 1.159, 1.292, 1.319],
            [-0.69, 2.78, 4.61, 9.0, 9.0, 17.6, 19.6],
        ),
    ],
)
def test_modes(pss_off, hertz, damping):
    values = eigenvalues(_layout.four_areas(pss_off))
    swinging = values[(values.imag > 1) & (-values.real < 0.3 * np.abs(values))]
    swinging = swinging[np.argsort(swinging.imag)]
    percent = -100 * swinging.real / np.abs(swinging)
    assert swinging.imag / (2 * np.pi) == pytest.approx(hertz, abs=5e-4)
    assert percent[:3] == pytest.approx(damping[:3], abs=5e-3)
    assert percent[3:] == pytest.approx(damping[3:], abs=5e-2)


def test_two_area_power_flow():
    flow = solve_power_flow(two_areas())
    assert 100 * flow.generation["A3"].real == pytest.approx(719.09, abs=5e-3)
    mvar = [100 * flow.generation[f"A{bus}"].imag for bus in (1, 2, 3, 4)]
    assert mvar == pytest.approx([185.0, 234.6, 176.0, 202.1], abs=0.05)
    magnitudes = [abs(flow.voltage[f"A{bus}"]) for bus in (7, 8, 9)]
    assert magnitudes == pytest.approx([0.9610, 0.9486, 0.9714], abs=5e-5)


@pytest.mark.parametrize(
    ("changes", "expected", "tolerance"),
    [
        ({"exciter_gain": 0.0}, [-0.0921 + 3.4094j, -0.5759 + 6.8068j, -0.5787 + 7.0297j], 1e-4),
        ({"pss_gain": 0.0}, [0.0140 + 3.8288j, -0.6610 + 7.1786j, -0.6593 + 7.4011j], 1e-4),
        # The stabiliser of ANDES has a fast filter that cannot be switched off.
        ({}, [-0.7140 + 3.7948j, -2.1543 + 8.2415j, -2.2368 + 8.5927j], 4e-3),
    ],
    ids=["manual excitation", "fast exciter", "with stabilisers"],
)
def test_two_area_eigenvalues_agree_with_andes(changes, expected, tolerance):
    assert_has_eigenvalues(two_areas(**changes), expected, tolerance)


def test_four_areas_without_the_link_agree_with_andes():
    grid = dataclasses.replace(_layout.four_areas(50), stations=())
    assert_has_eigenvalues(grid, [-0.1599 + 2.4373j, -0.5016 + 4.4497j, -0.7317 + 4.8635j], 1e-3)


def test_trajectories_agree_with_an_independent_implementation():
    path = ROOT.parent / "shared" / "methods" / "four-area-records.npz"
    if not path.exists():
        pytest.skip("the reference trajectories are not part of this repository")
    stored = np.load(path)
    assert_allclose(respond(stored["u_clean"], scenario="none"), stored["y_clean"], atol=1e-9)
    assert_allclose(respond(stored["u_trip_tpc"]), stored["y_trip_tpc"], atol=1e-9)
    assert_allclose(respond(np.zeros((600, 3))), stored["y_trip_open"], atol=1e-9)
