"""Limits that change on a scheduled MPC, whose regions act behind its characterisers."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.curved import PLANTS, fitted
from tests.operating import CompiledMPC


def closed(plant, controller, changes):
    controller.start(25, plant.rest(25))

    def law(k, y, _):
        for option, value in changes.get(k, {}).items():
            setattr(controller, option, value)
        return controller.step(y, plant.rest(78))

    return plant.run(law, 25, [None] * 900)


@pytest.mark.parametrize("name", ["valve", pytest.param("pH", marks=pytest.mark.slow)])
def test_each_limit_holds_in_the_users_units_in_python_and_in_c(name, tmp_path):
    plant = PLANTS[name]
    controller = copy.deepcopy(fitted(name, "robust_mpc"))
    controller.y_max = plant.rest(99)
    changes = {
        0: {"du_max": 0.5, "u_max": 40},
        300: {"u_max": 100, "y_max": plant.rest(60)},
        850: {"u_min": 30, "u_max": 30},
    }
    # The file must have a rate bound to plan with, unless that lies behind a curve.
    controller.du_max = 100
    c = CompiledMPC(controller, tmp_path)
    u, _ = closed(plant, controller, changes)
    assert np.abs(np.diff(u[:850])).max() == pytest.approx(0.5)
    assert u[:300].max() == pytest.approx(40)
    assert u[849] == pytest.approx(60, abs=0.3)
    assert_allclose(u[850:], 30)
    # A millionth of the input's range, as the manual says of every constrained file.
    assert_allclose(closed(plant, c, changes)[0], u, atol=1e-6 * 100)
