"""A task that reads a log takes DataFrames and recordings from ``framework.run``."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

import framework
from framework import Recording

RANDOM = np.random.default_rng(0)
U = np.repeat(RANDOM.uniform(-1, 1, 40), 15)
Y = lfilter([0, 0.4], [1, -0.8], U) + RANDOM.normal(0, 0.01, len(U))
FRAME = pd.DataFrame({"t": 0.5 * np.arange(len(U)), "valve": U, "flow": Y})
COLUMNS = {"inputs": "valve", "outputs": "flow", "time": "t"}
RECORDING = Recording(U, Y, 0.5, inputs=["valve"], outputs=["flow"])


def study_of(data):
    """Return what a stranger's task is given for these data."""
    seen = []

    @dataclass
    class Look:
        def run_on(self, study):
            seen.append(study)
            return framework.Report(metrics={"stretches": len(study.recordings)})

    framework.run(task=Look(), data=data)
    return seen[0]


@pytest.mark.slow
def test_a_file_a_frame_and_a_recording_give_the_same_design(tmp_path):
    FRAME.to_csv(path := tmp_path / "rig.csv", index=False)
    sources = {
        "rig.csv": (path, COLUMNS),
        "from a DataFrame": {"path": FRAME, **COLUMNS},
        "from a Recording": RECORDING,
    }
    fits = []
    for ending, data in sources.items():
        report = framework.run(task="design", controller="arx", data=data)
        assert report.summary[0].endswith(ending)
        assert "No sample time" not in str(report)
        assert report.metrics["data/dt"] == 0.5
        fits.append(report.metrics["fit/flow"])
    assert fits[0] > 90
    assert fits == pytest.approx([fits[0]] * 3)


@pytest.mark.parametrize(
    ("data", "source", "stretches"),
    [
        ((FRAME, COLUMNS), "a DataFrame", 1),
        (([FRAME, FRAME], COLUMNS), "2 DataFrames", 2),
        ({"path": [FRAME, FRAME], **COLUMNS}, "2 DataFrames", 2),
        ({"path": RECORDING}, "a Recording", 1),
        ([RECORDING], "a Recording", 1),
        ((RECORDING, RECORDING), "2 Recordings", 2),
        ({"path": [RECORDING] * 3}, "3 Recordings", 3),
    ],
)
def test_every_form_of_data_is_read(data, source, stretches):
    study = study_of(data)
    assert (study.source, len(study.recordings), study.notes) == (source, stretches, [])
    assert study.recordings[-1].dt == 0.5
    assert_array_equal(study.recordings[-1].y[:, 0], Y)


def test_a_recording_is_shifted_only_on_request():
    early = Recording(U[:-1], Y[1:], 2.0, r=-U[:-1], excitation=U[:-1], d=Y[:-1] ** 2)
    assert study_of(early).recordings == [early]
    for shift in (True, "auto"):
        assert_array_equal(study_of((early, {"shift": shift})).recordings[0].y, early.y[:-1])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME, r"data=\(frame, {\"inputs\".* c2 'valve', c3 'flow'"),
        ((RECORDING, {"inputs": "valve"}), "'inputs' .* no meaning for a Recording"),
        ({"path": RECORDING, "reference": "sp"}, r"Recording\(r=...\)"),
        ((RECORDING, {"time": "t"}), r"Recording\(dt=...\)"),
        ((RECORDING, {"skip": 2}), r"'skip' .* Leave it out\.$"),
        ((RECORDING, {"shfit": True}), "Did you mean 'shift'"),
        ([RECORDING, FRAME], "cannot be pooled with files or DataFrames"),
        ([RECORDING, RECORDING.replace(dt=1.0)], "same channels and sample time"),
        ([RECORDING, RECORDING.replace(outputs=["level"])], "differ in names"),
        ([RECORDING, RECORDING.replace(r=Y)], "Only some of the recordings hold r"),
        ((U, Y), r"For arrays, use framework.Recording"),
        ([], "needs a log"),
    ],
)
def test_data_that_cannot_be_used_are_refused_with_a_remedy(data, message):
    with pytest.raises(framework.Error, match=message):
        framework.run(task="design", data=data)
