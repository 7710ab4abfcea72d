"""The penalty on moves, move blocking and offset_free=auto, which every predictive method has."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

import framework
from tests import rig

FUTURE = 12
U = np.random.default_rng(0).normal(size=400)
EXACT = framework.Recording(U, lfilter([0, 0.3], [1, -0.8], U))
UNITS = {"past": 1, "future": FUTURE, "affine": False, "u_scale": 1, "y_scale": 1}


@pytest.mark.parametrize("name", ["arx", "tpc", "deepc"])
@pytest.mark.parametrize("u_max", [np.inf, 1.1])
@pytest.mark.parametrize(("moves", "starts"), [(None, range(FUTURE)), (3, [0, 1, 5]), (1, [0])])
def test_the_first_move_minimises_the_stated_cost(name, u_max, moves, starts):
    exact = {"lambda_g": 0, "lambda_sigma": 1e8} if name == "deepc" else {}
    options = {"r": 0.1, "r_move": 2.0, "moves": moves, "u_max": u_max, **UNITS, **exact}
    controller = framework.create("controller", name, **options).fit(EXACT)
    controller.start(0.4, 0.6)

    k = np.arange(FUTURE)
    held = np.eye(len(starts))[np.searchsorted(starts, k, side="right") - 1]
    forced = toeplitz(np.r_[0, 0.3 * 0.8 ** k[:-1]], np.zeros(FUTURE)) @ held
    root = np.sqrt(2.0 / np.diff(starts, prepend=-1))
    changes = root[:, None] * (np.eye(len(starts)) - np.eye(len(starts), k=-1))
    rows = np.vstack([forced, np.sqrt(0.1) * held, changes])
    wanted = np.r_[2.5 - 0.6 * 0.8**k, np.zeros(FUTURE), 0.4 * root * (np.arange(len(starts)) == 0)]
    best = lsq_linear(rows, wanted, (-np.inf, u_max), tol=1e-14).x[0]
    assert controller.step(0.6, 2.5) == pytest.approx(best, abs=1e-5)


def test_blocked_moves_keep_the_bounds_remove_the_offset_and_survive_saving(tmp_path):
    options = {"future": 200, "moves": 5, "r_move": 3, "offset_free": True, **rig.LIMITS}
    controller = framework.create("controller", "arx", past=4, **options).fit(rig.record())
    u, y = rig.run(controller)
    assert (y[-1], np.abs(np.diff(u)).max()) == pytest.approx((rig.SET_POINT, 1.5), abs=1e-4)
    framework.save(controller, tmp_path / "c.npz")
    assert_allclose(framework.load(tmp_path / "c.npz").step(364, 365), controller.step(364, 365))


@pytest.mark.parametrize(("numerator", "has_gain"), [([0, 0.3], True), ([0, 1, -0.999], False)])
def test_auto_is_offset_free_only_with_a_static_gain(numerator, has_gain, tmp_path):
    log = framework.Recording(U, lfilter(numerator, [1, -0.8], U))
    automatic, stated = (
        framework.create("controller", "arx", past=2, offset_free=each).fit(log)
        for each in ("auto", has_gain)
    )
    framework.save(automatic, tmp_path / "c.npz")
    loaded = framework.load(tmp_path / "c.npz")
    assert_allclose(
        [loaded.step(0.3, 1) for _ in range(20)], [stated.step(0.3, 1) for _ in range(20)]
    )
