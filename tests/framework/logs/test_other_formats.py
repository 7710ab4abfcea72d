"""HDF5, TDMS, JSON, old workbooks, archives, and the formats that are only named."""

import json
import sys
import zipfile

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest

import framework
from tests.log_forms import ISOLATED, records_of, saved, stamps, write_tdms
from tests.logs import HEADER, TIME, U, Y, assert_is_the_log, lines, read, write

FRAME = pd.DataFrame({"time": TIME, "heater": U, "temperature": Y})
RECORDS, ROWS = records_of(FRAME), FRAME.to_numpy().tolist()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rig.log"


@pytest.mark.slow
@pytest.mark.parametrize("format", ["xls", "ods"])
def test_the_dates_of_other_workbooks(format, tmp_path):
    path = saved(FRAME.assign(time=stamps(10 * TIME)), tmp_path, format)
    assert_is_the_log(read(path, time="time"), dt=5)


@pytest.mark.parametrize(
    ("format", "module"),
    [
        ("xls", "python_calamine"),
        ("ods", "python_calamine"),
        ("hdf5", "h5py"),
        ("tdms", "nptdms"),
        ("mat 7.3 table", "matio"),
    ],
)
def test_a_missing_extra_is_named(format, module, tmp_path, monkeypatch):
    path = saved(FRAME, tmp_path, format)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(framework.Error, match=r'extra \'logs\'.*pip install "\.\[logs\]"'):
        read(path)


@pytest.mark.slow
@pytest.mark.parametrize("format", [each for each in ISOLATED if each != "mat"])
def test_a_file_that_is_cut_in_half_is_refused(format, tmp_path):
    path = saved(FRAME, tmp_path, format)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(framework.Error, match=r"Cannot read .*rig\.log"):
        read(path, time="time")


@pytest.mark.slow
def test_hdf5_with_attributes_records_and_scaled_numbers(path):
    with h5py.File(path, "w") as file:
        file.attrs["sample_rate"] = 2
        file["run/table"] = FRAME[["time", "heater"]].to_records(index=False)
        file["run/temperature"] = np.round((Y - 1000) * 100).astype("i4")
        file["run/temperature"].attrs.update(units="K", scale_factor=0.01, add_offset=1000)
        file["run/itself"] = file["run"]
    (log,) = read(path, "/run/table/heater").parts
    assert (log.dt, log.u[:, 0].tolist(), log.outputs[0].unit) == (0.5, U.tolist(), "K")
    np.testing.assert_allclose(log.y[:, 0], Y)


@pytest.mark.slow
def test_hdf5_as_pandas_stores_a_frame(path):
    with h5py.File(path, "w") as file:
        group = file.create_group("log")
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1)
        group["block0_items"] = np.array([b"heater", b"temperature"])
        group["block0_values"] = np.column_stack([U, Y])
        group["axis1"] = stamps(TIME).to_numpy("datetime64[ns]").astype(int)
        group["axis1"].attrs.update(kind=np.bytes_("datetime64"), name=np.bytes_("time"))
    assert_is_the_log(read(path, time="time"))


@pytest.mark.slow
def test_hdf5_reads_no_other_file(path, tmp_path):
    (tmp_path / "other").write_bytes(U.tobytes())
    with h5py.File(path, "w") as file:
        file.create_dataset(
            "heater", U.shape, U.dtype, external=[(tmp_path / "other", 0, U.nbytes)]
        )
    with pytest.raises(framework.Error, match="other files"):
        read(path)


@pytest.mark.slow
def test_a_waveform_gives_its_increment_and_its_unit(path):
    write_tdms(FRAME[["heater", "temperature"]], path, wf_increment=0.5, unit_string="V")
    assert_is_the_log(log := read(path))
    assert log.parts[0].inputs[0].label == "heater [V]"


@pytest.mark.slow
def test_waveforms_of_two_rates_are_not_mixed(path):
    channels = [("heater", U, {"wf_increment": 0.5}), ("temperature", Y, {"wf_increment": 2.0})]
    with nptdms.TdmsWriter(path) as file:
        file.write_segment([nptdms.ChannelObject("rig", *each) for each in channels])
    with pytest.raises(framework.Error, match=r"different sample times: 0\.5 s .* 2 s"):
        read(path)


DOCUMENTS = {
    "records": RECORDS,
    "nested": [{"time": t, "io": {"heater": u, "temperature": y}} for t, u, y in ROWS],
    "rows with a header": [list(FRAME), *ROWS],
    "by index": FRAME.to_dict("index"),
    "a stated sample time": {"dt": 0.5, "signals": {"heater": list(U), "temperature": list(Y)}},
    "pairs by tag": {name: FRAME[["time", name]].to_numpy().tolist() for name in list(FRAME)[1:]},
    "lists by entity": [
        [{"entity_id": name, "state": str(row[name]), "time": row["time"]} for row in RECORDS]
        for name in list(FRAME)[1:]
    ],
}


@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.parametrize("indent", [None, 2])
def test_each_layout_of_json(name, indent, path):
    path.write_text(json.dumps(DOCUMENTS[name], indent=indent), "utf-16" if indent else "utf-8")
    assert_is_the_log(read(path, time="c1" if name == "pairs by tag" else "time"))


def test_the_runs_of_a_json_document_are_stretches(path):
    path.write_text(json.dumps({"first": ROWS[:25], "second": ROWS[25:]}))
    for time in ("c1", None):
        assert list(map(len, read(path, "c2", "c3", time=time).parts)) == [25, 15]


def test_json_lines_with_settings_and_a_record_for_each_signal(path):
    records = [
        {"time": row["time"], name: row[name]} for row in RECORDS for name in list(FRAME)[1:]
    ]
    path.write_text("\n".join(map(json.dumps, [{"rig": 4}, *records])))
    assert_is_the_log(read(path, time="time"))


def test_a_table_under_a_line_of_json_is_a_table(tmp_path):
    assert_is_the_log(read(write(tmp_path, '{"rig": 4}', HEADER, lines()), time="time"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(RECORDS, indent=1)[:300], "JSON, but damaged in line"),
        ('{"a": 1}', "no list of"),
        ("[" * 100_000, "damaged"),
    ],
    ids=["cut", "no table", "deep"],
)
def test_json_that_holds_no_log_is_named(text, cause, path):
    path.write_text(text)
    with pytest.raises(framework.Error, match=cause):
        read(path)


def test_the_file_with_the_columns_is_found_in_an_archive(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README.txt", "The second test.")
        archive.writestr("../monday.csv", FRAME.to_csv())
    assert_is_the_log(read(path, time="time"))
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("tuesday.json", json.dumps(RECORDS))
    with pytest.raises(
        framework.Error, match=r"'\.\./monday\.csv' and 'tuesday\.json'.*sheet=NAME"
    ):
        read(path)
    assert_is_the_log(read(path, time="time", sheet="tuesday.json"))


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (b"MDF     4.10", "MDF.*asammdf"),
        (b"ULog\x01\x12\x35", "ULog.*ulog2csv"),
        (b"#ROSBAG V2.0\n", "ROS bag.*rostopic"),
        (b"\x89MCAP0\r\n", "MCAP.*CSV"),
        (b"SQLite format 3\0", "SQLite.*-csv"),
        (b"\x80\x04\x95", "pickle.*not safe"),
        (b"7z\xbc\xaf\x27\x1c", "7z.*Unpack"),
        (b"Station,1,1999\r\n8,6A,2D\r\n", "COMTRADE.*CSV"),
        (b'<?xml version="1.0"?>', "XML.*CSV"),
    ],
)
def test_a_known_format_that_is_not_read_is_named_with_a_conversion(start, cause, path):
    path.write_bytes(start + bytes(500))
    with pytest.raises(framework.Error, match=cause):
        read(path)
