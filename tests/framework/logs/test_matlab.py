"""MATLAB files beyond plain vectors."""

import sys

import matio
import numpy as np
import pandas as pd
import pytest
from matio.utils.matclass import MatlabOpaque
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

import framework
from tests.log_forms import expected, rows_of
from tests.logs import TIME, U, Y, assert_is_the_log, read

FRAME = pd.DataFrame({"heater": U, "temperature": Y})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rig.mat"


def structures(*items):
    """Return a structure array with the fields of these dictionaries."""
    array = np.empty((1, len(items)), [(name, object) for name in items[0]])
    array[0] = [tuple(each.values()) for each in items]
    return array


def cell(*items):
    array = np.empty((1, len(items)), object)
    for i, each in enumerate(items):
        array[0, i] = each
    return array


def signal(values, label=""):
    return {"values": values.reshape(len(values), -1), "dimensions": 1.0, "label": label}


def test_signals_in_rows_come_after_the_other_columns(path):
    savemat(path, {"data": np.vstack([TIME, Y]), "heater": U}, format="4")
    assert_is_the_log(read(path, "c1", "data_2", time="data_1"))


@pytest.mark.slow
def test_a_structure_with_time_gives_its_signals_and_its_time(path):
    signals = structures(signal(U, "<heater>"), signal(Y), signal(np.column_stack([U, Y]), "both"))
    savemat(path, {"simout": {"time": TIME[:, None], "signals": signals, "blockName": "m/Scope"}})
    assert_is_the_log(read(path, "heater", "simout.signals(2).values"))
    assert_is_the_log(read(path, "both_1", "c3", time="time"))


@pytest.mark.slow
def test_structures_with_time_are_paired_by_it(path):
    def logged(time, values):
        return {"time": time[:, None], "signals": signal(values)}

    later = logged(TIME[3:], Y[3:])
    savemat(path, {"u": logged(TIME, U), "y": logged(TIME, Y), "z": later})
    assert_is_the_log(read(path, "u.signals.values", "y"))
    assert rows_of(read(path, "u", "z")) == expected(U, Y, slice(3, None))


@pytest.mark.slow
def test_the_nearest_sample_time_is_used(path):
    savemat(path, {"Ts": 7.0, "run": {"fs": 2, "heater": U, "temperature": Y}, "a": U, "b": Y})
    assert_is_the_log(read(path))
    assert_is_the_log(read(path, "a", "b", time="Ts"), dt=7)


IDDATA = {
    "Domain": "Time",
    "OutputData": cell(Y[:25, None], Y[25:, None]),
    "OutputName": cell("temperature"),
    "OutputUnit": cell("K"),
    "InputData": cell(U[:25, None], U[25:, None]),
    "InputName": cell(""),
    "Ts": cell(np.array([[0.5]]), np.array([[0.5]])),
    "TimeUnit": "minutes",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "save",
    [
        lambda path: savemat(path, {"z": MatlabObject(structures(IDDATA), "iddata")}),
        lambda path: matio.save_to_mat(path, {"z": MatlabOpaque(IDDATA, "iddata")}, version="v7"),
    ],
    ids=["old class", "classdef"],
)
def test_iddata_gives_its_experiments_names_and_sample_time(save, path):
    save(path)
    first, second = read(path, "u1", "temperature").parts
    assert (first.dt, first.outputs[0].label) == (30, "temperature [K]")
    assert (first.u[:, 0].tolist(), second.y[:, 0].tolist()) == (U[:25].tolist(), Y[25:].tolist())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:duration_to_mat")
@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_timetable_gives_its_own_time(version, path):
    table = FRAME.set_index((1000 * TIME).astype("timedelta64[ms]"))
    matio.save_to_mat(path, {"TT": table, "gain": np.ones((1, 1))}, version=version)
    assert_is_the_log(read(path))


@pytest.mark.slow
def test_format_7_3_with_plain_variables(path):
    variables = {"heater": U[:, None], "temperature": Y[None], "Ts": np.array([[0.5]])}
    matio.save_to_mat(path, variables, version="v7.3")
    assert_is_the_log(read(path))


@pytest.mark.slow
def test_an_object_that_is_not_read_is_named_with_its_conversion(path):
    matio.save_to_mat(path, {"out": MatlabOpaque({"Name": "y"}, "timeseries")}, version="v7")
    with pytest.raises(framework.Error, match=r"'out' is a timeseries.*timeseries2timetable"):
        read(path)


@pytest.mark.slow
def test_without_the_extra_the_plain_variables_are_still_read(path, monkeypatch):
    matio.save_to_mat(path, {"T": FRAME, "u": U[:, None], "y": Y[:, None]}, version="v7")
    monkeypatch.setitem(sys.modules, "matio", None)
    assert_is_the_log(read(path, "u", "y", dt=0.5), notes="need the extra 'logs'")


@pytest.mark.slow
def test_a_wrong_type_byte_is_an_error_and_no_crash(path):
    savemat(path, {"heater": U, "temperature": Y})
    data = bytearray(path.read_bytes())
    # The type of the first variable's numbers, in the tag before them.
    data[data.index(U.tobytes()) - 8] = 0x7F
    path.write_bytes(data)
    with pytest.raises(framework.Error, match=r"rig\.mat\. It seems damaged"):
        read(path)
