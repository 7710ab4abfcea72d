"""The design of an MPC with output bounds, zones and a target."""

import numpy as np
import pytest

from tests import rig
from tests.design import codes_of, designed
from tests.operating import U_OP, Y_OP, Lags


@pytest.mark.parametrize("bounds", [{"y_max": 1.0}, {"y_max": 3.0, "y_min": -2.0}, {"y_max": 0.1}])
def test_the_preview_steps_only_within_the_output_bounds(bounds):
    data = rig.record()
    given = {name: data.y[:420].mean() + each for name, each in bounds.items()}
    report = designed(data, controller=("robust_mpc", given))
    for loop in report.evidence.loops:
        reference = loop.preview.run.reference
        assert given.get("y_min", -np.inf) - 1e-9 <= reference.min()
        assert reference.max() <= given["y_max"] + 1e-9
    assert np.ptp(report.run.reference) > 0.5
    assert not codes_of(report) & {"far_from_reference", "held_by_bound", "does_not_settle"}


@pytest.mark.slow
@pytest.mark.parametrize("q", [[1, 0, 0], [0, 0, 0]], ids=str)
def test_an_output_inside_its_zone_has_no_error_and_costs_no_margin(q):
    plant = Lags([[0.4, 0.2, 0.6], [1.0, 1.0, 0.7], [1.0, 0.4, -0.5]])
    options = {"q": q, "y_min": Y_OP - 3, "y_max": Y_OP + 3, "u_target": [np.nan, np.nan, U_OP]}
    report = designed(plant.record(), {"rivals": True}, controller=("robust_mpc", options))
    assert report.verdict == "The data support this design."
    assert report.metrics["preview/rms/y2"] == 0
    assert report.metrics["loop/ms"] < 1.8
    assert "zones" in codes_of(report)
