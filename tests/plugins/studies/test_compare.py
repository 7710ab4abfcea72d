from pathlib import Path

import numpy as np
import pytest

from tests.support import PROPORTIONAL, read_metrics, read_rows, read_table

LINEAR = "plant=state_space plant.noise=0.05 samples=300 duration=60"


@pytest.mark.slow
def test_every_controller_settles_the_line_trip(command):
    assert command("experiment=line_trip hydra.run.dir=run").error is None
    metrics = read_metrics("run")
    labels = [row["controller"] for row in read_rows("run/comparison.csv")]
    assert {"tpc", "arx", "deepc", "modal_residue", "loop_shaping"} < set(labels)
    for label in labels[1:]:
        assert metrics[f"rms/P/{label}"] < 0.4
        assert metrics[f"tail_rms/P/{label}"] < 0.05
    assert (metrics["failures/none"], metrics["failures/tpc"]) == (1, 0)
    assert {"responses.png", "scores.png"} <= {file.name for file in Path("run").iterdir()}


@pytest.mark.slow
def test_each_run_is_the_one_that_simulate_gives(command):
    settings = "task.settings={short:{controller:arx,past:3,samples:100}}"
    line = f"task=compare task.controllers=[tpc,short] {settings} task.vary={{noise:[0.01,0.1]}}"
    assert command(f"{LINEAR} {line} controller.r=0.5 repeats=3 hydra.run.dir=run").error is None
    rows = {(row["controller"], row["case"], row["seed"]): row for row in read_rows("run/runs.csv")}
    assert len(rows) == 2 * 2 * 3
    for key, alone in {
        ("tpc", "noise 0.01", "1"): "plant.noise=0.01 seed=1",
        (
            "short",
            "noise 0.1",
            "2",
        ): "plant.noise=0.1 seed=2 controller=arx controller.past=3 samples=100",
    }.items():
        command(f"{LINEAR} controller.r=0.5 {alone} hydra.run.dir=one")
        assert float(rows[key]["rms/y1"]) == pytest.approx(read_metrics("one")["rms/y1"], rel=1e-9)
        trajectory = read_table("one/trajectory.csv")
        total = np.abs(trajectory["y1"] - trajectory["reference/y1"]).sum()
        assert float(rows[key]["cumulative/y1"]) == pytest.approx(total)
    seeds = [float(rows["tpc", "noise 0.1", seed]["rms/y1"]) for seed in "012"]
    assert read_metrics("run")["rms/y1/tpc/noise 0.1"] == np.median(seeds)


def test_a_controller_that_diverges_or_cannot_be_fitted_loses_only_its_own_row(
    command, install_plugin
):
    install_plugin("stranger", PROPORTIONAL)
    line = "task=compare task.controllers=[proportional,spc,arx]"
    settings = "task.settings={proportional:{gain:1000},spc:{samples:20}}"
    with pytest.warns(UserWarning, match="spc counts as failed.*Too few samples"):
        assert command(f"{LINEAR} {line} {settings} hydra.run.dir=run").error is None
    metrics = read_metrics("run")
    assert [metrics[f"failures/{name}"] for name in ("proportional", "spc", "arx")] == [1, 1, 0]
    assert min(metrics["rms/y1/proportional"], metrics["cumulative/y1/spc"]) > 1e300


@pytest.mark.slow
def test_scenarios_share_their_training_and_give_the_correlation(command):
    line = "experiment=scenarios task.controllers=[arx] solver=daqp duration=10 hydra.run.dir=run"
    assert command(f"{line} task.tail_limits={{P:100}}").error is None
    rows = read_rows("run/runs.csv")
    assert len({row["case"] for row in rows}) == 6
    assert len({row["fit_ms"] for row in rows}) == 1
    p, q = ([float(row[name]) for row in rows] for name in ("rms/P", "rms/Q"))
    assert read_metrics("run")["correlation/P/Q"] == pytest.approx(np.corrcoef(p, q)[0, 1])
    assert Path("run/correlation.png").exists()
