from pathlib import Path

import numpy as np
import pytest

from tests.support import read_metrics, read_rows, read_table

PRODUCT = """
    @dataclass
    class Product:
        dt = 1.0
        inputs, outputs = ("a", "b"), ("y",)

        def reset(self, seed):
            return np.zeros(1)

        def step(self, u):
            if abs(u[0]) > 15:
                raise framework.Diverged("it broke")
            return np.array([u[0] + u[1] + 0.1 * u[0] * u[1]])

    @framework.hookimpl
    def ddc_plants():
        return {"product": Product}
"""


@pytest.mark.slow
def test_a_product_of_inputs_breaks_additivity_alone(command, install_plugin):
    install_plugin("stranger", PRODUCT)
    assert command("task=linearity plant=product hydra.run.dir=run").error is None
    rows = read_rows("run/linearity.csv")
    assert len(rows) == 3 * 5
    for row in rows:
        factor = float(row["factor"])
        # The product lasts for 10 of 200 samples.
        expected = 0.1 * factor**2 * (10 / 200) ** 0.5 * (row["test"] == "additivity")
        broke = factor > 15 and "a" in row["inputs"]
        assert float(row["rmse/y"]) == pytest.approx(np.inf if broke else expected)
    assert read_table("run/doublets.csv")["a/y"][:12].tolist() == [0] + [1] * 5 + [-1] * 5 + [0]


@pytest.mark.slow
@pytest.mark.parametrize("low", [-1, 0])
def test_a_noisy_linear_plant_is_linear_until_it_saturates(command, low):
    plant = f"plant=state_space plant.noise=0.5 plant.y_op=30 plant.u_min={low} plant.u_max=1"
    assert command(f"task=linearity {plant} hydra.run.dir=run").error is None
    assert read_metrics("run")["rmse/y1"] < 1e-12
    last = read_rows("run/linearity.csv")[-1]
    assert (last["within_bounds"], float(last["relative_rmse/y1"])) == ("0", pytest.approx(0.5))


@pytest.mark.slow
def test_the_grids_error_grows_with_the_square_of_small_doublets(command):
    assert command("task=linearity task.factors=[2,3] hydra.run.dir=run").error is None
    rows = [row for row in read_rows("run/linearity.csv") if row["inputs"] == "dPref1"]
    # A quadratic term leaves factor^2 - factor times itself.
    assert float(rows[1]["rmse/Q"]) / float(rows[0]["rmse/Q"]) == pytest.approx(3, rel=0.02)
    assert {"doublets.png", "linearity.png"} <= {file.name for file in Path("run").iterdir()}


def test_an_unstable_plant_is_followed_only_while_it_lasts(command):
    line = "task=linearity plant=transfer_function plant.den=[1,-1.3] hydra.run.dir=run"
    assert command(line).error is None
    assert read_metrics("run")["relative_rmse/y1"] < 1e-12
    assert "diverged under a basic doublet" in command(f"{line} task.duration=200").error
