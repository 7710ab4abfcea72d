import numpy as np
import pytest

import framework
from framework import Channel, Recording, as_recordings

TALL = np.arange(20.0).reshape(10, 2)


def test_a_flat_array_is_one_float_channel():
    recording = Recording(u=[1, 2, 3], y=np.ones((3, 2), dtype=np.float32), dt=0.1)
    assert (recording.u.shape, len(recording), recording.r) == ((3, 1), 3, None)
    assert recording.u.dtype == recording.y.dtype == np.float64
    assert [each.name for each in recording.inputs + recording.outputs] == ["u1", "y1", "y2"]


def test_the_arrays_are_its_own():
    u = TALL.copy()
    recording = Recording(u, TALL)
    u[0] = np.nan
    assert recording.u[0, 0] == 0
    with pytest.raises(ValueError, match="read-only"):
        recording.u[0] = 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"u": TALL.T, "y": TALL.T}, "transposed"),
        ({"y": TALL.T}, r"y has shape \(2, 10\).*transposed"),
        ({"y": TALL[1:]}, "u has 10 samples and y has 9"),
        ({"y": np.where(TALL == 7, np.nan, TALL)}, "y holds 1 NaN.*row 3, column 1"),
        ({"u": np.ma.masked_equal(TALL, 7)}, "u holds 1 NaN"),
        ({"u": TALL + np.inf}, "infinite"),
        ({"u": TALL * 1j}, "real numbers"),
        ({"u": ["a"] * 10}, "real numbers"),
        ({"u": []}, "shape"),
        ({"r": TALL[:, 0]}, "r must have the shape of y"),
        ({"dt": 0}, "dt must be a positive"),
        ({"dt": np.nan}, "dt must be a positive"),
        ({"inputs": ["a"]}, "1 are named"),
        ({"inputs": ["a", "y1"]}, "name of its own"),
    ],
)
def test_bad_data_are_refused(arguments, cause):
    with pytest.raises(framework.Error, match=cause):
        Recording(**{"u": TALL, "y": TALL} | arguments)


@pytest.mark.parametrize(
    "data",
    [
        [],
        TALL,
        [Recording(TALL, TALL), Recording(TALL, TALL, dt=2)],
        [Recording(TALL, TALL), Recording(TALL, TALL[:, 0])],
    ],
)
def test_only_matching_recordings_pool(data):
    with pytest.raises(framework.Error, match="ecording"):
        as_recordings(data)


@pytest.mark.parametrize("limits", [{"low": 1, "high": 0}, {"low": 1, "nominal": 0}])
def test_a_channel_checks_its_bounds(limits):
    with pytest.raises(framework.Error, match="bounds"):
        Channel("valve", **limits)
