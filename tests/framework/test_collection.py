"""Recording in closed loop."""

import dataclasses

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import framework
from framework._tasks.assembly import assemble
from tests.support import PROPORTIONAL, read_metrics, read_table

UNSTABLE = {"num": [0, 0.1], "den": [1, -1.05]}


def experiment(initial=None, excite="input", **plant):
    return framework.Experiment(
        plant=framework.create("plant", "transfer_function", noise=0.01, **plant),
        excitation=framework.create("excitation", "prbs"),
        controller=framework.create("controller", "none"),
        initial_controller=initial,
        excite=excite,
        samples=400,
    )


def proportional():
    return framework.create("controller", "pid", kp=2)


@pytest.mark.filterwarnings("error")
def test_the_signal_goes_to_the_input_or_the_reference():
    plant = {**UNSTABLE, "u_op": 40, "y_op": 300, "load": 5}
    at_input = experiment(proportional(), "input", **plant).record()
    assert_array_equal(at_input.r, 300)
    assert_allclose(at_input.u, 40 + 2 * (300 - at_input.y) + at_input.excitation)
    at_reference = experiment(proportional(), "reference", **plant).record()
    assert at_reference.excitation is None
    assert_allclose(at_reference.r, 300 + at_input.excitation)
    assert_allclose(at_reference.u, 40 + 2 * (at_reference.r - at_reference.y))


def test_an_open_loop_recording_knows_its_excitation():
    recording = experiment(u_op=3).record()
    assert recording.r is None
    assert_allclose(recording.u, 3 + recording.excitation)
    with pytest.raises(framework.Error, match="excitation must have the shape of u"):
        framework.Recording(recording.u, recording.y, excitation=recording.u[1:])


def test_bounds_hold_and_the_controller_is_told_its_share():
    class Pushing:
        def reset(self):
            self.told = []

        def step(self, y, reference):
            return 0.5

        def applied(self, u):
            self.told.append(*u)

    controller = Pushing()
    recording = experiment(u_min=-1, u_max=1.25).record(under=controller)
    assert set(recording.u.ravel()) == {-0.5, 1.25}
    assert controller.told == [0.25] * np.count_nonzero(recording.u == 1.25)


def test_a_data_driven_controller_first_learns_from_other_data():
    trial = experiment(framework.create("controller", "tpc", r=0.01), "reference")
    trial.excitation = framework.create("excitation", "white_noise")
    recording = trial.record()
    assert np.std(recording.y - recording.r) < 0.3 * np.std(recording.r)
    assert_array_equal(trial.record().u, recording.u)
    assert not np.array_equal(dataclasses.replace(trial, seed=1).record().u, recording.u)


def test_a_controller_that_does_not_stabilise_is_named():
    weak = framework.create("controller", "pid", kp=0.1)
    with pytest.warns(UserWarning, match="under the controller 'pid'.*must stabilise"):
        experiment(weak, **UNSTABLE).record()


def test_a_strangers_controller_collects_data_for_a_predictive_one(command, install_plugin):
    install_plugin("stranger", PROPORTIONAL)
    line = (
        "plant=transfer_function plant.den=[1,-1.05] plant.noise=0.01 samples=1000 controller=arx "
        "initial_controller=proportional initial_controller.gain=2 hydra.run.dir=run"
    )
    with pytest.warns(UserWarning, match="open loop"):
        assert "in closed loop under proportional" in command(line).out
    assert read_metrics("run")["tail_rms/y1"] < 0.1
    data = read_table("run/recording.csv")
    assert_allclose(data["u1"], data["excitation/u1"] - 2 * data["y1"], atol=1e-12)


@pytest.mark.slow
def test_the_grid_that_is_unstable_is_held_by_a_model_based_controller(command):
    line = "plant.pss_off=75 initial_controller=modal_residue hydra.run.dir=run"
    assert command(line).error is None
    assert read_metrics("run")["tail_rms/P"] < 0.01


@pytest.mark.parametrize("initial", ["pid", "arx initial_controller.solver=daqp"])
def test_the_configuration_resolves_to_itself(command, initial):
    text = command(f"controller=vdft initial_controller={initial} --cfg job").out
    configuration = yaml.safe_load(text)
    del configuration["tracking"]
    assert configuration["excite"] == "reference"
    assert assemble(configuration).configuration() == configuration


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("initial_controller=pdi", "Did you mean 'pid'"),
        ("initial_controller.kp=2", "Add initial_controller=NAME"),
        ("initial_controller=pid", "single loop"),
        ("controller=vdft initial_controller=pid initial_controller.kq=2", "Unknown option 'kq'"),
        (
            "plant=state_space plant.C=[[1,0],[0,1]] initial_controller=none excite=reference",
            "as many outputs as inputs",
        ),
    ],
)
def test_mistakes_are_refused(command, line, message):
    assert message in command(line).error
