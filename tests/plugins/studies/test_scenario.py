"""An operator's changes during a run, and the fractionator's preset."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import framework
from tests.operating import CompiledMPC


def run(changes):
    pid, task = ("pid", {"kp": 1, "ti": 5}), ("scenario", {"changes": changes})
    return framework.run(controller=pid, plant="transfer_function", task=task, duration=200)


def test_an_input_goes_to_manual_where_it_is_and_returns_to_the_latest_bounds():
    report = run(
        [
            {"time": 80, "u_max": 0.5},
            {"time": 40, "manual": "u1"},
            {"time": 120, "auto": "u1"},
            {"time": 160, "manual": {"u1": 0.2}},
        ]
    )
    u = report.run.u[:, 0]
    assert np.all(u[40:120] == u[39])
    assert u[39] > 0.5
    assert np.all(u[120:160] == 0.5)
    assert np.all(u[160:] == 0.2)
    assert report.metrics["offset/y1"] == pytest.approx(0.8, abs=0.02)
    assert report.controller.u_max != 0.2
    assert_allclose(report.tables["trajectory"]["u_max/u1"][[100, 130, 170]], [u[39], 0.5, 0.2])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"u_max": 1}, "needs a time"),
        ({"time": 5}, "needs a time"),
        ({"time": 5, "manual": "valve"}, "input 'valve'"),
        ({"time": 5, "y_max": 1}, "cannot change y_max"),
        ({"time": 5, "kp": 1}, "cannot change kp"),
        ({"time": 5, "u_min": 2, "u_max": 1}, "leave no value"),
    ],
)
def test_a_bad_change_is_refused(change, cause):
    with pytest.raises(framework.Error, match=cause):
        run([change])


@pytest.mark.slow
@pytest.mark.parametrize("gains", [1.0, [1.2, 0.8, 1.2]], ids=str)
def test_the_fractionator_keeps_set_point_and_zones_and_c_follows(gains, tmp_path):
    report = framework.run(
        experiment="fractionator", plant=("fractionator", {"input_gains": gains})
    )
    metrics, run, table = report.metrics, report.run, report.tables["trajectory"]
    assert metrics["offset/top_end_point"] < 0.03
    assert metrics["violation/side_end_point"] < 0.03
    assert metrics["solver_failures"] == 0
    assert run.u[300:370, 2].mean() == pytest.approx(-0.1, abs=0.005)
    assert np.ptp(run.u[375:625, 1]) == 0
    assert run.u[500:, 0].max() <= 0.1

    c = CompiledMPC(report.controller, tmp_path)
    for k, (y, reference, u) in enumerate(zip(run.y, run.reference, run.u, strict=True)):
        for option in ("u_min", "u_max"):
            setattr(c, option, [table[f"{option}/{each.name}"][k] for each in run.inputs])
        c.y_max = [np.inf, table["y_max/side_end_point"][k], np.inf]
        assert_allclose(c.step(y, reference), u, rtol=0, atol=1e-7)
