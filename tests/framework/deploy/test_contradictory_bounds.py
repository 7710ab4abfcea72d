"""Options that would take the feedback away are named, and a saved file with them still loads."""

import json

import numpy as np
import pytest

import framework
from tests import rig

LOG = rig.record()
CONTROLLERS = {
    "robust_mpc": {},
    "deepc": {},
    "vrft": {},
    "pid": {"kp": 0.1, "ti": 5},
    "volterra_imc": {},
}
SAFE = {"max_blind_time": 1, "after_blind": "safe"}


def fitted(name, recording=LOG, **options):
    return framework.create("controller", name, **CONTROLLERS.get(name, {}) | options).fit(
        recording
    )


@pytest.mark.parametrize("name", CONTROLLERS)
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"y_valid_min": 0, "y_valid_max": 100}, "y_valid_max allow 0 to 100, .* 100 %"),
        ({"y_valid_min": np.quantile(LOG.y, 0.6)}, "y_valid_min .* 60 %"),
    ],
)
def test_bounds_that_leave_no_feedback_are_refused(name, options, cause):
    with pytest.raises(framework.Error, match=cause):
        fitted(name, **options)


def test_fewer_invalid_readings_and_one_fixed_input_of_two_are_accepted(recwarn):
    two = LOG.replace(u=np.hstack([LOG.u, LOG.u[::-1]]), inputs=None)
    options = {"u_min": [0, 60], "u_max": [100, 60], "y_valid_min": np.quantile(LOG.y, 0.4)}
    assert fitted("arx", two, **options).step(360.0, 360.0)[1] == 60
    assert not recwarn


@pytest.mark.parametrize("name", ["arx", "pid", "volterra_imc"])
@pytest.mark.parametrize(("u_safe", "cause"), [(200, "u_max, so it gets 100"), (-1, "u_min")])
def test_a_safe_input_beyond_the_bounds_is_named(name, u_safe, cause):
    with pytest.warns(UserWarning, match=f"u_safe is {u_safe} .* {cause}"):
        fitted(name, u_min=0, u_max=100, u_safe=u_safe, **SAFE)


@pytest.mark.parametrize("name", CONTROLLERS)
def test_bounds_that_fix_every_input_are_named(name):
    with pytest.warns(UserWarning, match="u_min equals u_max"):
        assert fitted(name, u_min=50, u_max=50).step(360.0, 370.0) == 50


def test_a_controller_without_data_warns_of_a_fixed_input():
    with pytest.warns(UserWarning, match="u_min equals u_max"):
        framework.create("controller", "pid", dt=1, u_min=50, u_max=50)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["arx", "pid", "volterra_imc"])
def test_a_saved_controller_with_such_options_loads(name, tmp_path):
    framework.save(fitted(name), tmp_path / "good.npz")
    with np.load(tmp_path / "good.npz") as saved:
        arrays = dict(saved)
    header = json.loads(str(arrays.pop("header")))
    header["controller"] |= {"u_min": 50, "u_max": 50, "u_safe": 200, "y_valid_max": 100, **SAFE}
    np.savez(tmp_path / "odd.npz", header=json.dumps(header), **arrays)
    assert framework.load(tmp_path / "odd.npz").step(350.0, 355.0)[0] == pytest.approx(50)


@pytest.mark.parametrize(("set_point", "warnings"), [(365.0, 0), (385.0, 1)])
def test_a_set_point_outside_the_valid_range_is_logged_once(set_point, warnings, caplog):
    controller = fitted("arx", y_valid_max=380)
    for y in (370.0, 381.0, 382.0):
        controller.step(y, set_point)
    assert caplog.text.count("y_valid_max") == warnings
