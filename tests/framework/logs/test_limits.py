"""Sizes past a limit are refused before their memory is taken."""

import gzip
import json
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import framework
from ddc_plugins.log_formats import _isolation as isolation
from framework._data.logs import options
from tests import rig
from tests.logs import HEADER, lines, read, write


def assert_refused_lightly(action, cause, most=8e6):
    tracemalloc.start()
    try:
        with pytest.raises(framework.Error, match=cause):
            action()
        assert tracemalloc.get_traced_memory()[1] < most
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


def unallocated(file, shape=(200_000_000,), **more):
    """HDF5 stores nothing for a dataset that was never written."""
    with h5py.File(file, "w", **more) as store:
        store.create_dataset("heater", shape, float, chunks=True)


def matlab_7_3(path):
    unallocated(path, userblock_size=512)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def repeated_cells(path, rows=1_000_000, columns=1000, text=""):
    cell = f'table:number-columns-repeated="{columns}" office:value-type="string"'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f'<table:table><table:table-row table:number-rows-repeated="{rows}">'
            f"<table:table-cell {cell}>{text}</table:table-cell></table:table-row></table:table>",
        )


def gzipped(path):
    path.write_bytes(gzip.compress(b"1,2\n" * 2_500_000) * 51)


def sparse_records(path):
    path.write_text(json.dumps([{f"k{i % 900}": 1} for i in range(30_000)]))


def long_document(path):
    with path.open("wb") as file:
        file.write(b"[[" + b"1.5," * 20_000)
        file.truncate(101_000_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (unallocated, "1,600 MB unpacked"),
        (matlab_7_3, "1,600 MB unpacked"),
        (lambda path: unallocated(path, (2000, 1500)), "1500 columns"),
        (repeated_cells, "limit is 20,000,000"),
        (lambda path: repeated_cells(path, 100_000, 10, "x" * 1000), "MB unpacked"),
        (gzipped, "over 500 MB unpacked"),
        (sparse_records, "limit is 20,000,000"),
        (long_document, "limit for one JSON document"),
        (lambda path: path.write_text((json.dumps([1] * 1001) + "\n") * 9), "1001 columns"),
    ],
    ids=["hdf5", "7.3", "columns", "ods", "ods text", "gzip", "json", "document", "json lines"],
)
def test_the_limits_hold_in_every_format(save, cause, tmp_path):
    save(tmp_path / "log")
    assert_refused_lightly(lambda: read(tmp_path / "log"), cause, most=40e6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the memory of a process")
def test_a_library_cannot_take_all_memory(tmp_path):
    with (tmp_path / "log.mat").open("wb") as file:
        savemat(file, {"x": np.array([[1.0, "a"]], object)})
    data = (tmp_path / "log.mat").read_bytes()
    # The cell array now claims to have a billion cells.
    (tmp_path / "log.mat").write_bytes(data.replace(b"\1\0\0\0\2\0\0\0", b"\0\x80\0\0" * 2, 1))
    assert_refused_lightly(lambda: read(tmp_path / "log.mat"), "more memory than the limit")


def test_a_library_that_hangs_is_ended(tmp_path, monkeypatch):
    savemat(tmp_path / "log.mat", {"heater": np.ones(9)})
    monkeypatch.setattr(isolation, "_PATIENCE", 0.01)
    assert_refused_lightly(lambda: read(tmp_path / "log.mat"), "had not ended")


@pytest.mark.slow
def test_long_format_takes_memory_only_for_its_numbers(tmp_path):
    def peak(rows):
        readings = (f"{tag},{k},{k % 7}.5" for k in range(rows // 2) for tag in "uy")
        path = write(tmp_path, "tag,time,value", list(readings))
        tracemalloc.start()
        try:
            assert len(read(path, "u", "y", time="time").parts[0]) == rows // 2
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Three million rows would then take under 600 MB.
    assert (peak(160_000) - peak(60_000)) / 100_000 < 200
