"""A log that is mostly resonance shows a static gain only if the model explains its slow part."""

import numpy as np
import pytest
from scipy.signal import lfilter

from ddc_plugins.modal._identifier import ModalIdentifier
from framework import Recording
from framework.identification import identify


@pytest.mark.slow
@pytest.mark.parametrize(("load", "is_shown"), [(0.0, True), (0.015, False)])
def test_a_wandering_load_hides_the_static_gain_of_a_ringing_plant(load, is_shown):
    u, wandering, noise = np.random.default_rng(0).normal(size=(3, 3000))
    y = lfilter([0, 0.1], [1, -2 * 0.995 * np.cos(0.3), 0.995**2], u)
    y += lfilter([load], [1, -0.995], wandering) + 0.01 * noise
    found = identify(Recording(u, y, dt=1.0), "process")
    assert ModalIdentifier().doubts_static_gain(found.model, found.log) != is_shown
    assert found.has_static_gain() == is_shown
