"""What Windows needs, as far as another system can simulate it."""

import os
import subprocess
from pathlib import Path
from unittest import mock

import pytest

from framework._cli import shell, ui
from framework._cli.tracking.links import repeating
from framework._cli.tracking.store import Store
from tests.stores import logged
from tests.support import python

SMALL = "plant=transfer_function samples=200 duration=30 plant.output_names=[ΔT温]"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("encoding", "more", "runs"),
    [
        ("cp1252", "", 1),
        (
            "cp437",
            "-m plant.input_names=[Δa],[Δb] hydra/launcher=joblib hydra.launcher.n_jobs=2",
            3,
        ),
    ],
)
def test_a_code_page_crashes_nothing(encoding, more, runs, tmp_path):
    env = os.environ | {"PYTHONIOENCODING": encoding}
    line = f"-m framework {SMALL} {more}".split()
    done = python(*line, cwd=tmp_path, env=env, encoding=encoding)
    assert (done.returncode, done.stderr) == (0, "")
    assert r"\u0394T\u6e29" in done.stdout
    statuses = [each.info.status for each in logged(tmp_path / "outputs/mlflow.db")[1]]
    assert statuses == ["FINISHED"] * runs


@pytest.mark.parametrize(
    ("word", "spellings"),
    [
        (r"data.path=C:\März\a.csv", [r"data.path=C:\März\a.csv"]),
        ("data.inputs=[Heater (%),it's]", ['"data.inputs=[Heater (%),it\'s]"']),
        ("seed=0,1", ['"seed=0,1"']),
        ("a=${b}'", ["'a=${b}''' # in PowerShell", '"a=${b}\'" & rem in cmd']),
        ("a=b c\\", ["'a=b c\\' # in PowerShell", '"a=b c\\\\" & rem in cmd']),
        ('a=5" &', ["'a=5\" &' # in PowerShell", '"a=5"" &" & rem in cmd']),
        ("a=%OS%", ["'a=%OS%' # in PowerShell", '"a="^%"OS"^% & rem in cmd']),
    ],
)
def test_printed_commands_suit_cmd_and_powershell(word, spellings, monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)
    expected = [*(f"-m {each}" for each in spellings), 'repeat "my run"']
    lines = repeating(["-m", word], is_repeat=False, folder=Path("my run"))
    assert lines == [f"python -m framework {each}" for each in expected]


def test_the_uis_whole_tree_is_stopped(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)
    monkeypatch.setattr(ui, "silence_of", lambda *_, **__: None)
    monkeypatch.setattr(os, "killpg", mock.Mock(side_effect=AssertionError), raising=False)
    monkeypatch.setattr(subprocess, "Popen", start := mock.Mock(return_value=mock.Mock(pid=77)))
    monkeypatch.setattr(subprocess, "run", run := mock.Mock())
    with ui._server(Store("sqlite:///a.db"), 1):
        run.assert_not_called()
    assert start.call_args.kwargs["creationflags"] == 0x200
    assert run.call_args.args == (["taskkill", "/T", "/F", "/PID", "77"],)
