"""With the plugin installed, run these with pytest."""

import numpy as np
import pytest

from framework import testing


def test_the_plant():
    testing.check_plant("tank")


def test_the_predictor():
    testing.check_predictor("impulse")


@pytest.mark.parametrize("name", ["integral", "least_norm", "lambda_pi"])
def test_the_controllers(name):
    testing.check_controller(name, plant="tank")


def test_the_check():
    testing.check_check(("phase_margin", {"least": 89}))


def test_the_exporter():
    testing.check_exporter("gains")


def test_the_log_format(tmp_path):
    path = tmp_path / "sample.tank"
    path.write_bytes(b"TANK" + np.array([1.0, 0.9, 1.0, 1.1, 1.0], "<f4").tobytes())
    testing.check_log_format("tank_log", path)
