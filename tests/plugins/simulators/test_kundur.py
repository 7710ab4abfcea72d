"""plant=kundur, the two-area grid of TOPS, and damping it from data."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from ddc_plugins.simulators import Kundur
from tests.support import read_metrics
from tests.two_areas import design_from_probing, swing

pytest.importorskip("tops")


def test_a_fault_and_a_trip_go_as_with_the_network_solver_of_tops():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        from tops import dynamic, solvers
        from tops.ps_models import k2a_val

        data = k2a_val.load()
        del data["pss"]
        grid = dynamic.PowerSystemModel(model=data)
        grid.init_dyn_sim()
    solver = solvers.ModifiedEulerDAE(
        grid.state_derivatives, grid.solve_algebraic, 0, grid.x_0, max_step=0.02
    )
    plant = Kundur(scenario="line_trip", noise=0.0)
    plant.reset()
    for sample in range(40):
        if sample in (10, 11):
            grid.y_bus_red_mod[7, 7] = 1e6 * (sample == 10)
            if sample == 11:
                grid.lines["Line"].event(grid, "L8-9-1", "disconnect")
            solver.v[:] = grid.solve_algebraic(0, solver.x)
        for _ in range(5):
            solver.step()
        speeds = 1e3 * grid.f_n * grid.gen["GEN"].speed(solver.x, solver.v)
        assert_allclose(plant.step(0.0), speeds[:2].mean() - speeds[2:].mean(), atol=1e-3)


@pytest.mark.slow
def test_the_preset_damps_from_one_generator_as_well_as_four_stabilisers_do(command):
    labels = "task.controllers=[none,stabilisers,tpc,cautious_arx] task.vary.scenario=[fault]"
    done = command(f"experiment=kundur {labels} hydra.run.dir=run")
    found = read_metrics("run")
    assert found["least_damping/none"] == pytest.approx(0.0034, abs=2e-4)
    assert found["least_damping/stabilisers"] == pytest.approx(0.19, abs=0.005)
    assert min(found["least_damping/tpc"], found["least_damping/cautious_arx"]) > 0.15
    assert "19.3 %" in done.out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*static gain")
@pytest.mark.parametrize("load_noise", [0.0, 0.005])
def test_the_default_design_from_one_probing_log_halves_the_swing(load_noise):
    report = design_from_probing(load_noise)
    assert report.metrics["tuned/offset_free"] == 0
    assert report.metrics["loop/damping"] > 0.05
    assert swing(report.controller, "fault") < swing(None, "fault") / 2


def test_a_pole_slip_is_a_divergence():
    plant = Kundur(generators=["G1", "G2", "G3", "G4"], scenario="line_trip", noise=0.0)

    def drive():
        """Feedback of this sign feeds the swing."""
        y = plant.reset()
        for _ in range(200):
            y = plant.step(np.array([-1, -1, 1, 1]) * y)

    with pytest.raises(framework.Diverged, match="slipped a pole"):
        drive()
