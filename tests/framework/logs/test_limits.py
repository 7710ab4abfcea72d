"""Sizes past a limit are refused before their memory is taken."""

import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import framework
from framework._data.logs import options
from tests import rig
from tests.logs import HEADER, lines, read, write


def assert_refused_lightly(action, cause):
    tracemalloc.start()
    try:
        with pytest.raises(framework.Error, match=cause):
            action()
        assert tracemalloc.get_traced_memory()[1] < 8e6
    finally:
        tracemalloc.stop()


def test_a_large_file(tmp_path):
    with write(tmp_path, HEADER, lines()).open("ab") as file:
        file.truncate(501_000_000)
    assert_refused_lightly(lambda: read(tmp_path / "rig.csv"), "501 MB, and the limit is 500")


@pytest.mark.parametrize(
    "save",
    [
        lambda file, x: np.savez_compressed(file, x=x),
        lambda file, x: savemat(file, {"x": x}, do_compression=True),
        lambda file, x: pd.DataFrame({"x": x}).to_parquet(file, use_dictionary=False),
        lambda file, x: zipfile.ZipFile(file, "w", 8).writestr("[Content_Types].xml", x.tobytes()),
    ],
    ids=["npz", "mat", "parquet", "xlsx"],
)
def test_a_small_file_that_unpacks_to_a_large_one(save, tmp_path, monkeypatch):
    monkeypatch.setattr(options, "MOST_BYTES", 10_000_000)
    with (tmp_path / "log").open("wb") as file:
        save(file, np.zeros(2_000_000))
    assert_refused_lightly(lambda: read(tmp_path / "log"), "16 MB unpacked")


def test_a_log_with_a_line_for_each_channel(tmp_path):
    for samples in (2000, 3_000_000):
        path = write(tmp_path, ["1.5," * samples] * 2)
        assert_refused_lightly(lambda path=path: read(path, "c1", "c2"), "Is it transposed")


def test_too_many_channels_before_the_file_is_opened():
    names = [f"c{i}" for i in range(2, 34)]
    assert_refused_lightly(lambda: read("gone.csv", "c1", names), "33 inputs and outputs.*32")


def test_too_many_values():
    column = np.zeros(10_000_001, np.int8)
    frame = pd.DataFrame({"heater": column, "temperature": column}, copy=False)
    assert_refused_lightly(lambda: read(frame), "limit is 20,000,000")


@pytest.mark.parametrize(
    ("name", "sizes", "cause"),
    [
        ("tpc", {"past": 10**6}, "past"),
        ("arx", {"future": 10**6}, "future"),
        ("deepc", {"past": 1000, "future": 1000}, "3,?000"),
        ("spc", {"past": 1000, "future": 1000}, "3,?000"),
        ("volterra_imc", {"memory": 200}, "the limit is"),
    ],
)
def test_long_horizons(name, sizes, cause):
    data = rig.record(samples=30_000)
    framework.create("controller", "arx").fit(rig.record())  # Whatever it imports is not counted.
    assert_refused_lightly(lambda: framework.create("controller", name, **sizes).fit(data), cause)
