from pathlib import Path

import numpy as np
import pytest

from tests.support import PROPORTIONAL, read_metrics, read_rows

SWING = "plant=transfer_function plant.continuous=true plant.num=[4] plant.den=[1,0.4,4]"


@pytest.mark.slow
def test_the_grids_modes_at_every_level_and_under_tpc(command):
    assert command("task=modes hydra.run.dir=run").error is None
    rows = read_rows("run/modes.csv")
    assert len(rows) == 4 * 7
    slowest = [row for row in rows if row["mode"] == "1"]
    assert [row["case"] for row in slowest] == [f"pss_off {level}" for level in (0, 25, 50, 75)]
    # From a separate implementation of the same grid.
    found = [(float(row["frequency_hz"]), float(row["damping"])) for row in slowest]
    expected = [(0.431, 0.1575), (0.442, 0.0899), (0.440, 0.0019), (0.441, -0.0069)]
    assert np.all(np.abs(np.subtract(found, expected)) <= [5e-4, 5e-5])
    metrics = read_metrics("run")
    assert metrics["closed_loop_frequency_hz/mode_1"] == pytest.approx(0.498, abs=0.01)
    assert metrics["closed_loop_damping/mode_1"] == pytest.approx(0.196, abs=0.01)
    assert metrics["stable"] == metrics["closed_loop_stable"] == 1

    shape = [row for row in read_rows("run/mode_shapes.csv") if row["mode"] == "1"][16:24]
    assert [row["signal"] for row in shape] == [f"G{number}" for number in range(1, 9)]
    sides = np.cos(np.radians([float(row["degrees"]) for row in shape]))
    assert np.all(sides * sides[0] * np.repeat([1, -1], 4) > 0.8)
    assert {"poles.png", "mode_shapes.png"} <= {file.name for file in Path("run").iterdir()}


@pytest.mark.slow
def test_a_resonance_above_half_the_sampling_frequency_is_not_aliased(command):
    command(f"task=modes controller=none {SWING} plant.dt=3 hydra.run.dir=run")
    assert read_metrics("run") == pytest.approx(
        {"stable": 1, "frequency_hz/mode_1": 0.99**0.5 / np.pi, "damping/mode_1": 0.1}
    )


@pytest.mark.slow
def test_the_closed_loop_shows_what_the_design_reached(command):
    line = f"task=modes controller=modal_residue controller.damping=0.25 {SWING} plant.dt=0.2"
    command(f"{line} hydra.run.dir=run")
    assert read_metrics("run")["closed_loop_damping/mode_1"] == pytest.approx(0.25, abs=1e-4)


@pytest.mark.slow
def test_another_plugins_controller_is_closed_in_if_it_offers_its_law(command, install_plugin):
    law = """
        def linearise(self):
            return framework.LinearModel(0, 0, 0, -self.gain)

        def reset"""
    install_plugin("stranger", PROPORTIONAL.replace("\n        def reset", law))
    line = "task=modes controller=proportional plant=transfer_function hydra.run.dir=run"
    for gain, stable in [(4, 1), (-2, 0)]:
        command(f"{line} controller.gain={gain}")
        (row,) = read_rows("run/modes.csv")
        assert float(row["closed_loop_real"]) == pytest.approx(np.log(0.9 - 0.1 * gain))
        assert read_metrics("run")["closed_loop_stable"] == stable


def test_a_controller_without_a_linear_law_leaves_the_open_loop(command, install_plugin):
    install_plugin("stranger", PROPORTIONAL)
    result = command("task=modes controller=proportional plant=state_space hydra.run.dir=run")
    assert "offers no linearisation" in result.out
    assert "closed_loop_stable" not in read_metrics("run")
