"""Paths and names work as they are typed, and Hydra's grammar keeps its meaning."""

import shlex
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from framework._cli.arguments.spelling import for_hydra
from tests.stores import family
from tests.support import ROOT, read_rows

PARSER = OverridesParser.create()
NAMES = [
    *("März.csv", "log (1).csv", "Heater (%)", "heater [%]", "ΔT", "it's", "'90s", "a=b", "#3"),
    *("max(x)", "range (m)", "sort (°C)", "[2026] log", "(old", "a) b", '5" pipe', "R&D;x", "~/a"),
    *(r"\\server\share\log.csv", r"\\server\März\a", r"\\?\C:\a", r"C:\data\(old)\März.csv"),
    *(r"C:\data\log.csv", "2024.10", "1e3", "true", "T {K}"),
]


def read(word):
    return PARSER.parse_override(for_hydra(word))


def swept(word):
    """As the sweeper hands the values to its jobs."""
    values = read(word).sweep_string_iterator()
    return [PARSER.parse_override(f"key={each}").value() for each in values]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_arrives_alone_in_a_list_and_in_a_sweep(name):
    for key in ("data.path", "++data.sheet", "controller.input", "hydra.run.dir", "sweep.metric"):
        assert read(f"{key}={name}").value() == name
    assert read(f"plant.input_names=[{name}, x,'a,]']").value() == [name, "x", "a,]"]
    assert swept(f"data.path=x,{name}") == ["x", name]
    assert swept(f"data.inputs=[é,{name}],[x]") == [["é", name], ["x"]]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("hydra.run.dir=C:\\März (1)\\", "C:\\März (1)\\"),
        ("hydra.run.dir=a, b", "a, b"),
        ("hydra.run.dir=Läufe/${now:%H,%M}", "Läufe/${now:%H,%M}"),
        ("plant.system=Modèles (2)/tank.py:tank", "Modèles (2)/tank.py:tank"),
        ("data.separator=;", ";"),
        ("data.decimal=,", ","),
        (r"data.inputs=Débit\, total", "Débit, total"),
        ("data.inputs=[Flow (a,b),é]", ["Flow (a,b)", "é"]),
        (
            "task.settings={pid:{output:Température,kp:1.50}}",
            {"pid": {"output": "Température", "kp": 1.5}},
        ),
        (r"data.path=C:\\data\\log\ \(1\).csv", r"C:\data\log (1).csv"),
        (r"data.path=\\\\server\\share", r"\\server\share"),
        (r"data.path=\\server\share\my\ log", r"\\server\share\my log"),
        ("data.time=null", None),
        ("data.sheet=int(2.0)", 2),
        ("data.dt=1.50", 1.5),
        ("data.shift=true", True),
    ],
)
def test_other_spellings(word, value):
    assert read(word).value() == value


def test_a_choice_takes_names_too():
    assert swept("data.path=choice(März.csv,log (1).csv)") == ["März.csv", "log (1).csv"]


PIECES = ["a", "b", "1", ",", " ", "[", "]", "'", '"', "'x,]'", "{k:", "}", "${seed}", ")", "/"]
PIECES += ["choice(", "range(", "str(", "sort(", "\\,", "\\ ", "\\[", "\\(", "\\", "null", "[a,b]"]


@pytest.mark.slow
@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=6).map("".join))
def test_what_hydra_could_read_means_the_same(value):
    word = f"+data.inputs={value}"
    now = for_hydra(word)
    assume(not value.lstrip().startswith("\\\\") and "\\\\a" not in value and "\\\\b" not in value)
    try:
        before = PARSER.parse_override(word)
    except HydraException:
        return
    assert PARSER.parse_override(now).value() == before.value()


def write_log(name):
    rows = (ROOT / "docs/rig.csv").read_text(encoding="utf-8").splitlines()[1:400]
    text = "\n".join(["time,Heater (%),Température", *rows])
    Path(name).write_text(text, encoding="utf-8")


COLUMNS = [
    "task=identify",
    "identifier=arx",
    "data.inputs=[Heater (%)]",
    "data.outputs=Température",
]


@pytest.mark.slow
def test_a_sweep_over_logs_is_logged_and_repeated(command):
    logs = ["März.csv", "log (1).csv"]
    for name in logs:
        write_log(name)
    store = ["tracking.uri=sqlite:///Läufe (1)/a.db", "hydra.sweep.dir=Läufe (1)"]
    line = ["-m", *COLUMNS, f"data.path={','.join(logs)}", "sweep.metric=fit/Température", *store]
    done = command(line, tracked=True)
    assert done.error is None
    assert [row["data.path"] for row in read_rows("Läufe (1)/jobs.csv")] == logs
    assert sorted(family("Läufe (1)/a.db")[2]) == sorted(f"path {each}" for each in logs)
    again = command(shlex.split(done.out.splitlines()[-1])[3:])
    assert (again.error, "are the same" in again.out) == (None, True)


@pytest.mark.slow
def test_a_comma_is_part_of_a_file_that_exists_and_else_has_a_remedy(command):
    Path("Run 1, Monday.csv").touch()
    shown = command([*COLUMNS, "data.path=Run 1, Monday.csv", "--cfg=job"]).out
    assert Path(yaml.safe_load(shown)["data"]["path"]).name == "Run 1, Monday.csv"
    refusal = command([*COLUMNS, "data.path=x", "data.time=a,b"]).error
    remedy = shlex.split(refusal.rpartition("write ")[2].rstrip("."))
    shown = command([*COLUMNS, "data.path=x", *remedy, "--cfg=job"]).out
    assert yaml.safe_load(shown)["data"]["time"] == "a,b"
