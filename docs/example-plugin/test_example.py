"""With the plugin installed, run these with pytest."""

import pytest

from framework import testing


def test_the_plant():
    testing.check_plant("tank")


def test_the_predictor():
    testing.check_predictor("impulse")


@pytest.mark.parametrize("name", ["integral", "least_norm", "lambda_pi"])
def test_the_controllers(name):
    testing.check_controller(name, plant="tank")
