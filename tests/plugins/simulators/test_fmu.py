"""plant=fmu, on an FMU that the tests compile."""

import copy
import gc
import importlib.util
import pickle
import shutil
import tempfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.simulators import FMU
from framework._experiment.report import closed_loop_of
from framework.testing import check_plant
from tests.plugins.simulators.fmus import AS_STATE_SPACE, build, instances
from tests.support import read_metrics


@pytest.fixture(params=[2, 3], ids=["FMI 2", "FMI 3"])
def version(request):
    return request.param


@pytest.fixture
def path(tmp_path, version):
    return build(tmp_path, version)


def test_the_same_model_as_a_state_space_gives_the_same_closed_loop(path):
    # These are the options for which a state space, knowing its model, would suggest other values.
    suggested = {"past": 4, "future": 20, "affine": False, "u_scale": 1, "y_scale": 1}
    common = {
        "controller": ("arx", {"offset_free": True, "r": 0.01, **suggested}),
        "excitation": ("prbs", {"amplitude": 0.5}),
        "reference": {"shape": "step", "amplitude": 5.0},
        "samples": 300,
        "duration": 60,
    }
    options = {"path": path, "parameters": {"gain": 3}}
    ours = closed_loop_of(framework.run(plant=("fmu", options), **common))
    theirs = closed_loop_of(framework.run(plant=("state_space", AS_STATE_SPACE), **common))
    assert theirs.u.max() == 4, "The bound from the file must be active."
    assert_allclose(ours.u, theirs.u, atol=1e-6)
    assert_allclose(ours.y, theirs.y, atol=1e-6)
    assert_allclose(ours.y[-1], 5, atol=0.05)


def test_names_units_limits_and_sample_time_come_from_the_file(path):
    plant = FMU(path=path)
    assert [(c.name, c.unit, c.low, c.high) for c in plant.inputs] == [
        ("u[1]", "V", -2, 4),
        ("u[2]", "V", -2, 4),
    ]
    assert [(c.name, c.unit) for c in plant.outputs] == [("y[1]", "m"), ("y[2]", "m")]
    assert plant.dt == 0.5
    check_plant(plant)
    assert instances(path)[1] == 0


def test_channels_are_chosen_by_name_and_an_input_is_held_within_its_limits(path):
    plant = FMU(path=path, input_names=["u[2]"], output_names=["y[2]", "y[1]"], dt=1, substeps=3)
    plant.reset()
    assert_allclose(plant.step(100.0), [4 * -np.expm1(-1 / 5), 2 * -np.expm1(-1 / 2)])


def test_it_can_settle_at_an_operating_point(path):
    assert_allclose(FMU(path=path, u_op=[2, 0], settle=200).reset(), [2, 1])


def test_a_fixed_step_size_is_kept(tmp_path, version):
    path = build(tmp_path, version, variable=False)
    assert FMU(path=path, dt=2)._substeps == 4
    with pytest.raises(framework.Error, match=r"fixed steps of 0\.5 s"):
        FMU(path=path, dt=0.7)


@pytest.mark.slow
def test_the_command_needs_no_other_option(path, command):
    shutil.copy(path, "model.fmu")
    done = command("plant=fmu plant.path=model.fmu controller=cautious_arx hydra.run.dir=first")
    assert done.error is None
    assert read_metrics("first")["diverged"] == 0
    assert instances(path)[1] == 0


class Failing:
    def __init__(self, error, when):
        self.error, self.when = error, when

    def fit(self, recording):
        if self.when == "fit":
            raise self.error
        return self

    def reset(self):
        pass

    def step(self, y, reference=None):
        raise self.error


@pytest.mark.parametrize("when", ["fit", "step"])
@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_the_instance_and_its_files_are_freed_however_a_run_ends(
    path, error, when, tmp_path, monkeypatch
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    plant = FMU(path=path)
    with pytest.raises((error, framework.Error)):
        framework.run(plant=plant, controller=Failing(error, when), samples=50)
    assert instances(path) == (1 if when == "fit" else 2, 0)
    assert not list(tmp_path.glob("fmu-*"))


@pytest.mark.slow
def test_a_plant_that_is_dropped_frees_its_instance(path):
    FMU(path=path).reset()
    gc.collect()
    assert instances(path) == (1, 0)


def test_a_refused_step_is_a_divergence(path):
    plant = "fmu", {"path": path, "parameters": {"most": 0.5}}
    run = closed_loop_of(framework.run(plant=plant, controller="arx", samples=200))
    assert "the FMU could not go on" in run.divergence
    assert instances(path)[1] == 0


def test_a_running_plant_can_be_copied(path):
    plant = FMU(path=path)
    plant.reset()
    expected = plant.step([1, 0])
    for other in copy.deepcopy(plant), pickle.loads(pickle.dumps(plant)):
        other.reset()
        assert_allclose(other.step([1, 0]), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_names": ["valve"]}, "has no input 'valve'.* Its inputs are u"),
        ({"input_names": ["gain"]}, "has no input 'gain'"),
        ({"output_names": ["y[3]"]}, r"has no output 'y\[3\]'"),
        ({"parameters": {"gian": 2}}, "has no parameter 'gian'. Did you mean 'gain'"),
        ({"parameters": {"gain": -1}}, "from 0 to inf, and not -1"),
        ({"parameters": {"gain": "high"}}, "and not 'high'"),
        ({"parameters": {"gain": float("nan")}}, "nan"),
        ({"u_op": 9}, "9"),
    ],
)
def test_a_wrong_variable_is_named(path, options, message):
    with pytest.raises(framework.Error, match=message):
        FMU(path=path, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "ModelExchange"}, "for model exchange.* Export it for co-simulation"),
        ({"platform": "win32"}, "no binary for this system .* only for win32"),
    ],
)
def test_an_fmu_that_cannot_run_here_says_why(tmp_path, version, options, message):
    with pytest.raises(framework.Error, match=message):
        FMU(path=build(tmp_path, version, **options))


def test_other_files_are_refused(tmp_path):
    with pytest.raises(framework.Error, match="There is no file"):
        FMU(path=str(tmp_path / "model.fmu"))
    (tmp_path / "model.fmu").write_text("model")
    with pytest.raises(framework.Error, match="is no FMU"):
        FMU(path=str(tmp_path / "model.fmu"))


@pytest.mark.parametrize(
    ("plant", "options"), [("fmu", {"path": "a.fmu"}), ("gymnasium", {"id": "A"}), ("kundur", {})]
)
def test_a_missing_extra_is_named(plant, options, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(framework.Error, match=rf'pip install "\.\[{plant}\]"'):
        framework.create("plant", plant, **options)
