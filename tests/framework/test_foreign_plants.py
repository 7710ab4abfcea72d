"""What a plant that suggests nothing gets: a fitting test signal, warnings, and being closed."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import framework
from framework import Channel, testing


@dataclass
class Heater:
    """A lag whose sensor may be coarse, and which counts how often it is left open."""

    pole: float = 0.9
    high: float = 100.0
    quantum: float = 0.0
    fails_at: int = -1
    dt = 1.0
    outputs = ("temperature",)
    running = set()  # noqa: RUF012

    @property
    def inputs(self):
        low = -np.inf if self.high == np.inf else 0.0
        return (Channel("power", low=low, high=self.high, nominal=min(self.high / 2, 50.0)),)

    def reset(self, seed=0):
        self.running.add(id(self))
        self.x, self.sample, self.random = 0.0, 0, np.random.default_rng(seed)
        return np.array([20.0])

    def step(self, u):
        self.sample += 1
        if self.sample == self.fails_at:
            raise KeyboardInterrupt
        moved = self.pole * self.x + 0.05 * (u[0] - self.inputs[0].nominal)
        self.x = np.clip(moved, -1e4, 1e4)
        return np.array(
            [20 + (self.quantum * round(self.x / self.quantum) if self.quantum else self.x)]
        )

    def close(self):
        self.running.discard(id(self))


@pytest.mark.parametrize(("high", "amplitude"), [(100.0, 2.5), (0.2, 0.005), (np.inf, 1.0)])
def test_the_test_signal_is_sized_by_the_bounds(high, amplitude):
    power = framework.run(plant=Heater(high=high), controller="none").tables["recording"]["power"]
    assert np.std(power) == pytest.approx(amplitude, rel=0.1)


def test_an_amplitude_that_is_given_is_kept():
    report = framework.run(plant=Heater(), controller="none", excitation=("prbs", {"amplitude": 1}))
    assert np.ptp(report.tables["recording"]["power"]) == 2


@pytest.mark.parametrize("seed", range(5))
def test_data_that_run_away_are_told_from_those_of_a_slow_plant(seed):
    with pytest.warns(UserWarning, match="ran away exponentially"):
        framework.run(plant=Heater(pole=1.05), controller="none", seed=seed)
    with warnings.catch_warnings(action="error"):
        for pole in (0.5, 0.999, 1.0):
            framework.run(plant=Heater(pole=pole), controller="none", seed=seed)


def test_a_set_point_that_is_missed_for_lack_of_integral_action_is_said():
    step = {"plant": Heater(), "reference": {"shape": "step", "amplitude": 5}}
    with pytest.warns(
        UserWarning, match=re.escape('controller=("tpc", {"offset_free": True})')
    ) as said:
        missed = framework.run(controller=("tpc", {"r": 5}), **step)
    error = 25 - missed.tables["trajectory"]["temperature"][-1]
    assert f"settles {100 * error / 5:.0f} %" in str(said[0].message)
    with warnings.catch_warnings(action="error"):
        met = framework.run(controller=("tpc", {"r": 5, "offset_free": True}), **step)
        framework.run(controller=("tpc", {"r": 5}), plant=Heater())
    assert met.tables["trajectory"]["temperature"][-1] == pytest.approx(25, abs=0.01)


def test_a_coarse_sensor_conforms_and_a_dead_one_does_not():
    testing.check_plant(Heater(quantum=0.32))
    with pytest.raises(AssertionError, match="shows in the outputs"):
        testing.check_plant(Heater(quantum=1e6))
    assert not Heater.running


@pytest.mark.parametrize(
    "task", ["simulate", "linearity", ("compare", {"vary": {"pole": [0.8, 0.9]}})], ids=str
)
def test_every_plant_of_a_run_is_closed_however_it_ends(task):
    framework.run(plant=Heater(), controller="arx", task=task, samples=300)
    assert not Heater.running
    with pytest.raises(KeyboardInterrupt):
        framework.run(plant=Heater(fails_at=20), controller="arx", task=task, samples=300)
    assert not Heater.running


def test_a_plant_is_closed_when_no_controller_can_be_fitted():
    with pytest.raises(framework.Error):
        framework.run(plant=Heater(), controller="tpc", samples=5)
    assert not Heater.running


def test_a_plant_that_fails_to_close_loses_no_result():
    class Stuck(Heater):
        def close(self):
            self.running.clear()
            raise OSError("the port is busy")

    with pytest.warns(UserWarning, match="could not be closed: the port is busy"):
        assert "rms/temperature" in framework.run(plant=Stuck(), controller="none").metrics
