"""Remedies are given in the words of the interface that the user called."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import framework
from framework._experiment.log_study import worded
from framework._tasks.assembly import assemble
from framework._tasks.notebook import as_given
from tests.design import design, save
from tests.loops import Tf, signals

LAG = Tf(np.array([0, 0.3]), np.array([1, -0.8]))
PI = Tf(np.array([1.2, -1.0]), np.array([1, -1.0]))
U, Y, R = signals(np.repeat(np.random.default_rng(0).normal(size=20), 60), LAG, PI, noise=0.05)
FILE = {"path": "data.dat", "inputs": "u", "outputs": "y"}
RECORDING = framework.Recording(U, Y)


def study_for(from_python=True, **choices):
    return assemble(as_given({"task": "design", "data": FILE} | choices), from_python).study


def assert_worded(study, text, expected):
    assert worded(study, text) == expected
    assert worded(study, expected) == expected


@pytest.mark.parametrize(
    ("command_line", "python"),
    [
        ("data.shift=false", 'data={"shift": False}'),
        ("data.reference=COLUMN", 'data={"reference": "COLUMN"}'),
        ("data.disturbances=[outdoor,wind]", 'data={"disturbances": ["outdoor", "wind"]}'),
        ("\"data.inputs=['Heater [1]']\"", "data={\"inputs\": ['Heater [1]']}"),
        ("controller.r=1.4e-3", 'controller={"r": 1.4e-3}'),
        ("controller.future", 'controller={"future": ...}'),
        ("controller=vdft", 'controller="vdft"'),
        ("controller=tpc controller.r=2 controller.q=-1", 'controller=("tpc", {"r": 2, "q": -1})'),
        ("controller.model={num:[0,1]}", 'controller={"model": {"num": [0, 1]}}'),
        ("task.refit=true", 'task=("design", {"refit": True})'),
        ("task=identify duration=SECONDS", 'task="identify", duration=SECONDS'),
        ("reference.shape=sine", 'reference={"shape": "sine"}'),
    ],
)
@pytest.mark.parametrize("sentence", ["Set {}.", "The plant's lag ({}) isn't 'y', so {}, then."])
def test_a_setting_stays_on_the_command_line_and_is_an_argument_in_python(
    command_line, python, sentence
):
    text = sentence.replace("{}", command_line)
    assert_worded(study_for(from_python=False), text, text)
    assert_worded(study_for(), text, sentence.replace("{}", python))


def test_the_arguments_do_what_the_settings_do():
    study = study_for(controller="tpc")
    text = worded(study, "controller.r=0.25 task.refit=true duration=30 data.shift=false")
    arguments = eval(f"dict({text})")
    job = assemble(as_given(arguments | {"data": FILE | arguments["data"]}))
    assert type(job.study.controller) is type(study.controller)
    assert (job.study.controller.r, job.task.refit) == (0.25, True)
    assert (job.study.duration, job.study.data.shift) == (30, False)


@pytest.mark.parametrize(
    ("setting", "argument"),
    [
        ("data.reference=COLUMN", "Recording(r=...)"),
        ("data.excitation", "Recording(excitation=...)"),
        ("data.disturbances=[outdoor]", "Recording(d=...)"),
        ("data.shift=true", 'data=(recording, {"shift": True})'),
    ],
)
def test_a_recording_has_no_columns_to_choose(setting, argument):
    assert_worded(study_for(data=RECORDING), f"Give {setting}.", f"Give {argument}.")


@pytest.mark.parametrize("from_python", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "Choose among c1 'data.shift=false', c2 'set shift=true' and c3 'Recording(r=...)'.",
        "The input 'Bob's controller.r' is constant, and 'task=a b' too.",
        "Cannot read data.dat. See controller.c, data.png and /logs/data.time.",
        "The PID has dt=2, and lags=5 gives 11 equations.",
        "Give a path, and move the input. Lower the gains.",
    ],
)
def test_names_and_plain_statements_are_left_alone(text, from_python):
    assert worded(study_for(from_python, controller="vdft"), text) == text


@pytest.mark.parametrize(
    ("controller", "own", "command_line"),
    [
        ("arx", "Set decimal=point or decimal=comma", "data.decimal=point or data.decimal=comma"),
        ("arx", "Choose one with sheet=NAME.", "with data.sheet=NAME."),
        ("arx", "If a name looks wrong, set encoding.", "set data.encoding."),
        ("arx", "If so, give dt instead of time.", "give data.dt instead of data.time."),
        ("vrft", "With noisy data, use estimator=instrumental.", "use controller.estimator=instr"),
        ("vdft", "Choose one with its option input=NAME.", "option controller.input=NAME."),
        ("vdft", "Record more, or lower lags to 7 at most.", "lower controller.lags to 7"),
        ("volterra_imc", "Sample more slowly, or set memory.", "set controller.memory."),
    ],
)
def test_options_of_the_reader_and_the_controller_get_their_group(controller, own, command_line):
    assert command_line in worded(study_for(False, controller=controller), own)


def test_a_component_that_is_not_installed_takes_options_in_its_constructor():
    @dataclass
    class Strict:
        limit: float = 1.0

        def run_on(self, study):
            raise framework.Diverged("Set task.limit=2.")

    with pytest.raises(framework.Diverged, match=re.escape("Set Strict(limit=2).")):
        framework.run(task=Strict(), data=RECORDING)


@pytest.mark.slow
def test_a_closed_loop_without_its_reference_is_refused_in_each_interface(command):
    said = design(command, save("loop.csv", U, Y), "controller=vdft").said
    assert "data.reference=COLUMN" in said
    assert "Recording(" not in said
    with pytest.raises(framework.Error, match=r'data={"reference":\s+"COLUMN"}'):
        framework.run(task="design", controller="vdft", data=FILE | {"path": "loop.csv"})
    with pytest.raises(framework.Error, match=re.escape("Recording(r=...)")):
        framework.run(task="design", controller="vdft", data=RECORDING)
    with pytest.raises(framework.Error, match=re.escape("Recording(r=...)")):
        framework.create("controller", "vdft").fit(RECORDING)


def test_the_note_on_a_shift_names_the_option_of_each_interface():
    u, y, _ = signals(np.random.default_rng(0).normal(size=300), LAG, noise=0.01)
    frame = pd.DataFrame({"u": u[:-1], "y": y[1:]})
    with pytest.warns(UserWarning, match="set shift=false"):
        framework.read_recording(frame, "u", "y")
    data = FILE | {"path": frame}
    assert study_for(False, data=data).notes[0].endswith("set data.shift=false.")
    assert study_for(data=data).notes[0].endswith('set data={"shift": False}.')
