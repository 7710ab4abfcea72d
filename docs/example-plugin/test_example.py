"""With the plugin installed, run these with pytest."""

from framework import testing


def test_the_plant():
    testing.check_plant("tank")


def test_the_predictor():
    testing.check_predictor("impulse")


def test_the_controller():
    testing.check_controller("integral")
