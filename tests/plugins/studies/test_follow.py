import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import read_metrics, read_rows, read_table


@pytest.mark.slow
def test_each_run_is_the_one_that_simulate_gives(command):
    line = "plant=bilinear duration=90"
    command(f"{line} task=follow task.controllers=[none,arx] repeats=3 hydra.run.dir=run")
    alone = []
    for seed in range(3):
        command(f"{line} controller=arx seed={seed} hydra.run.dir=one")
        alone.append(read_metrics("one")["relative_error/y"])
    metrics = read_metrics("run")
    assert metrics["relative_error/y/arx"] == pytest.approx(np.median(alone))
    assert metrics["worst/relative_error/y/arx"] == pytest.approx(max(alone))
    # Without control the true output stays at zero, whatever is measured.
    assert metrics["worst/relative_error/y/none"] == pytest.approx(1)
    rows = read_rows("run/trajectories.csv")
    assert {float(row["y/y"]) for row in rows if row["controller"] == "none"} == {0}
    figures = {file.name for file in Path("run").glob("*.png")}
    assert figures == {"data.png", "following.png", "errors.png"}


@pytest.mark.slow
def test_the_measured_output_counts_if_the_plant_offers_no_other(command):
    line = "plant=state_space plant.C=[[1,0],[0,1]] plant.y_op=5 plant.noise=0.05 duration=60"
    line += " samples=300 reference.amplitude=[2,0]"
    assert command(f"{line} metric=relative_error hydra.run.dir=one").error is None
    metrics, run = read_metrics("one"), read_table("one/trajectory.csv")
    error, size = run["y1"] - run["reference/y1"], run["reference/y1"] - 5
    assert metrics["relative_error/y1"] == pytest.approx(
        np.linalg.norm(error) / np.linalg.norm(size)
    )
    assert "relative_error/y2" not in metrics
    assert command(f"{line} task=follow hydra.run.dir=run").error is None
    assert read_metrics("run")["relative_error/y1/tpc"] == pytest.approx(
        metrics["relative_error/y1"]
    )


@pytest.mark.slow
def test_a_controller_that_diverges_or_cannot_be_fitted_ranks_last(command):
    line = "plant=volterra task=follow task.controllers=[pid,volterra_imc,arx] excitation=prbs"
    with pytest.warns(UserWarning, match="volterra_imc counts as failed|pid: The loop is doubtful"):
        assert command(f"{line} task.settings.pid.kp=50 hydra.run.dir=run").error is None
    metrics = read_metrics("run")
    for label in ("pid", "volterra_imc"):
        assert metrics[f"relative_error/y/{label}"] == sys.float_info.max
        assert metrics[f"failures/{label}"] == 1
    assert metrics["failures/arx"] == 0


def test_it_needs_a_reference(command):
    assert "needs a reference that moves" in command("task=follow").error
