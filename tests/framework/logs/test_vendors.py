"""The files of Klipper, Logix, dSPACE and Modelica tools, and unusual workbooks."""

import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.chart import LineChart, Reference
from scipy.io import savemat

import framework
from ddc_plugins.log_formats import _matlab, _workbook
from tests.log_forms import expected, rows_of, write_xls
from tests.logs import TIME, U, Y, assert_is_the_log, read, write

FRAME = pd.DataFrame({"time": TIME, "heater": U, "temperature": Y})


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Another process for each file would take a second."""
    for module in (_matlab, _workbook):
        monkeypatch.setattr(module, "isolated", lambda function, *given: function(*given))


def test_klipper(tmp_path):
    lines = ["Starting Klippy...", *["[gcode_macro A] gcode = G1 X10"] * 3000]
    for t, u, y in zip(TIME, U, Y, strict=True):
        lines += [
            f"Stats {t:.1f}: gcodein=0  mcu: freq=72 heater_bed: temp=21.0 pwm=0.0 sysload={u:.2f} "
            f"extruder: target=200 temp={y:.2f} pwm={u:.3f}",
            "Received 1.0: b'M105'",
        ]
    path = write(tmp_path, lines, name="klippy.log")
    path.write_text(path.read_text() + "Stats 20.0: extruder: pwm=0.5 temp=1")
    assert_is_the_log(read(path, "extruder.pwm", "extruder.temp"))
    path = write(tmp_path, lines[:-1], name="klippy.log", end="\r")
    path.write_bytes(path.read_bytes()[:-1].replace(b"Starting Klippy", b"\rStarting Klippy"))
    assert_is_the_log(read(path, "sysload", "extruder.temp", time="time"))


@pytest.mark.parametrize("time", [["Date", "Time"], "Time"])
def test_a_logix_trend_has_its_milliseconds_behind_a_semicolon(time, tmp_path):
    rows = zip(TIME, U, Y, strict=True)
    lines = [
        f'Data,3/17/2025,09:30:{int(t):02};{t % 1 * 1000:03.0f},"{u}","{y}"' for t, u, y in rows
    ]
    path = write(tmp_path, 'Trend Name:,"Bump"', "Header:,Date,Time,heater,temperature", lines)
    assert_is_the_log(read(path, time=time))


def structures(fields, *items):
    return np.array([list(items)], dtype=[(name, object) for name in fields.split()])


def test_dspace_with_a_raster_for_each_signal(tmp_path):
    times = structures("Name Data Unit", ("slow", TIME[::2], "s"), ("fast", TIME, "s"))
    signals = structures(
        "Name Path Data Unit XIndex",
        ("In1", "Model Root/temperature", Y, "K", 2),
        ("In1", "Model Root/held", U[::4].repeat(2), "", 1),
        ("heater", "Model Root/Sum", U, "V", 2),
    )
    savemat(path := tmp_path / "rig.mat", {"rec1": {"X": times, "Y": signals}})
    assert_is_the_log(log := read(path, "heater", "temperature/In1"))
    assert log.parts[0].outputs[0].unit == "K"
    assert rows_of(read(path, "held/In1", "Y(1).Data")) == expected(U[::4].repeat(4), Y)


def test_an_array_of_other_structures_is_named(tmp_path):
    runs = structures("a b", (U, Y), (U, Y))
    savemat(path := tmp_path / "rig.mat", {"runs": runs, "time": TIME})
    with pytest.raises(framework.Error, match="'runs' is an array of structures"):
        read(path)


def modelica_result(path, order, others=0, format="4"):
    """The heater steps in an event at each output point, and one event falls between two."""
    rows = np.column_stack([TIME, U, -Y]).repeat(2, axis=0)
    rows[2::2, 1] = U[:-1]
    rows = np.insert(rows, 10, [2.2, U[4], 0], axis=0)
    names = ["Time", "k", *(f"x[{i}]" for i in range(others)), "u", "heater", "der(e)", "a.T"]
    info = [(0, 1), (1, 2), *[(2, 3)] * others, (2, 2), (2, 2), (2, 3), (2, -3)]
    about = [""] * (len(names) - 1) + ["Temperature [K|degC]"]

    def letters(texts):
        return np.array([list(each.ljust(30)) for each in texts])

    matrices = {
        "name": letters(names),
        "description": letters(about),
        "dataInfo": np.array([(*each, 0, -1) for each in info], np.int32),
        "data_1": np.array([[0.0, 7], [19.5, 7]]),
        "data_2": rows,
    }
    matrices = {k: v.T.copy() if order == "binTrans" else v for k, v in matrices.items()}
    matrices = {"Aclass": letters(["Atrajectory", "1.1", "", order])} | matrices
    texts = {k: list(map("".join, v)) for k, v in matrices.items() if v.dtype.kind == "U"}
    savemat(path, matrices | texts, format=format)
    return path


@pytest.mark.parametrize(
    ("order", "others", "format"),
    [("binTrans", 0, "4"), ("binNormal", 1500, "4"), ("binTrans", 0, "5")],
)
def test_a_modelica_result(order, others, format, tmp_path):
    path = modelica_result(tmp_path / "dsres.mat", order, others, format)
    assert_is_the_log(log := read(path, "heater", "a.T"), notes="1 event between")
    assert log.parts[0].outputs[0].unit == "K"
    assert rows_of(read(path, "u", "der_e", time="Time")) == expected(U, -Y)
    with pytest.raises(framework.Error, match="no column 'k'"):
        read(path, "k", "a.T")


def test_a_chart_sheet_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for row in [list(FRAME), *FRAME.to_numpy().tolist()]:
        book.active.append(row)
    chart = LineChart()
    chart.add_data(Reference(book.active, 2, 1, 3, 41))
    book.create_chartsheet("Chart", 0).add_chart(chart)
    book.save(tmp_path / "rig.xlsx")
    assert_is_the_log(read(tmp_path / "rig.xlsx", time="time"))


def record(kind, body=b""):
    head = bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128])
    return head + bytes([len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def test_a_chart_sheet_in_xlsb_is_passed_over(tmp_path):
    sheets = {"rId1": "chartsheets/sheet1.bin", "rId2": "worksheets/sheet1.bin"}
    links = "".join(f'<Relationship Id="{k}" Target="{v}"/>' for k, v in sheets.items())
    entries = [record(156, struct.pack("<II", 0, 1) + wide(k) + wide(f"of {k}")) for k in sheets]
    cells = [record(129), record(148, struct.pack("<4I", 0, 39, 0, 2)), record(145)]
    for i, row in enumerate(FRAME.to_numpy()):
        cells += [record(0, struct.pack("<I21x", i))]
        cells += [record(5, struct.pack("<IId", j, 0, value)) for j, value in enumerate(row)]
    with zipfile.ZipFile(tmp_path / "rig.xlsb", "w") as book:
        book.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        book.writestr(
            "xl/workbook.bin", b"".join([*entries, record(144), record(157), record(132)])
        )
        book.writestr("xl/chartsheets/sheet1.bin", record(129) + record(130))
        book.writestr("xl/worksheets/sheet1.bin", b"".join([*cells, record(146), record(130)]))
    assert_is_the_log(read(tmp_path / "rig.xlsb", "c2", "c3", time="c1"))


def protected_xls(path):
    """The record FILEPASS follows the workbook's first record."""
    write_xls(FRAME, path)
    content = bytearray(path.read_bytes())
    start = content.index(b"\x09\x08\x10\0\0\x06\x05\0") + 20
    content[start : start + 2] = b"\x2f\0"
    path.write_bytes(content)


def protected_package(path):
    """An encrypted xlsx or xlsb file is a stream in a container like that of xls."""
    write_xls(FRAME, path)
    content = bytearray(path.read_bytes())
    start = content.index("Workbook".encode("utf-16-le"))
    content[start : start + 66] = "EncryptedPackage".encode("utf-16-le").ljust(64, b"\0") + b'"\0'
    path.write_bytes(content)


def protected_ods(path, part="content.xml"):
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:encryption-data/>")
        book.writestr(part, bytes(range(256)))


@pytest.mark.parametrize(
    "save",
    [
        protected_xls,
        protected_package,
        protected_ods,
        lambda p: protected_ods(p, "encrypted-package"),
    ],
)
def test_a_password_is_named(save, tmp_path):
    save(tmp_path / "book")
    with pytest.raises(framework.Error, match="with a password"):
        read(tmp_path / "book")
