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


def full():
    k = np.arange(10.0)
    names = {"inputs": ["valve"], "outputs": ["level"], "disturbances": ["rain"]}
    return Recording(k, k + 10, 0.5, k + 20, excitation=k + 30, d=k + 40, **names)


@pytest.mark.parametrize("part", [slice(2, 7), slice(-3, None), slice(None), slice(8, 99, 1)])
def test_a_slice_keeps_every_signal_and_name(part):
    whole = full()
    for name, value in vars(whole[part]).items():
        expected = getattr(whole, name)
        assert np.array_equal(value, expected[part] if isinstance(value, np.ndarray) else expected)


@pytest.mark.parametrize(
    ("part", "cause"),
    [(3, "successive"), (slice(None, None, 2), "aliasing"), (slice(5, 5), "none")],
)
def test_what_is_no_run_of_samples_is_refused(part, cause):
    with pytest.raises(framework.Error, match=cause):
        full()[part]


def test_disturbances_are_checked_named_and_become_the_last_inputs():
    merged = full().disturbances_as_inputs()
    assert [each.name for each in merged.inputs] == ["valve", "rain"]
    assert (merged.u[0].tolist(), merged.excitation[0].tolist(), merged.d) == (
        [0, 40],
        [30, 0],
        None,
    )
    assert full().replace(d=None).disturbances == ()
    for changes, cause in [
        ({"d": np.ones(9)}, "d has 9"),
        ({"d": np.full(10, np.nan)}, "d holds 10 NaN"),
        ({"disturbances": ["valve"]}, "name of its own"),
        ({"dd": 1}, "Did you mean 'd'"),
    ]:
        with pytest.raises(framework.Error, match=cause):
            full().replace(**changes)
