import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete

import framework
from framework import LinearModel
from tests.support import Model


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("four_area", {"scenario": "none"}),
        ("state_space", {}),
        ("transfer_function", {"num": [1], "den": [1, 1, 4], "continuous": True, "dt": 0.3}),
        ("transfer_function", {"num": [2, 1], "den": [1, 3], "continuous": True, "dt": 0.3}),
    ],
)
def test_a_plants_linearisation_gives_its_response_to_small_inputs(name, options):
    plant = framework.create("plant", name, **options)
    u = 1e-6 * np.random.default_rng(0).normal(size=(60, len(plant.inputs)))
    y = np.array([plant.reset(0), *map(plant.step, u[:-1])])
    model = plant.linearise()
    matrices = model.a, model.b, model.c, model.d
    if model.continuous:
        matrices = cont2discrete(matrices, plant.dt)
    size = np.abs(y).max(axis=0)
    assert_allclose(Model(*matrices[:3]).respond(u) / size, y / size, atol=2e-3)


@pytest.mark.parametrize(
    ("matrices", "options", "cause"),
    [
        ((np.eye(2), [[1]], [[1, 0]]), {}, r"b \(1, 1\)"),
        ((1, 1, 1, [[1, 2]]), {}, r"d \(1, 2\)"),
        ((np.nan, 1, 1), {}, "a is not finite"),
        ((1, 1, 1), {"shape_states": {"x": 1}}, "between 0 and 0"),
    ],
)
def test_a_malformed_model_is_refused(matrices, options, cause):
    with pytest.raises(framework.Error, match=cause):
        LinearModel(*matrices, **options)
