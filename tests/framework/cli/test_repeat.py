"""Repeating a run from what was stored of it."""

import shutil
from pathlib import Path

import pytest

from tests.stores import family, logged
from tests.support import ROOT, read_rows

SMALL = "plant=transfer_function plant.noise=0.05 samples=200 duration=30 seed=4"
SAME = "are the same as in the original"


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "plant.load_noise=0.01 duration=8 controller=deepc solver=daqp solver.tolerance=1e-07",
        f"{SMALL} controller=predictive predictor=arx repeats=2 plant.output_names=['1e3']",
        f"{SMALL} task=compare task.controllers=[arx] task.vary.noise=[0,0.1]",
        "controller=vdft initial_controller=pid controller.settling_time=100 controller.peak=0.1",
        "controller=volterra_imc",
        "task=design data.path=rig.csv data.inputs=c2 data.outputs=c3",
    ],
)
def test_a_folder_is_repeated_from_anywhere(line, command, monkeypatch):
    shutil.copy(ROOT / "docs/rig.csv", ".")
    assert command(f"{line} hydra.run.dir=first").error is None
    monkeypatch.chdir("first")
    assert SAME in command("repeat . hydra.run.dir=second").out
    assert Path("second/config.yaml").read_text() == Path("config.yaml").read_text()


@pytest.mark.slow
def test_a_logged_run_needs_no_folder_and_a_difference_is_told(command):
    command(f"{SMALL} hydra.run.dir=run", tracked=True)
    shutil.rmtree("run")
    client, (run,) = logged()
    assert SAME in command(f"repeat {run.info.run_id}", tracked=True).out
    assert len(logged()[1]) == 2
    client.set_tag(run.info.run_id, "version.numpy", "0.1")
    changed = command(f"repeat {run.info.run_id} controller.r=5").out
    assert "DIFFER" in changed
    assert "numpy was 0.1" in changed
    assert "keeps its controller" in command(f"repeat {run.info.run_id} controller=arx").error
    assert "another store" in command(f"repeat {'0' * 32}").error


@pytest.mark.slow
def test_a_whole_sweep_is_repeated(command):
    command(f"-m {SMALL} controller=none,arx sweep.metric=effort/u1 hydra.sweep.dir=a", True)
    assert SAME in command(f"repeat {family()[1].info.run_id} hydra.sweep.dir=b").out
    first, second = (read_rows(f"{folder}/comparison.csv") for folder in "ab")
    assert [row["controller"] for row in second] == ["none", "arx"]
    assert [row["rms/y1"] for row in first] == [row["rms/y1"] for row in second]


@pytest.mark.parametrize("text", ["", "[1", "jobs: 3", "plant: {_name_: gone}"])
def test_a_damaged_configuration_is_refused(text, command):
    Path("config.yaml").write_text(text)
    assert command("repeat .").error.startswith("Error: ")
