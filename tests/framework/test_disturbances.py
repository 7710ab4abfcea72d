"""Measured disturbances from a plant or a log, through the tasks."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import framework
from framework import testing
from tests.design import design
from tests.rooms import D_OP, Room, lag
from tests.support import ROOT, read_metrics, read_table

ROOM = Room(lag(2, 8, 1), lag(1, 12, 4))
COLUMNS = "data.inputs=[u] data.outputs=[y] data.disturbances=[outdoor] data.time=t"
SHARED = ROOT.parent / "shared/cases/measured_disturbance.csv"


@dataclass
class Windy:
    """y(k+1) = 0.8 y(k) + u(k) + wind(k), where the wind is a fixed sequence."""

    rows: int = 1
    lost: int = -1

    dt: ClassVar = 1.0
    inputs: ClassVar = ["u"]
    outputs: ClassVar = ["y"]
    disturbances: ClassVar = [framework.Channel("wind", "m/s")]
    wind: ClassVar = np.random.default_rng(0).normal(size=2000)

    def reset(self, seed):
        self._k, self._y = 0, 0.0
        return self._y

    def step(self, u):
        self._k, self._y = self._k + 1, 0.8 * self._y + u[0] + self.wind[self._k]
        return self._y

    def measure_disturbances(self):
        return np.nan if self._k == self.lost else self.wind[self._k : self._k + self.rows]


@dataclass
class FeedbackAlone:
    def fit(self, recording):
        assert recording.d is None
        return self

    def reset(self):
        self.seen = []

    def step(self, y, reference=None):
        return -0.5 * y


class Cancelling(FeedbackAlone):
    def fit(self, recording):
        assert_array_equal(recording.d[:, 0], Windy.wind[: len(recording)])
        return self

    def step(self, y, reference=None, disturbance=None):
        self.seen.append(np.shape(disturbance))
        return -np.ravel(disturbance)[:1]


@pytest.mark.parametrize(("rows", "shape"), [(1, (1,)), (4, (4, 1))])
def test_a_plugin_that_asks_for_the_disturbance_gets_it_in_time(rows, shape):
    experiment = framework.Experiment(
        plant=Windy(rows),
        excitation=framework.create("excitation", "prbs"),
        controller=Cancelling(),
    )
    run = experiment.run(*experiment.fit(experiment.record()))
    assert not run.y.any()
    assert set(run.controller.seen) == {shape}
    assert_array_equal(run.d[:, 0], Windy.wind[:300])


def test_a_plugin_that_does_not_ask_runs_on_feedback_and_the_user_is_told():
    with pytest.warns(UserWarning, match="cannot use measured disturbances, so it ignores 'wind'"):
        assert not framework.run(plant=Windy(), controller=FeedbackAlone()).metrics["diverged"]


@pytest.mark.parametrize("initial", [None, "pid", "arx"])
@pytest.mark.filterwarnings("ignore:The controller 'pid' cannot")
def test_a_predictive_controller_cancels_a_plants_disturbance(initial):
    report = framework.run(
        plant=Windy(), controller="arx", initial_controller=initial, predictor="arx"
    )
    alone = framework.run(plant=Windy(), controller=("arx", {"feedforward": False}))
    assert report.metrics["rms/y"] < 0.1 * alone.metrics["rms/y"]
    assert report.metrics["fit/y"] > 99.9


def test_a_value_that_the_plant_loses_is_held_in_the_tables():
    wind = framework.run(plant=Windy(lost=7), controller="arx").tables["trajectory"]["wind"]
    assert_array_equal(wind[6:9], Windy.wind[[6, 6, 8]])


def test_a_controller_that_was_fitted_without_them_is_not_given_them():
    experiment = framework.Experiment(
        plant=Windy(),
        excitation=framework.create("excitation", "prbs"),
        controller=framework.create("controller", "arx"),
    )
    assert not experiment.run(*experiment.fit(experiment.record().replace(d=None))).diverged


@pytest.mark.parametrize("name", ["pid", "vdft", "vrft", "volterra_imc"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_built_in_that_cannot_use_them_says_so(name):
    controller = framework.create("controller", name)
    with pytest.warns(UserWarning, match=f"'{name}' cannot use measured disturbances"):
        controller.fit(ROOM.record(np.random.default_rng(0)))
    with pytest.raises(framework.Error, match=f"'{name}' cannot use measured disturbances"):
        controller.step(21.0, 21.0, disturbance=D_OP)


def test_a_plant_with_them_and_the_built_ins_on_it_conform():
    testing.check_plant(Windy())
    testing.check_controller("arx", plant=Windy())
    testing.check_predictor("arx", plant=Windy())


@pytest.mark.slow
def test_the_preset_shows_what_feedforward_gains(command):
    peaks = []
    for each in ("true", "false"):
        line = f"experiment=feedforward controller.feedforward={each} hydra.run.dir=_{each}"
        assert command(line).error is None
        table = read_table(f"_{each}/trajectory.csv")
        peaks.append(np.abs(table["room"][table["outdoor"] < 5] - 21).max())
    assert peaks[0] < 0.25 * peaks[1]
    assert set(table["outdoor"]) == {5, 0}
    assert np.ptp(read_table("_true/recording.csv")["outdoor"]) > 10


def test_a_linear_plant_splits_its_inputs():
    options = {"A": 0.5, "B": [[1, 2, 3]], "C": 1, "load": [0, 1, 0], "load_start": 1}
    plant = framework.create("plant", "state_space", disturbance_inputs=["u2"], **options)
    assert [each.name for each in plant.inputs + plant.disturbances] == ["u1", "u3", "u2"]
    assert_array_equal(plant.linearise().b, [[1, 3]])
    seen = [(plant.measure_disturbances()[0], plant.step([1, 1])[0]) for _ in range(2)]
    assert seen == [(0, 4), (1, 8)]
    testing.check_plant(plant)
    for names, cause in [(["u4"], "names 'u4'"), (["u1", "u2", "u3"], "none is left")]:
        with pytest.raises(framework.Error, match=cause):
            framework.create("plant", "state_space", disturbance_inputs=names, **options)


def save(data, name="room.csv"):
    table = np.column_stack([np.arange(len(data)), data.u, data.d, data.y])
    np.savetxt(name, table, delimiter=",", header="t,u,outdoor [C],y", comments="")
    return name


@pytest.mark.slow
def test_a_design_from_a_log_holds_on_the_true_room(command):
    path = save(ROOM.record(np.random.default_rng(1)))
    alone = design(command, path)
    peak = ROOM.peak(framework.load("run/controller.npz"), told=False)
    done = design(command, path, columns=COLUMNS)
    assert done.codes == set()
    assert done.metrics["fit/y"] > 95 > alone.metrics["fit/y"]
    assert ROOM.peak(framework.load("run/controller.npz")) < 0.25 * peak
    assert 'd[0]: "outdoor [C]"' in Path("run/controller.c").read_text()
    assert read_table("run/recording.csv").dtype.names == ("time", "u", "y", "outdoor")
    assert "the same as in the original" in command("repeat run").out


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vdft", "volterra_imc"])
def test_a_design_says_if_its_controller_cannot_use_them(name, command):
    path = save(Room(lag(2, 1, 0), lag(0.2, 3, 2)).record(np.random.default_rng(1)))
    done = design(command, path, f"controller={name}", COLUMNS)
    assert done.error is None
    assert f"'{name}' cannot use measured disturbances, so it ignores 'outdoor'" in done.said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (np.arange(1500) > 500, "quiet_disturbance"),
        (np.sin(np.arange(1500) / 15).round(2), "sinusoidal_disturbance"),
    ],
)
def test_a_disturbance_that_shows_little_is_a_doubt(change, doubt, command):
    data, d = ROOM.record(np.random.default_rng(1)), D_OP + change
    noise = 0.01 * np.random.default_rng(2).normal(size=1500)
    path = save(data.replace(d=d, y=ROOM.respond(data.u[:, 0], d) + noise))
    done = design(command, path, columns=COLUMNS)
    assert done.metrics["supported"] == 1
    assert doubt in done.codes


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_gaps_and_the_shift_keep_the_disturbance_in_its_row(tmp_path):
    data = ROOM.record(np.random.default_rng(1), 50)
    path = save(data, tmp_path / "room.csv")
    lines = path.read_text().splitlines()
    lines[21] = "20,50,,21"
    path.write_text("\n".join(lines))
    first, second = framework.read_recording(path, "u", "y", disturbances="outdoor", shift=True)
    assert_allclose(np.vstack([first.d, second.d]), np.delete(data.d, [0, 20, 21], axis=0))
    assert first.disturbances == (framework.Channel("outdoor", "C"),)
    with pytest.raises(framework.Error, match="chosen twice"):
        framework.read_recording(path, "u", "y", disturbances="u")


@pytest.mark.slow
def test_the_effect_of_a_disturbance_is_no_evidence_that_the_input_acts(command):
    path = save(Room(lag(0, 8, 1), lag(1, 12, 4)).record(np.random.default_rng(1)))
    done = design(command, path, columns=COLUMNS)
    assert done.metrics["fit/y"] > 90
    assert done.metrics["supported"] == 0
    assert "no_response" in done.codes


@pytest.mark.slow
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_timing_of_a_row_is_told_under_a_strong_disturbance(late, seed, command):
    data = Room(lag(1, 5, 0), lag(5, 5, 1)).record(np.random.default_rng(seed))
    path = save(data[:-1].replace(y=data.y[1:]) if late else data)
    # The reader decides this, so the cheapest task and model will do.
    command(f"task=identify identifier=arx data.path={path} {COLUMNS} hydra.run.dir=run")
    assert read_metrics("run")["data/shifted"] == late


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.exists(), reason="the log of the room is not here")
def test_the_weather_is_not_moved(command):
    columns = "data.inputs=[heater] data.outputs=[room] data.disturbances=[outdoor] data.time=time"
    assert design(command, SHARED, columns=columns).error is None
    assert framework.load("run/controller.npz").step(21, 21, disturbance=5).shape == (1,)
    assert read_metrics("run")["fit/room"] > 95
