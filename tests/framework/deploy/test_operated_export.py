"""The constrained C file while its limits, its targets and the modes of its inputs change."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.operating import KINDS, U_OP, Y_OP, CompiledMPC, Lags
from tests.targets.host import Sanitised

INF, NAN = np.inf, np.nan


def random_case(seed):
    """A plant, options with zones and a target, and changes of every kind."""
    rng = np.random.default_rng(seed)
    outputs, inputs = rng.integers(1, 4, 2)
    plant = Lags(np.eye(outputs, inputs) + rng.uniform(-0.6, 0.6, (outputs, inputs)))
    has_target = (np.arange(inputs) == inputs - 1) & (seed % 3 > 0)

    def limits():
        low, high = U_OP + np.sort(rng.normal(size=(2, inputs)), axis=0)
        y_min, y_max = Y_OP + np.sort(rng.normal(size=(2, outputs)), axis=0) + [[-0.3], [0.3]]
        return {
            "u_min": low,
            "u_max": np.where(rng.random(inputs) < 0.3, low, high + 0.5),
            "du_max": rng.uniform(0.1, 0.5, inputs),
            "y_min": np.where(rng.random(outputs) < 0.3, -INF, y_min),
            "y_max": y_max,
            "u_target": np.where(has_target, U_OP + rng.normal(size=inputs), NAN),
        }

    options = limits() | {
        "q": (np.arange(outputs) < min(inputs - has_target.any(), rng.integers(4))) * 1.0,
        "y_penalty": 10 ** rng.uniform(0.5, 3, outputs),
        "y_bounds": "hard" if seed % 5 == 4 else "soft",
    }
    return plant, options, {k: limits() for k in (30, 60, 90)}, rng.normal(size=outputs)


@pytest.mark.filterwarnings("ignore:u_target has no effect", "ignore:.*no input can move")
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 12))]
)
def test_it_follows_python(seed, tmp_path):
    plant, options, changes, set_point = random_case(seed)
    python = plant.fitted(KINDS[seed % 2], solver="daqp", **options)
    compiled = CompiledMPC(python, tmp_path)

    def actuator(k, u):
        return np.append(0.25, u[1:]) if 100 < k < 120 else None

    flaws = {"noise": 0.01, "load": 0.2, "actuator": actuator}
    one, other = (
        plant.run(each, set_point, changes, 150, **flaws)[0] for each in (python, compiled)
    )
    assert_allclose(other, one, rtol=0, atol=1e-6)
    assert np.ptp(one) > 0.1


def test_it_refuses_what_it_cannot_change(tmp_path):
    options = {"q": [1, 0], "y_max": [INF, 21], "u_target": [NAN, NAN, 50]}
    c = CompiledMPC(Lags([[1, 0.4, 0.8], [0.3, 1, -0.6]]).fitted("arx", **options), tmp_path)
    assert c.set("output_limits", 1, 19, INF)
    assert c.set("input_target", 2, 51)
    for refused in ((0, 19, 21), (2, 19, 21), (-1, 19, 21), (1, 22, 21), (1, NAN, 21)):
        assert not c.set("output_limits", *refused)
    for refused in ((0, 50), (3, 50), (2, NAN), (2, INF)):
        assert not c.set("input_target", *refused)


@pytest.mark.slow
@pytest.mark.parametrize(("real", "agreement"), [("double", 1e-6), ("float", 1e-2)])
@pytest.mark.parametrize("kind", KINDS)
def test_zones_a_target_and_a_manual_input_under_the_sanitisers(kind, real, agreement, tmp_path):
    plant = Lags([[1, 0.4, 0.8], [0.3, 1, -0.6], [0.5, 0.5, 0.5]])
    options = {"q": [1, 0, 0], "y_min": 19.7, "y_max": [INF, 20.2, 21], "u_target": [NAN, NAN, 49]}
    python = plant.fitted(kind, u_min=[48, 50.1, 48], u_max=[52, 50.1, 52], **options)
    expected = plant.run(python, [0.5, 0, 0], samples=100, noise=0.01, load=0.1)[0]
    with Sanitised(python, tmp_path, constrained=True, real=real) as c:
        u = plant.run(c, [0.5, 0, 0], samples=100, noise=0.01, load=0.1)[0]
    assert_allclose(u, expected, rtol=0, atol=agreement)
    assert c.solver_failures == 0
