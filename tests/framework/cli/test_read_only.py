"""Folders that may not be written to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.stores import logged
from tests.support import ROOT, read_metrics

SMALL = "plant=transfer_function samples=200 duration=30"
IS_ROOT = os.name == "posix" and os.getuid() == 0
# Without these capabilities, permissions bind root like any other owner.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] * IS_ROOT

pytestmark = pytest.mark.skipif(
    os.name != "posix" or (IS_ROOT and not shutil.which("setpriv")),
    reason="needs POSIX permissions that bind this user",
)


@pytest.fixture
def protect():
    folders = []

    def protect(folder):
        for each in (folder, *filter(Path.is_dir, folder.rglob("*"))):
            each.chmod(0o555)
            folders.append(each)

    yield protect
    for each in folders:
        each.chmod(0o755)


def run(line, **options):
    command = [*AS_A_USER, sys.executable, "-m", "framework", *line.split()]
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.mark.slow
def test_the_grid_runs_from_a_read_only_install_without_a_home(tmp_path, protect):
    site = tmp_path / "site"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "plugins/ddc_plugins", site / "ddc_plugins", ignore=ignored)
    protect(site)
    env = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_", "MPL"))}
    env |= {"HOME": str(site), "PYTHONPATH": str(site)}
    done = run("controller=tpc duration=8 samples=800 hydra.run.dir=run", cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
    assert read_metrics(tmp_path / "run")["diverged"] == 0
    assert len(logged(tmp_path / "outputs/mlflow.db")[1]) == 1
    assert not list(site.rglob("__pycache__"))


@pytest.mark.slow
def test_a_read_only_folder_is_refused_with_a_remedy_and_its_store_is_read(command, protect):
    command(SMALL, tracked=True)
    (logged_run,) = logged()[1]
    protect(Path.cwd())
    for line, option in [(SMALL, "hydra.run.dir"), (f"-m {SMALL} seed=0,1", "hydra.sweep.dir")]:
        (message,) = run(line).stderr.splitlines()
        assert message.startswith("Error: Cannot write")
        assert f"{option}=FOLDER" in message
    done = run(f"repeat {logged_run.info.run_id} hydra.run.dir=../elsewhere")
    assert (done.returncode, "are the same" in done.stdout) == (0, True), done.stderr
