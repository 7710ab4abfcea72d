"""The conformance checks of checks, exporters and log formats: each rule catches a fault."""

import gzip
import itertools
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from framework import Finding, Message, Recording, Setting, testing
from framework._registry.components import installed
from framework.contracts import Traits
from framework.identification import MeasuredResponse
from framework.logs import Block, Log, Table

COUNTER = itertools.count()
COLUMNS = {"u": np.array([0.0, 1, 0, 1]), "y": np.array([0.0, 0, 2, 0])}


class Check:
    def findings(self, evidence):
        return [Finding("seen", "It was seen.", remedies=[Message(Setting("task", "refit", True))])]


class Exporter:
    def accepts(self, law):
        return bool(law.pid_loops)

    def files(self, law):
        return {"law.txt": " ".join(law.remarks)}


class LogFormat:
    def recognises(self, file):
        return file.head.startswith(b"MINE")

    def read(self, file):
        return Table.of(COLUMNS, "mine")


class ResponseFormat:
    def holds_response(self, source, reading):
        return isinstance(source, Table) and source.headings[0].name == "hertz"

    def read_response(self, source, reading):
        response = MeasuredResponse(hertz=np.ones(1), values=np.ones((1, 1, 1), complex))
        return Log([Recording(*COLUMNS.values(), response=response)])


def advising(setting):
    return {"findings": lambda *_: [Finding("seen", Message(setting))]}


def short_table(self, file):
    table = Table.of(COLUMNS, "mine")
    table.read = lambda positions: iter([Block(range(4), [[1.0]])])
    return table


FAULTS = [
    (
        Check,
        {"findings": lambda _, it: [] if it.loops[0].robustness.margins.gain else 0},
        "no margins",
    ),
    (Check, {"findings": lambda *_: [Finding(f"a{next(COUNTER)}", "It.")]}, "the same evidence"),
    (
        Check,
        {"traits": Traits(needs="log"), "findings": lambda _, it: it.models.notes[:0]},
        "no more evidence",
    ),
    (Check, advising(Setting("controller", "max_sensitivity", 1.3)), "an option of this job"),
    (Exporter, {"accepts": lambda _, law: law.pid_loops}, "True or False"),
    (
        Exporter,
        {"files": lambda _, law: {"a.c": law.remarks[0].encode("ascii")}},
        "whatever the remarks",
    ),
    (Exporter, {"files": lambda *_: {"a.c": str(next(COUNTER))}}, "the same files"),
    (LogFormat, {"recognises": lambda *_: False}, "true for the sample"),
    (LogFormat, {"read": lambda *_: COLUMNS}, "returns a Table"),
    (LogFormat, {"read": short_table}, "a cell for each row"),
    (LogFormat, {"recognises": lambda *_: True}, "false for other files"),
    (ResponseFormat, {"holds_response": lambda *_: False}, "true for the sample"),
    (ResponseFormat, {"read_response": lambda *_: COLUMNS}, "a Log with a response"),
    (ResponseFormat, {"holds_response": lambda *_: True}, "false for other data"),
]


def check(cls, changes, folder):
    it = type("Changed", (cls,), changes)()
    if cls is LogFormat:
        (folder / "sample").write_bytes(b"MINE")
        return testing.check_log_format(it, folder / "sample")
    if cls is ResponseFormat:
        (folder / "sample.csv").write_text("hertz,gain\n1,2\n2,1\n")
        return testing.check_log_format(it, folder / "sample.csv")
    return (testing.check_check if cls is Check else testing.check_exporter)(it)


@pytest.mark.parametrize("cls", [Check, Exporter, LogFormat, ResponseFormat])
def test_a_plain_component_conforms(cls, tmp_path):
    check(cls, {}, tmp_path)


@pytest.mark.parametrize(("cls", "changes", "rule"), FAULTS, ids=[each[2] for each in FAULTS])
def test_a_fault_is_caught_by_its_rule(cls, changes, rule, tmp_path):
    with pytest.raises(AssertionError, match=f"^Broken rule: .*{re.escape(rule)}"):
        check(cls, changes, tmp_path)


def zipped(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("log.csv", pd.DataFrame(COLUMNS).to_csv())


def as_hdf5(path):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.update(COLUMNS)


def as_tdms(path):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment([nptdms.ChannelObject("log", *each) for each in COLUMNS.items()])


HERTZ = np.geomspace(1, 100, 30)
RESPONSE = {"frequency [Hz]": HERTZ, "gain [dB]": -20 * np.log10(HERTZ), "phase [deg]": -90 - HERTZ}
SAMPLES = {
    "compressed": ("gz", lambda it: it.write_bytes(gzip.compress(b"u,y\n0,1\n1,2\n"))),
    "hdf5": ("h5", as_hdf5),
    "json": ("json", lambda it: it.write_text(json.dumps({"u": [0, 1], "y": [1, 2]}))),
    "klipper": ("log", lambda it: it.write_text("Stats 1.0: u=0 y=1\nStats 2.0: u=1 y=2\n")),
    "matlab": ("mat", lambda it: pytest.importorskip("scipy.io").savemat(it, COLUMNS)),
    "numpy": ("npz", lambda it: np.savez(it, **COLUMNS)),
    "parquet": ("parquet", pd.DataFrame(COLUMNS).to_parquet),
    "recorded": ("csv", lambda it: it.write_text("time [s],output/y,mode,late [ms]\n0,1,read,0\n")),
    "response": ("csv", lambda it: pd.DataFrame(RESPONSE).to_csv(it, index=False)),
    "tdms": ("tdms", as_tdms),
    "text": ("csv", pd.DataFrame(COLUMNS).to_csv),
    "workbook": ("xlsx", pd.DataFrame(COLUMNS).to_excel),
    "zip": ("zip", zipped),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(installed()["log_format"].keys() - {"unsupported"}))
def test_every_built_in_format_conforms(name, tmp_path):
    suffix, write = SAMPLES[name]
    write(path := tmp_path / f"sample.{suffix}")
    testing.check_log_format(name, path)
